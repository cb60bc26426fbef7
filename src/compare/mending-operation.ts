import { createOperation, type Operation } from '../plan/operation.js';
import { sizeOf } from '../seaweed/chunks/layout.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { toHex } from '../support/bytes.js';

/** The operation that gives a path the entry that a comparison found on the source. */
export function operationFor(
  path: string,
  entry: Entry,
  held: Entry | undefined,
  fields: Partial<Operation>,
): Operation {
  const { isDirectory, hardLinkId } = entry;
  return createOperation(path, {
    entry,
    isDirectory,
    isFolderUpdate: isDirectory && held?.isDirectory === true,
    isNew: !held,
    linkId: hardLinkId.length > 0 ? toHex(hardLinkId) : '',
    size: isDirectory ? 0 : sizeOf(entry),
    cause: 'walk',
    ...fields,
  });
}
