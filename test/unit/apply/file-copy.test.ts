import { expect, test } from 'vitest';
import { FileCopy } from '../../../src/apply/data/file-copy.js';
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
