// An entry without chunks has no `source_file_id` to show that it is a copy. So the nanoseconds of its access time
// carry a hash of its content, which anyone else's write voids. The hash is stored, so it must never change.
import { createHash } from 'node:crypto';
import { sourceFileIdOf } from '../seaweed/chunks/file-id.js';
import type { Entry, FuseAttributes } from '../seaweed/generated/filer.js';

export function markedAsCopy(entry: Entry): Entry {
  const { attributes, chunks } = entry;
  if (!attributes || chunks.length > 0) return entry;
  // A filer replaces an access time of zero.
  const atime = attributes.atime || attributes.mtime;
  return { ...entry, attributes: { ...attributes, atime, atimeNs: markOf(entry, attributes) } };
}

export function isMarkedAsCopy(entry: Entry): boolean {
  return entry.attributes !== undefined && entry.attributes.atimeNs === markOf(entry, entry.attributes);
}

/** Whether replication wrote the entry, and nobody else has changed its content since. */
export function isCopy(entry: Entry): boolean {
  return entry.chunks.length > 0 ? entry.chunks.every((chunk) => sourceFileIdOf(chunk) !== '') : isMarkedAsCopy(entry);
}

function markOf({ content }: Entry, { mtime, mtimeNs, symlinkTarget }: FuseAttributes): number {
  const digest = createHash('sha256')
    .update(`weedsync ${mtime} ${mtimeNs} ${symlinkTarget}\n`)
    .update(content)
    .digest();
  return 1 + (digest.readUInt32BE() % 999_999_999);
}
