// How an entry takes the place of what the target has at its path. Its data is always copied first. No I/O.
import { keepsCreationTime } from '../../compare/entry-differences.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { sameBytes } from '../../support/bytes.js';

export type WritePlan =
  | 'put'
  /** The old entry is removed just before, because an overwrite would go wrong. */
  | 'make way, put'
  /** An overwrite keeps the old creation time. The put also shows that the path takes writes, before it is made anew. */
  | 'put, set creation time'
  /** A write below a link's name has turned it into a folder that still lists the link's data, which a put would free. */
  | 'refuse linked folder';

/** `wanted` is in the target's form. An entry that names chunks which the target lacks is `isHollow`. */
export function decideWrite(
  wanted: Entry,
  present: Entry | undefined,
  isHollow: boolean,
  ttlSeconds: number,
): WritePlan {
  if (!present) return 'put';
  if (wanted.isDirectory && present.isDirectory && isLinked(present) && !isLinked(wanted) && present.chunks.length > 0)
    return 'refuse linked folder';
  if (isHollow || !canBecome(present, wanted, ttlSeconds)) return 'make way, put';
  const hasOtherTime = keepsCreationTime(wanted) && wanted.attributes?.crtime !== present.attributes?.crtime;
  return hasOtherTime ? 'put, set creation time' : 'put';
}

/** Whether a put may overwrite the entry, and so may keep its chunks. */
export function canBecome(present: Entry, wanted: Entry, ttlSeconds: number): boolean {
  if (present.isDirectory || wanted.isDirectory) return present.isDirectory === wanted.isDirectory;
  // The put would change, or free, the data of the link's other names.
  if (isLinked(present)) return sameBytes(present.hardLinkId, wanted.hardLinkId);
  // The link would expire by the old file's creation time, and cannot be made anew afterwards.
  return !isLinked(wanted) || ttlSeconds === 0 || present.attributes?.crtime === wanted.attributes?.crtime;
}
