import { expect, test } from 'vitest';
import { wantedByRefresh } from '../../../src/apply/reconcile/goal.js';
import { RefusalError } from '../../../src/apply/tree/target-tree.js';
import { doubted, put, refresh, removal } from '../../../src/plan/change.js';
import { Scope } from '../../../src/plan/scope.js';
import { Entry } from '../../../src/seaweed/generated/filer.js';

const root = { path: '/in', bucketsFolder: '/buckets' };
const scope = new Scope(root, root, { exclude: ['folderless/'] });
const [file, folder] = [Entry.create(), Entry.create({ isDirectory: true })];
const evidence = { by: 'event', how: 'deleted', timeNs: 1n } as const;
const removed = (path: string, details = {}) => doubted(removal(path, evidence, details));

test.for([
  ['a retry with no evidence', refresh('/a', { origin: 'follow-up' }), ['entry', 'entry', 'superseded', 'superseded']],
  ['a late write', doubted(put('/a', file, {})), ['entry', 'entry', 'superseded', 'superseded']],
  ['a late removal', removed('/a'), ['entry', 'entry', 'absent', 'refused']],
  [
    'a waiting folder',
    removed('/a', { origin: 'follow-up', isDirectory: true }),
    ['absent', 'entry', 'absent', 'refused'],
  ],
  ["a folder's update", refresh('/a', { isFolderUpdate: true }), ['superseded', 'entry', 'superseded', 'superseded']],
  [
    'a retry where folders are excluded',
    refresh('/folderless', {}),
    ['entry', 'unchanged', 'superseded', 'superseded'],
  ],
  ['a removal where folders are excluded', removed('/folderless'), ['entry', 'absent', 'absent', 'refused']],
] as const)('%s, if the source has a file, a folder or nothing, or cannot tell', ([, change, expected]) => {
  const aims = ([file, folder, 'absent', 'unknown'] as const).map((state) => {
    try {
      return wantedByRefresh(change, state, scope).kind;
    } catch (error) {
      if (error instanceof RefusalError) return 'refused';
      throw error;
    }
  });
  expect(aims).toEqual(expected);
});
