import { expect, test, vi } from 'vitest';
import { FileCopy } from '../../../src/apply/data/file-copy.js';
import { StagedChunks } from '../../../src/apply/data/staged-chunks.js';
import { Progress } from '../../../src/support/progress.js';
import { Entry, FileChunk, FuseAttributes } from '../../../src/seaweed/generated/filer.js';

const emptyFile = (mtime: number) => Entry.create({ name: 'file', attributes: FuseAttributes.create({ mtime }) });

test.for([
  ['keeps its upload if the entry is as it was', emptyFile(1), 'upload 1'],
  ['uploads again if another writer may have freed it', emptyFile(2), 'upload 2'],
])('after a commit with no answer, a copy %s', async ([, found, fileId]) => {
  let uploads = 0;
  const copier = { copy: async () => ({ fileId: `upload ${++uploads}` }), discard() {} };
  const copy = new FileCopy('/file', { copier, progress: new Progress(), chunkConcurrency: 1 });
  const place = () => copy.place([FileChunk.create({ fileId: '1,01', size: 1 })], [], { path: '/file' }, false);
  await place();
  const unanswered = copy.commit(Promise.reject(new Error('cut')), [], emptyFile(1), () => false);
  await expect(unanswered).rejects.toThrow('cut');

  copy.noteEntry(found);

  expect(await place()).toMatchObject([{ fileId }]);
});

test.for([
  ['frees it', 0, 1],
  ['leaves it if another runner may have had the job, and committed it', 1, 0],
  ['leaves it while the lease is in doubt', undefined, 0],
])('a copy that finds no use for a journalled upload %s', async ([, term, freed]) => {
  const lease = { term: 0 };
  const copier = { copy: async () => ({ fileId: 'upload', assignment: {} }), discard: vi.fn() };
  const staged = new StagedChunks({}, lease);
  const copy = new FileCopy('/file', { copier, staged, progress: new Progress(), chunkConcurrency: 1 });
  copy.isStaging = true;
  await copy.place([FileChunk.create({ fileId: '1,01', size: 1 })], [], { path: '/file' }, false);
  copy.handToJournal();

  lease.term = term;
  copy.close();

  expect(copier.discard).toHaveBeenCalledTimes(freed);
});
