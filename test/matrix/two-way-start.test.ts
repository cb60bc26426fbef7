// The first moments of a two-way sync: what a client does to a copy must cross, however soon it comes.
import { describe, expect, test } from 'vitest';
import { listPaths, type Tree, usePair, type Weedsync } from '../support/index.js';
import { addRule } from '../e2e/target/helpers.js';
import { takeLease, twoWay } from '../e2e/compat/helpers.js';

const pair = usePair();
const FILES = { deleted: '1', renamed: '2', 'folder/file': '3', kept: '4' };

async function awaitCopies(ours: Weedsync, side: Tree): Promise<void> {
  const areThere = async () => (await Promise.all(Object.keys(FILES).map((path) => side.exists(path)))).every(Boolean);
  await ours.waitFor('the copies', areThere, { intervalMs: 5 });
}

async function changeCopies(side: Tree): Promise<void> {
  await side.remove('deleted');
  await side.remove('folder');
  await side.rename('renamed', 'new-name');
}

async function expectChangesOnBoth(ours: Weedsync, a: Tree, b: Tree): Promise<void> {
  await ours.waitForSameTree(a, b);
  expect(await listPaths(a)).toEqual(['kept', 'new-name']);
}

describe.concurrent.for(['a', 'b'])('where only %s has files', (letter) => {
  async function folders() {
    const { source: a, target: b } = pair.folders();
    const [full, empty] = letter === 'a' ? [a, b] : [b, a];
    await full.putAll(FILES);
    return { a, b, full, empty };
  }

  test.for(['goes on', 'is killed'])('the first copies are removed at once, and the sync %s', async (fate) => {
    const { a, b, empty } = await folders();
    await using first = twoWay(a, b);
    await awaitCopies(first, empty);
    if (fate === 'is killed') await first.stop('SIGKILL');
    await changeCopies(empty);

    await using ours = fate === 'is killed' ? twoWay(a, b) : first;
    await expectChangesOnBoth(ours, a, b);
  });

  test('nothing is copied while the way back cannot begin, and the run says why', async () => {
    const { a, b, full, empty } = await folders();
    await empty.mkdir();
    const release = await takeLease(empty, full);

    await using ours = twoWay(a, b);
    await ours.waitForOutput('nothing is copied until the other direction has saved its checkpoint');
    expect(await listPaths(empty)).toEqual([]);
    await release();
    await awaitCopies(ours, empty);
    await changeCopies(empty);
    await expectChangesOnBoth(ours, a, b);
  });
});

test.concurrent('a signal ends the wait for the other direction', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll(FILES);
  await takeLease(b, a);

  await using ours = twoWay(a, b);
  await ours.waitForOutput('nothing is copied until');
  expect((await ours.stop()).code).toBe(0);
  expect(await listPaths(b)).toEqual([]);
});

test.concurrent('two processes that hold one direction each both begin', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll(FILES);
  const release = await takeLease(b, a);
  await using first = twoWay(a, b);
  await first.waitForOutput('nothing is copied until');
  await using second = twoWay(a, b);
  await second.waitForOutput('[a->b] ');
  // Held for less than its lease lasts, so that the way back goes to the second.
  first.signal('SIGSTOP');
  await release();
  await b.put('from-b', '5');
  await second.waitFor('the way back', () => a.exists('from-b'));
  first.signal('SIGCONT');

  await first.waitForSameTree(a, b);
  expect(await listPaths(b)).toEqual(['deleted', 'folder/', 'folder/file', 'from-b', 'kept', 'renamed']);
});

test.concurrent('a target that refuses its root is named once, and the sync begins when it takes it', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll(FILES);
  const removeRule = await addRule(pair.target, b.root, { readOnly: true });

  await using ours = twoWay(a, b);
  await ours.waitForOutput('nothing is copied until');
  expect(ours.stderr.match(/the target refuses it/g)).toHaveLength(1);
  await removeRule();
  await ours.waitForSameTree(a, b);
});
