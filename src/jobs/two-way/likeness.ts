// Tells a version of an entry from others, on whichever cluster it is found.
import { isCopyOf } from '../../compare/chunk-copies.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { stableHash } from '../../support/hash.js';
import { later } from '../../support/time.js';

export interface Likeness {
  readonly isDirectory: boolean;
  readonly hash: number;
  /** When the latest chunk was written. Undefined if a manifest hides that chunk. */
  readonly writtenAtNs: bigint | undefined;
}

/** Leaves out what a copy may differ in: the TTL, wrapped keys, and the filer's own flags. */
export function likenessOf({ isDirectory, attributes: a, chunks, content, extended }: Entry): Likeness {
  const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString('latin1');
  const pairs = [...extended]
    .filter(([name]) => !/^x-seaweedfs-/i.test(name))
    .map(([name, value]) => name + text(value));
  const fields = a && [a.fileSize, a.mtime, a.fileMode, a.uid, a.gid, a.symlinkTarget, text(a.md5)];
  return {
    isDirectory,
    hash: stableHash([fields, text(content), ...pairs.sort()].join('\n')),
    writtenAtNs: chunks.some(({ isChunkManifest }) => isChunkManifest)
      ? undefined
      : chunks.reduce((latest, { modifiedTsNs }) => later(latest, modifiedTsNs), 0n),
  };
}

export function isLike(entry: Entry | undefined, { hash, writtenAtNs }: Likeness): boolean {
  const own = entry && likenessOf(entry);
  return own?.hash === hash && (own.writtenAtNs ?? writtenAtNs) === (writtenAtNs ?? own.writtenAtNs);
}

/** A hard link has another id on each side, so its names are never plainly equal. */
export function areLikeLinks(a: Entry | undefined, b: Entry | undefined): boolean {
  return !!a && !!b && isLinked(a) && isLinked(b) && isLike(a, likenessOf(b));
}

/** False proves nothing: the write path knows which differences are meant. */
export function arePlainlyEqual(a: Entry | undefined, b: Entry | undefined): boolean {
  if (!a || !b) return a === b;
  const bare = (entry: Entry): Entry => ({ ...entry, chunks: [] });
  return sameVersion(bare(a), bare(b)) && isCopyOf(a.chunks, b.chunks);
}
