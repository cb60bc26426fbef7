// S3 users live outside the buckets folder, so a target that has every bucket may still let no client in.
import type { Cluster } from '../../../seaweed/cluster.js';
import type { Entry } from '../../../seaweed/generated/filer.js';
import { areNested } from '../../../support/paths.js';
import type { Pair } from '../../pair.js';

const USERS_FOLDER = '/etc/iam/identities';
/** Older gateways keep all users in this one file. */
const USERS_FILE = '/etc/iam/identity.json';
const MOST_USERS = 10_000;

interface User {
  readonly name: string;
  readonly accessKeys: readonly string[];
}

/** The source's users that the target lacks, or has without one of their access keys. */
export async function lackingS3Users({ source, target, scope, retrier }: Pair): Promise<string[]> {
  const { dirBuckets } = source.configuration;
  const hasBuckets = areNested(source.root, dirBuckets);
  const folder = scope.relative(USERS_FOLDER);
  const copiesUsers = folder !== undefined && source.root === target.root && scope.reaches(folder, true);
  if (!hasBuckets || copiesUsers) return [];
  const [wanted, present] = await retrier.run('reading the S3 users', () =>
    Promise.all([usersOf(source), usersOf(target)]),
  );
  const names = new Set(present.map(({ name }) => name));
  const keys = new Set(present.flatMap(({ accessKeys }) => accessKeys));
  const isLacking = ({ name, accessKeys }: User): boolean =>
    !names.has(name) || !accessKeys.every((key) => keys.has(key));
  return [...new Set(wanted.filter(isLacking).map(({ name }) => name))];
}

async function usersOf(cluster: Cluster): Promise<User[]> {
  const [{ entries }, file] = await Promise.all([
    cluster.ask((filer) => filer.list(USERS_FOLDER, '', MOST_USERS)),
    cluster.lookup(USERS_FILE),
  ]);
  const files = entries.filter(({ isDirectory, name }) => !isDirectory && name.endsWith('.json'));
  return [
    ...files.map((entry) => userOf(jsonOf(entry), entry.name.slice(0, -'.json'.length))),
    ...listAt(file && jsonOf(file), 'identities').map((identity) => userOf(identity, USERS_FILE)),
  ];
}

function userOf(identity: unknown, fallbackName: string): User {
  const name = fieldOf(identity, 'name');
  const accessKeys = listAt(identity, 'credentials')
    .map((credential) => fieldOf(credential, 'accessKey') ?? fieldOf(credential, 'access_key'))
    .filter((key) => typeof key === 'string');
  return { name: typeof name === 'string' ? name : fallbackName, accessKeys };
}

/** A gateway reads these files only from the entry itself, so chunks do not count. */
function jsonOf({ content }: Entry): unknown {
  try {
    return JSON.parse(Buffer.from(content).toString());
  } catch {
    return undefined;
  }
}

function fieldOf(value: unknown, key: string): unknown {
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>)[key] : undefined;
}

function listAt(value: unknown, key: string): unknown[] {
  const list = fieldOf(value, key);
  return Array.isArray(list) ? list : [];
}
