import { expect, test, vi } from 'vitest';
import { EntryWriter } from '../../../src/apply/reconcile/entry-writer.js';
import { HardLinks } from '../../../src/apply/reconcile/hard-links.js';
import { ConflictError } from '../../../src/apply/tree/target-tree.js';
import { Entry, FuseAttributes } from '../../../src/seaweed/generated/filer.js';

test("a link's name is not written with a stale count if another process adds a name while way is made", async () => {
  const entry = Entry.create({ hardLinkId: Buffer.from('link'), attributes: FuseAttributes.create() });
  const folder = Entry.create({ isDirectory: true });
  let record: Entry | undefined;
  const tree = {
    lookup: async () => folder,
    linkRecord: async () => record,
    checkWritable: async () => {},
    remove: async () => Boolean((record = { ...entry, hardLinkCounter: 1 })),
    put: vi.fn(async () => {}),
  };
  const form = {
    targetPath: (path) => path,
    linkIdOf: () => entry.hardLinkId,
    of: () => ({ ...entry }),
    allowances: () => ({ ruleTtlSeconds: 0 }),
  };
  const writer = new EntryWriter({ form, target: { configuration: {} } }, tree, new HardLinks(tree, undefined, false));
  const copy = { place: async () => [], claim() {}, commit: (writing) => writing };

  const writing = writer.write({
    path: '/b',
    entry,
    found: { path: '/b', entry: folder, missingChunks: new Set() },
    copy,
    signatures: [],
    unknownData: 'ignore',
  });

  await expect(writing).rejects.toThrow(ConflictError);
  expect(tree.put).not.toHaveBeenCalled();
});
