// One side's folder is wiped while nothing runs. The other side keeps its files, and a one-way target is refilled.
import { describe, expect, test } from 'vitest';
import { CURRENT_VERSION, findWeed, listPaths, type Tree, usePair } from '../../support/index.js';
import { oneWay, passMark, takeLease, twoWay, weed, WITHOUT_MARKS } from './helpers.js';

const pair = usePair();
const FILES = { file: '1', 'folder/file': '2' };
const PATHS = ['file', 'folder/', 'folder/file'];

const pathsOf = async (tree: Tree) => (await listPaths(tree)).filter((path) => !WITHOUT_MARKS.skip(path));

/** Runs the real program until it has saved a checkpoint for each direction. */
async function syncedByWeed(...flags: string[]) {
  const { source: a, target: b } = pair.folders();
  await using real = weed(await findWeed(CURRENT_VERSION), 'filer.sync', a, b, ...flags);
  await a.putAll(FILES);
  await real.waitFor('the files', async () => (await b.exists('file')) && b.exists('folder/file'));
  for (let round = 0; round < 3; round++) {
    await passMark(real, a, b);
    if (flags.length === 0) await passMark(real, b, a);
  }
  await real.stop();
  return { a, b };
}

async function syncedOneWay() {
  const { source: a, target: b } = pair.folders();
  await a.putAll(FILES);
  await using ours = oneWay(a, b);
  await ours.waitForSameTree(a, b);
  await passMark(ours, a, b);
  expect((await ours.stop()).code).toBe(0);
  return { a, b };
}

const WIPES: Record<string, (tree: Tree) => Promise<unknown>> = {
  removed: (tree) => tree.remove(),
  renamed: (tree) => tree.filer.at('/').rename(tree.root, `${tree.root}-moved`),
  'removed and made again': (tree) => tree.remove().then(() => tree.mkdir()),
};

describe.concurrent.for(Object.keys(WIPES))('a folder that was %s', (wipe) => {
  test('stops a take-over both ways', async () => {
    const { a, b } = await syncedByWeed();
    await WIPES[wipe](b);
    for (let run = 0; run < 2; run++) expect((await twoWay(a, b).exited()).code).toBe(6);
    expect(await pathsOf(a)).toEqual(PATHS);
  });

  test('stops a way back that is told to start before that', async () => {
    const { a, b } = await syncedOneWay();
    const beforeMs = Date.now() - 1;
    await WIPES[wipe](b);
    expect((await twoWay(a, b, `-b.fromTsMs=${beforeMs}`).exited()).code).toBe(6);
    expect(await pathsOf(a)).toEqual(PATHS);
  });
});

test.concurrent('a source that was removed and made again stops a take-over one way', async () => {
  const { a, b } = await syncedByWeed('-isActivePassive');
  await WIPES['removed and made again'](a);
  for (let run = 0; run < 2; run++) expect((await oneWay(a, b).exited()).code).toBe(6);
  expect(await pathsOf(b)).toEqual(PATHS);
});

test.concurrent("a fresh copy that was cut short is finished, though weed's checkpoint is still there", async () => {
  const { a, b } = await syncedByWeed('-isActivePassive');
  await b.remove();
  // The first run then makes the root, and nothing in it.
  await takeLease(b, a);
  await using first = twoWay(a, b);
  await first.waitFor('the root', () => b.exists(''));
  await first.stop();

  await using second = oneWay(a, b);
  await second.waitForSameTree(a, b);
  expect(second.stderr).not.toContain('going on from the checkpoint of weed');
});

test.concurrent('a target that is wiped moments after its first write is refilled', async () => {
  const { source: a, target: b } = pair.folders();
  await a.mkdir();
  await using first = oneWay(a, b, `-a.fromTsMs=${Date.now() + 1}`);
  await first.waitForOutput('following');
  await passMark(first, a, b);
  await first.stop();
  await b.remove();

  await using ours = oneWay(a, b);
  await ours.waitForSameTree(a, b);
  expect(ours.stderr).toContain(`the target path ${b.root} is gone`);
});
