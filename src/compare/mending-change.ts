import { type Change, type ChangeDetails, put } from '../plan/change.js';
import { sizeOf } from '../seaweed/chunks/layout.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { toHex } from '../support/bytes.js';

/** The change that gives a path the entry that a comparison found on the source. */
export function mendingChange(
  path: string,
  entry: Entry,
  targetEntry: Entry | undefined,
  details: Partial<ChangeDetails> = {},
): Change {
  const { isDirectory, hardLinkId } = entry;
  return put(path, entry, {
    isDirectory,
    isFolderUpdate: isDirectory && targetEntry?.isDirectory === true,
    isNew: !targetEntry,
    linkId: hardLinkId.length > 0 ? toHex(hardLinkId) : '',
    size: isDirectory ? 0 : sizeOf(entry),
    origin: 'walk',
    ...details,
  });
}
