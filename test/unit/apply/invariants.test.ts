// Each stands for a bug elsewhere, which must stop the job before anything is written.
import { expect, test, vi } from 'vitest';
import { EntryWriter } from '../../../src/apply/reconcile/entry-writer.js';
import { Remover } from '../../../src/apply/reconcile/remover.js';
import { PositionTracker } from '../../../src/checkpoint/position-tracker.js';
import { Scope } from '../../../src/plan/scope.js';
import { Entry, FileChunk, FuseAttributes } from '../../../src/seaweed/generated/filer.js';

const entry = Entry.create({
  attributes: FuseAttributes.create(),
  chunks: [FileChunk.create({ fileId: '1,01', size: 1 })],
});
const form = { targetPath: (path) => path, of: () => ({ ...entry }), allowances: () => ({ ruleTtlSeconds: 0 }) };

test("an entry that names another file's chunk is not committed", async () => {
  const tree = { put: vi.fn() };
  const copy = { place: async () => [FileChunk.create({ fileId: '2,01', sourceFileId: '1,02', size: 1 })] };
  const writing = new EntryWriter({ form, target: { configuration: {} } }, tree, undefined).write({
    path: '/a',
    entry,
    copy,
  });
  await expect(writing).rejects.toThrow(
    'broken invariant: an entry is committed only with a copy of each of its chunks (/a)',
  );
  expect(tree.put).not.toHaveBeenCalled();
});

test('a path outside the scope is not removed', async () => {
  const root = { path: '/in', bucketsFolder: '/buckets' };
  const tree = { remove: vi.fn() };
  const remover = new Remover({ context: { form, scope: new Scope(root, root, { exclude: ['skip'] }) }, tree });
  const removing = remover.remove({}, { found: { path: '/skip', entry }, evidence: { by: 'prune' } }, []);
  await expect(removing).rejects.toThrow('broken invariant: a job removes only what is its own (/skip)');
  expect(tree.remove).not.toHaveBeenCalled();
});

test('a hold is not released twice', () => {
  const positions = new PositionTracker();
  const hold = positions.issue();
  positions.release(hold);
  expect(() => positions.release(hold)).toThrow('broken invariant');
});
