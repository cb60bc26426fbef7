// The checkpoint no longer fits: a side has another filer store, the target was wiped, or the scope has grown.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, test } from 'vitest';
import { expectSameTree, listPaths, sync, usePair, waitFor, weedsync, type Cluster } from '../support/index.js';
import { liveFollower, savedPosition, status, syncEnding } from '../e2e/faults/helpers.js';
import { replay, startJob } from '../e2e/sync/replay.js';
import { change, FILES } from '../e2e/gaps/helpers.js';

const pair = usePair({ separate: true }, { separate: true });

/** Moves these folders to a new filer store, as an operator would. The store's keys and values stay behind. */
async function moveToNewStore(cluster: Cluster, trees) {
  const paths = await Promise.all(trees.map(listPaths));
  const dumps = trees.map((tree, index) => ({ root: tree.path('..'), file: join(cluster.folder, `${index}.meta`) }));
  await cluster.shell(...dumps.map(({ root, file }) => `fs.meta.save -o ${file} ${root}`));
  await cluster.filer.kill();
  await rm(join(cluster.filer.process.options.cwd, 'filerldb2'), { recursive: true });
  await cluster.start();
  // `fs.meta.load` may end before its last file is written.
  await waitFor('the dump to be loaded', async () => {
    await cluster.shell(...dumps.map(({ file }) => `fs.meta.load ${file}`));
    return isDeepStrictEqual(await Promise.all(trees.map(listPaths)), paths);
  });
}

describe.concurrent('with the same stores', () => {
  test('a target folder that was wiped is filled again', async () => {
    const { source, target } = await startJob(pair.folders(), FILES);
    await target.remove();

    const { summary } = await syncEnding(3, source, target, '--no-auto-repair');
    expect(summary.gaps).toEqual([expect.stringContaining(target.root)]);

    await sync(source, target);
    await expectSameTree(source, target);
    await replay(source, target);
  });

  test('a target folder that is wiped under a follower is filled again, though it is made anew at once', async () => {
    const { source, target } = pair.folders();
    // Creation times are whole seconds.
    await target.create('', { isDirectory: true, attributes: { crtime: 1_000_000_000 } });
    await startJob({ source, target }, FILES);
    await using follower = await liveFollower(source, target);

    follower.signal('SIGSTOP');
    await target.remove();
    await target.mkdir();
    follower.signal('SIGCONT');

    await follower.waitForSameTree(source, target);
    expect(follower.stderr).toContain(target.root);
  });

  test('a scope that has grown is a gap, which --no-auto-repair only reports', async () => {
    const { source, target } = await startJob(pair.folders(), { 'a.txt': 'a', 'b.log': 'b' }, '--include', '*.txt');
    const wider = ['--include', '*.txt', '--include', '*.log'];
    const gaps = [expect.stringMatching(/scope/)];

    expect(await status(source, target, ...wider)).toMatchObject({ code: 3, summary: { gaps } });
    expect((await syncEnding(3, source, target, ...wider, '--no-auto-repair')).summary.gaps).toEqual(gaps);
    expect(await target.names()).toEqual(['a.txt']);

    await sync(source, target, ...wider);
    await expectSameTree(source, target);
  });

  test('a scope that shrinks is no gap, but going back to the old one is', async () => {
    const { source, target } = await startJob(pair.folders(), { 'a.txt': 'a' });
    await source.put('b.log', 'b');
    await replay(source, target, '--exclude', '*.log');
    expect(await target.names()).toEqual(['a.txt']);

    await sync(source, target);

    await expectSameTree(source, target);
  });
});

test('a source with a new identity is named as that, and no data is copied twice', async () => {
  const { source, target } = await startJob(pair.folders(), FILES);
  await change(source);
  await moveToNewStore(pair.source, [source]);

  const { summary, stderr } = await syncEnding(3, source, target);

  expect(stderr).toMatch(/identity/);
  expect(summary).toMatchObject({ bytesCopied: 5, extra: 1, deleted: 0 });
  await expectSameTree(source, target, { skip: (path) => path === 'removed' });

  // What a new store lacks may be lost, so no run prunes it: not a later one, nor one that has forgotten the position.
  expect((await syncEnding(6, source, target, '--prune')).stderr).toMatch(
    /not the one that the target was copied from/,
  );
  expect((await weedsync(['checkpoint', 'reset', source, target])).code).toBe(0);
  await syncEnding(6, source, target, '--prune');
  expect(await target.text('removed')).toBe('x');

  expect((await weedsync(['repair', source, target, '--prune'])).code).toBe(0);
  await sync(source, target);
  await replay(source, target, '--prune');
});

test('a target with a new store has no position: it is compared, or given its old position', async () => {
  const [compared, resumed] = await Promise.all([startJob(pair.folders(), FILES), startJob(pair.folders(), FILES)]);
  const position = await savedPosition(resumed.source, resumed.target);
  await moveToNewStore(pair.target, [compared.target, resumed.target]);
  for (const { source } of [compared, resumed]) await change(source);

  expect((await syncEnding(3, compared.source, compared.target)).summary).toMatchObject({ bytesCopied: 5, extra: 1 });
  await expectSameTree(compared.source, compared.target, { skip: (path) => path === 'removed' });

  expect((await weedsync(['checkpoint', 'set', resumed.source, resumed.target, position])).code).toBe(0);
  expect((await replay(resumed.source, resumed.target)).bytesCopied).toBe(5);
  await expectSameTree(resumed.source, resumed.target);
});
