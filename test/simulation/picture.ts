// What a user can see of a tree, in a form that can be compared. It owes nothing to the engine's own comparison.
import type { Entry } from '../../src/seaweed/generated/filer.js';
import { isWithin, relativeTo } from '../../src/support/paths.js';
import type { ModelFiler } from './model/filer.js';
import { linkOf } from './model/store.js';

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

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

export function pictureOf({ store, cluster }: ModelFiler, root: string): Picture {
  const picture: Picture = new Map();
  for (const [path, entry] of store.tree(root)) {
    if (isWithin(path, '/topics')) continue;
    const { fileMode, uid, mtime, md5, symlinkTarget, ttlSec } = entry.attributes!;
    const bytes = cluster.volumes.read(entry)?.toString('hex');
    const text = [
      `mode ${fileMode.toString(8)} uid ${uid} mtime ${mtime} bytes ${bytes} md5 ${hex(md5)} symlink ${symlinkTarget}`,
      ...(ttlSec > 0 ? [`ttl ${ttlSec}`] : []),
      ...[...entry.extended]
        .filter(([key]) => key !== STAMP)
        .map(([key, value]) => `${key}=${hex(value)}`)
        .sort(),
      ...(entry.unknownFields ?? []).map((field) => `unknown ${hex(field)}`),
    ].join(' ');
    picture.set(relativeTo(root, path), { isDirectory: entry.isDirectory, bytes, text, link: linkOf(entry), entry });
  }
  return picture;
}
