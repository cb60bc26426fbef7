// Short ways to spell the requests that change a tree.
import {
  CreateEntryRequest,
  DeleteEntryRequest,
  type Entry,
  StreamRenameEntryRequest,
  UpdateEntryRequest,
} from '../../../src/seaweed/generated/filer.js';
import { nameOf, parentOf } from '../../../src/support/paths.js';

const placed = (path: string, entry: Entry) => ({ directory: parentOf(path), entry: { ...entry, name: nameOf(path) } });

export function creation(path: string, entry: Entry, fields = {}) {
  return { create: CreateEntryRequest.create({ ...placed(path, entry), ...fields }) };
}

export function update(path: string, entry: Entry, fields = {}) {
  return { update: UpdateEntryRequest.create({ ...placed(path, entry), ...fields }) };
}

export function deletion(path: string, fields = {}) {
  const request = { directory: parentOf(path), name: nameOf(path), isDeleteData: true, ...fields };
  return { delete: DeleteEntryRequest.create(request) };
}

export function renaming(from: string, to: string, fields = {}) {
  const names = {
    oldDirectory: parentOf(from),
    oldName: nameOf(from),
    newDirectory: parentOf(to),
    newName: nameOf(to),
  };
  return { rename: StreamRenameEntryRequest.create({ ...names, ...fields }) };
}
