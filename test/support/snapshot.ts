// Compares trees through the filers' own HTTP ports, with none of the product's code.
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import pLimit from 'p-limit';
import { DIRECTORY_MODE } from './filer-grpc.js';
import type { ListedEntry, Tree } from './tree.js';

export type Described = ReturnType<typeof describeEntry> & { bytes?: string };
/** By path relative to the root, with no leading slash. */
export type Snapshot = Map<string, Described>;

export interface CompareOptions {
  /** Leaves out a relative path and all below it. */
  skip?(path: string): boolean;
  ignore?: (keyof Described)[];
  /** Unless set, an empty source is an error: comparing it would prove nothing. */
  allowEmpty?: boolean;
}

// Each cluster has a log of its own.
const LOG_PARENT = '/topics';

/** Every entry below the root, with its attributes and a hash of its bytes. A missing root is empty. */
export async function snapshot(tree: Tree, { skip, ignore }: CompareOptions = {}): Promise<Snapshot> {
  const entries: [string, Described][] = [];
  const limit = pLimit(16);
  const visit = async (folder: string): Promise<void> => {
    const visitChild = async (entry: ListedEntry): Promise<void> => {
      const path = posix.join(folder, posix.basename(entry.FullPath));
      if (entry.FullPath === LOG_PARENT || skip?.(path)) return;
      const described: Described = describeEntry(entry);
      entries.push([path, described]);
      if (described.type === 'folder') await visit(path);
      else if (!ignore?.includes('bytes')) described.bytes = await limit(() => hashBytes(tree, path));
    };
    await Promise.all((await limit(() => tree.list(folder))).map(visitChild));
  };
  if (await tree.exists()) await visit('');
  return new Map(entries.sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** The sorted relative paths below the root. Those of folders end in a slash. */
export async function listPaths(tree: Tree): Promise<string[]> {
  const entries = await snapshot(tree, { ignore: ['bytes'] });
  return [...entries].map(([path, { type }]) => (type === 'folder' ? `${path}/` : path));
}

/** One line for each difference. */
export function differences(source: Snapshot, target: Snapshot, { ignore }: CompareOptions = {}): string[] {
  const lines = [...target.keys()].filter((path) => !source.has(path)).map((path) => `extra: ${path}`);
  for (const [path, wanted] of source) {
    const found = target.get(path);
    if (!found) {
      lines.push(`missing: ${path}`);
      continue;
    }
    for (const field of Object.keys(wanted) as (keyof Described)[]) {
      const [a, b] = [JSON.stringify(wanted[field]), JSON.stringify(found[field])];
      if (a !== b && !ignore?.includes(field)) lines.push(`different: ${path}: ${field} is ${b}, not ${a}`);
    }
  }
  return lines;
}

/** Throws unless both trees have the same paths, attributes and bytes. Gives the source's snapshot. */
export async function expectSameTree(source: Tree, target: Tree, options: CompareOptions = {}): Promise<Snapshot> {
  const [wanted, found] = await Promise.all([snapshot(source, options), snapshot(target, options)]);
  if (wanted.size === 0 && !options.allowEmpty) throw new Error(`${source} is empty, so there is nothing to compare`);
  const lines = differences(wanted, found, options);
  if (lines.length === 0) return wanted;
  throw new Error(`${target} differs from ${source} in ${lines.length} ways:\n${lines.slice(0, 30).join('\n')}`);
}

// Left out is what a filer sets by itself: inode, atime, ctime, and crtime, which an overwrite keeps.
function describeEntry(entry: ListedEntry) {
  const isFolder = entry.Mode >= DIRECTORY_MODE;
  return {
    type: isFolder ? 'folder' : 'file',
    size: isFolder ? 0 : entry.FileSize,
    mode: entry.Mode.toString(8),
    owner: [entry.Uid, entry.Gid, entry.UserName, ...(entry.GroupNames ?? [])].join(':'),
    mtime: entry.Mtime,
    mime: entry.Mime === 'application/octet-stream' ? '' : entry.Mime,
    md5: entry.Md5 ?? '',
    ttl: entry.TtlSec,
    symlink: entry.SymlinkTarget,
    extended: entry.Extended ?? {},
    quota: entry.Quota,
    folderContent: isFolder ? (entry.Content ?? '') : '',
  };
}

async function hashBytes(tree: Tree, path: string): Promise<string> {
  const hash = createHash('sha256');
  try {
    const { statusCode, body } = await tree.filer.http.send('GET', tree.path(path));
    if (statusCode >= 300) throw new Error(`${statusCode} ${await body.text()}`);
    for await (const piece of body) hash.update(piece);
  } catch (cause) {
    throw new Error(`cannot read ${tree.at(path)}: ${(cause as Error).message}`, { cause });
  }
  return hash.digest('hex');
}
