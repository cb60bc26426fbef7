import { expect, test } from 'vitest';
import { Lanes } from '../../../src/apply/staging/lanes.js';
import { put, removal } from '../../../src/plan/change.js';

const turns = () => new Promise(setImmediate);

/** Each change is staged, and later committed, only when the test says so. */
function rig() {
  const [staging, ending] = [new Map(), new Map()];
  const [writings, opened] = [[], []];
  const lanes = new Lanes({
    journal: { add: async (batches) => void writings.push(batches), close() {} },
    stager: { itemsOf: ({ task }) => [task.change.path], settle() {}, abandon() {} },
    stage: (change) =>
      new Promise((resolve) => staging.set(change.path, (how) => resolve(how && stagedAs(change, how)))),
    limit: () => 100,
    isBackedUp: () => false,
    reserve: (change) => () => opened.push(`${change.path}${lanes.memberOf(change)?.staged ? '' : ' abandoned'}`),
    ended: (change) => new Promise((resolve) => ending.set(change.path, resolve)),
    removesBucket: ({ isDirectory }) => isDirectory,
    onFailure: expect.unreachable,
  });
  let readNs = 0n;
  return {
    lanes,
    staging,
    ending,
    opened,
    writings,
    add(lane: string, ...changes) {
      const all = changes.map((each) => (typeof each === 'string' ? put(each, Buffer.of(), {}) : each));
      lanes.add({ lane, changes: all, latestNs: ++readNs, readNs }, true);
      return all;
    },
    async stage(path: string, how: 'whole' | 'vacuumed' | null = 'whole') {
      await turns();
      staging.get(path)(how);
      await turns();
    },
  };
}

function stagedAs(change, how: string) {
  const lacksVersion = how === 'vacuumed';
  return { task: { change, lacksVersion, copy: { handToJournal() {} } }, aheadNs: lacksVersion ? 99n : undefined };
}

test('a slow file holds back its batch and the later ones of its lane, and no other lane', async () => {
  const { add, stage, opened } = rig();
  add('/a', '/a/slow', '/a/beside');
  add('/a', '/a/later');
  add('/b', '/b/other');
  for (const path of ['/a/beside', '/a/later', '/b/other']) await stage(path);
  expect(opened).toEqual(['/b/other']);
  await stage('/a/slow');
  expect(opened).toEqual(['/b/other', '/a/slow', '/a/beside', '/a/later']);
});

test('what has waited behind a slow file is journalled in parts, as the commits get on', async () => {
  const { lanes, add, stage, staging, writings } = rig();
  const batchOf = (batch: number) => Array.from({ length: 100 }, (_, index) => `/a/${batch}-${index}`);
  const first = add('/a', '/a/slow', ...batchOf(0));
  for (let batch = 1; batch < 100; batch++) add('/a', ...batchOf(batch));
  while (staging.size > 1) {
    for (const [path, finish] of [...staging].slice(1)) if (staging.delete(path)) finish('whole');
    await turns();
  }

  await stage('/a/slow');
  expect(writings).toHaveLength(82);

  for (const change of first) lanes.end(change, lanes.memberOf(change), true);
  expect(writings).toHaveLength(83);
});

test('a batch that lacks a version is journalled together with the one that replaces it', async () => {
  const { add, stage, writings } = rig();
  add('/', '/gone');
  add('/', '/between');
  add('/', '/gone');
  await stage('/gone', 'vacuumed');
  await stage('/between');
  expect(writings).toEqual([]);
  await stage('/gone');
  expect(writings.map((batches) => batches.map(({ aheadNs }) => aheadNs))).toEqual([[1n, 2n, 3n]]);
});

test('if that event never comes, the batch goes on, and says how far it is ahead', async () => {
  const { lanes, add, stage, writings } = rig();
  add('/', '/gone');
  await stage('/gone', 'vacuumed');
  lanes.giveUpJoins(0);
  expect(writings).toMatchObject([[{ journalledNs: 1n, aheadNs: 99n }]]);
});

test("nothing is staged for a bucket until the bucket's removal is committed", async () => {
  const { add, stage, staging, ending } = rig();
  add('/a', removal('/a', { by: 'event', how: 'bucket dropped', timeNs: 1n }, { isDirectory: true }));
  add('/a', '/a/new');
  await stage('/a');
  expect(staging.has('/a/new')).toBe(false);
  ending.get('/a')();
  await turns();
  expect(staging.has('/a/new')).toBe(true);
});

test('after a change that fails, nothing later in its lane lands, and what came before does', async () => {
  const { add, stage, opened } = rig();
  add('/', '/before');
  add('/', '/fails');
  add('/', '/after');
  await stage('/after');
  await stage('/fails', null);
  await stage('/before');
  add('/', '/much later');
  expect(opened).toEqual(['/fails abandoned', '/after abandoned', '/before', '/much later abandoned']);
});

const sized = (path: string, size: number, details = {}) => put(path, Buffer.of(), { size, ...details });

test("staging waits for a walk's copy of the same file, unless that is the larger", async () => {
  const { lanes, add, staging } = rig();
  const walked = ['/same', '/old name', '/larger'].map((path) => sized(path, path === '/larger' ? 11 : 10));
  for (const change of walked) lanes.addUnbatched(change);
  add('/', sized('/same', 10), sized('/renamed', 10, { movedFrom: '/old name' }), sized('/larger', 10));
  await turns();
  expect([...staging.keys()]).toEqual(['/larger']);
  for (const change of walked) lanes.endUnbatched(change);
  await turns();
  expect([...staging.keys()].sort()).toEqual(['/larger', '/renamed', '/same']);
});

test('that wait ends with a stop, and nothing more is staged', async () => {
  const { lanes, add, staging, opened } = rig();
  lanes.addUnbatched(sized('/file', 10));
  add('/', sized('/file', 10));
  await lanes.finish();
  expect([staging.size, opened]).toEqual([0, ['/file abandoned']]);
});

test('a joined batch can be given up while a later one waits for a walk, which may wait for it', async () => {
  const { lanes, add, stage, opened } = rig();
  add('/', '/gone');
  lanes.addUnbatched(sized('/gone', 10));
  add('/', sized('/gone', 10));
  await stage('/gone', 'vacuumed');
  lanes.giveUpJoins(0);
  await turns();
  expect(opened).toEqual(['/gone']);
});
