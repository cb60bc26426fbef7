// What a user can see of a tree, in a form that can be compared. It owes nothing to the engine's own comparison.
import type { Entry } from '../../src/seaweed/generated/filer.js';
import { isWithin, relativeTo } from '../../src/support/paths.js';
import type { ModelFiler } from './model/filer.js';
import { linkOf } from './model/store.js';
import type { Volumes } from './model/volumes.js';

export interface Seen {
  readonly isDirectory: boolean;
  /** In hex; undefined if a reader would get an error. */
  readonly bytes: string | undefined;
  /** All that a copy must match, the bytes included. */
  readonly text: string;
  readonly link: string;
  readonly entry: Entry;
}

/** By the path below the root. */
export type Picture = Map<string, Seen>;

/** What --backup-dir adds to a copy. */
const STAMP = 'x-seaweedfs-weedsync-since';

/** A stored entry never changes, though its chunks may go. */
const SEEN = new WeakMap<Entry, Seen>();

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

export function pictureOf({ store, cluster }: ModelFiler, root: string): Picture {
  const picture: Picture = new Map();
  for (const [path, entry] of store.tree(root))
    if (!isWithin(path, '/topics')) picture.set(relativeTo(root, path), see(entry, cluster.volumes));
  return picture;
}

export function see(entry: Entry, volumes: Volumes): Seen {
  const bytes = volumes.read(entry)?.toString('hex');
  const known = SEEN.get(entry);
  if (known && known.bytes === bytes) return known;
  const { fileMode, uid, mtime, md5, symlinkTarget, ttlSec } = entry.attributes!;
  const text = [
    `mode ${fileMode.toString(8)} uid ${uid} mtime ${mtime} bytes ${bytes} md5 ${hex(md5)} symlink ${symlinkTarget}`,
    ...(ttlSec > 0 ? [`ttl ${ttlSec}`] : []),
    ...[...entry.extended]
      .filter(([key]) => key !== STAMP)
      .map(([key, value]) => `${key}=${hex(value)}`)
      .sort(),
    ...(entry.unknownFields ?? []).map((field) => `unknown ${hex(field)}`),
  ].join(' ');
  const seen = { isDirectory: entry.isDirectory, bytes, text, link: linkOf(entry), entry };
  SEEN.set(entry, seen);
  return seen;
}
