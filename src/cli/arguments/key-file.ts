// Reads the keys of an encrypted replica. No message quotes a value, since any of them may be a key.
import { posix } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { type KeyOwner, Keyring, type Role, type Tenant, WrappingKey } from '../../encryption/replica/keyring.js';
import { UsageError } from '../../support/errors.js';
import { readTextFile } from '../../support/text-file.js';
import { hiddenMistakeIn } from '../job-file/syntax-hints.js';
import { type Environment, expandVariables } from '../job-file/variables.js';
import { naming } from './values.js';

type Table = Record<string, unknown>;

const LEAST_BYTES = 32;
/** A longer word in the place of a name is likely a key. */
const LONGEST_SHOWN_NAME = 24;
const MAKE_ONE = 'make one with `openssl rand -hex 32`';

/** Encrypting needs the admin's key and every tenant's. Opening needs any one key. */
export function readKeyFile(file: string, use: 'encrypt' | 'open', environment: Environment = process.env): Keyring {
  if (/^[\w+=-]{32,}$/.test(file))
    throw new UsageError('this looks like a key: name a key file, such as keys.toml, or ./NAME if it has such a name');
  const text = readTextFile(file, 'the key file');
  return naming(file, () => {
    const top = tableOf(parseToml(text), ['admin', 'tenants']);
    const reader = new OwnerReader(environment);
    const admin = top.admin === undefined ? undefined : naming('admin', () => reader.admin(top.admin));
    const tenants = Object.entries(naming('tenants', () => tableOf(top.tenants ?? {}))).map(([name, table]) =>
      naming(`tenants.${typeof table === 'object' ? name : shown(name)}`, () => reader.tenant(name, table)),
    );
    if (use === 'encrypt') requireAllKeys(admin, tenants);
    else if (![admin, ...tenants].some((owner) => owner?.key ?? owner?.oldKeys.length))
      throw new UsageError('it has no key: write key = "…" under [admin] or [tenants.NAME]');
    return new Keyring(admin, tenants);
  });
}

/** Reads the admin and the tenants, and refuses a key or a path that two of them share. */
class OwnerReader {
  readonly #keyOwners = new Map<string, string>();
  readonly #pathOwners = new Map<string, string>();

  constructor(private readonly environment: Environment) {}

  admin(value: unknown): KeyOwner {
    return this.#keysOf(tableOf(value, ['key', 'old-keys']), 'admin', 'the admin');
  }

  tenant(name: string, value: unknown): Tenant {
    if (name === '') throw new UsageError('a tenant needs a name');
    const table = tableOf(value, ['paths', 'key', 'old-keys']);
    const owner = `tenant ${name}`;
    const paths = naming('paths', () => [table.paths ?? []].flat().map((path) => this.#path(path, owner)));
    return { name, paths, ...this.#keysOf(table, 'user', owner) };
  }

  #keysOf({ key, 'old-keys': old = [] }: Table, role: Role, owner: string): KeyOwner {
    return {
      key: key === undefined ? undefined : naming('key', () => this.#key(key, role, owner)),
      oldKeys: naming('old-keys', () => [old].flat().map((each) => this.#key(each, role, owner))),
    };
  }

  #key(value: unknown, role: Role, owner: string): WrappingKey {
    // A variable that was filled from a file often ends in a line break.
    const secret = this.#text(value).trim();
    const [least, unit] = /^[\da-f]+$/i.test(secret) ? [2 * LEAST_BYTES, 'hex digits'] : [LEAST_BYTES, 'characters'];
    if (secret.length < least)
      throw new UsageError(`it is too short, with ${secret.length} of ${least} ${unit}: ${MAKE_ONE}`);
    if (/[\p{Cc}\p{Cf}\uFFFD]/u.test(secret))
      throw new UsageError(`it has a line break or an unseen character: ${MAKE_ONE}`);
    const other = this.#keyOwners.get(secret) ?? owner;
    if (other !== owner)
      throw new UsageError(`${other} has the same key, so each could read the other's files: ${MAKE_ONE}`);
    this.#keyOwners.set(secret, owner);
    return new WrappingKey(secret, role);
  }

  #path(value: unknown, owner: string): string {
    const text = this.#text(value).replace(/[\r\n]+$/, '');
    if (!text.startsWith('/') || /[*\\]/.test(text))
      throw new UsageError('write each as a full path on the source, with no pattern, such as "/buckets/acme"');
    const path = posix.resolve(text);
    const other = this.#pathOwners.get(path) ?? owner;
    if (other !== owner) throw new UsageError(`${other} has ${path} too: give a path to one tenant`);
    this.#pathOwners.set(path, owner);
    return path;
  }

  #text(value: unknown): string {
    if (typeof value !== 'string') throw new UsageError('this must be text, in quotes');
    return expandVariables(value, this.environment);
  }
}

function requireAllKeys(admin: KeyOwner | undefined, tenants: readonly Tenant[]): void {
  if (!admin?.key) throw new UsageError('encrypting needs the admin\'s key: write key = "…" under [admin]');
  if (tenants.length === 0)
    throw new UsageError('encrypting needs a tenant: write [tenants.NAME] with a key and paths, which may be ["/"]');
  for (const { name, key, paths } of tenants) {
    if (!key || paths.length === 0)
      throw new UsageError(`tenants.${name}: encrypting needs its ${key ? 'paths' : 'key'}`);
  }
}

function parseToml(text: string): Table {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = text.split('\n')[error.line - 1] ?? '';
    const isUnquoted = /^\s*[\w-]+\s*[=:]\s*[^\s"'[]/.test(line);
    const cause = hiddenMistakeIn(line) ?? (isUnquoted ? 'write name = "value", with the value in quotes' : undefined);
    throw new UsageError(`line ${error.line}, column ${error.column}: ${cause ?? error.message.split('\n')[0]}`);
  }
}

function tableOf(value: unknown, known?: readonly string[]): Table {
  if (typeof value !== 'object' || value === null || Array.isArray(value) || value instanceof Date)
    throw new UsageError('this must be a table: write [admin] or [tenants.NAME] on a line, and its keys below');
  const unknown = known && Object.keys(value).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(`unknown name "${shown(unknown)}": it takes ${known?.join(', ')}`);
  return value as Table;
}

function shown(name: string): string {
  return name.length > LONGEST_SHOWN_NAME ? '…' : name;
}
