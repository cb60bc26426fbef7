// What a job had left to do when its number of shards changed goes to the shard that has the path, and to no other.
import { describe, expect, test } from 'vitest';
import { expectSameTree, sync, type Tree, usePair, weedsync } from '../../support/index.js';
import { status, syncEnding } from '../faults/helpers.js';
import { startJob } from '../sync/replay.js';
import { addRule, named } from '../target/helpers.js';

const pair = usePair();
const shard = (index: number, count = 2) => ['--shard', `${index}/${count}`];

/** The flags of the shard that has this top folder, and of the other. A dry run into a new folder shows which. */
async function shardsOf(source: Tree, target: Tree, name: string) {
  const { lines } = await sync(source, target.at('../probe'), '--dry-run', ...shard(0));
  const isFirst = lines.some(({ path }) => path?.endsWith(`/probe/${name}`));
  return isFirst ? { owner: shard(0), other: shard(1) } : { owner: shard(1), other: shard(0) };
}

describe.concurrent.for([
  { before: 'a whole job', runs: [[]] },
  { before: 'three shards', runs: [0, 1, 2].map((index) => shard(index, 3)) },
])('two shards that go on from $before', ({ runs }) => {
  /** The source removes a folder, which must wait on the target because something else is in it. */
  async function leaveFolderPending(removal: (source: Tree) => Promise<void>) {
    const { source, target } = pair.folders();
    await source.putAll({ 'folder/file': 'a', stays: 'b' });
    const shards = await shardsOf(source, target, 'folder');
    for (const flags of runs) await sync(source, target, ...flags);
    await target.put('folder/own', 'c');
    await removal(source);
    for (const flags of runs) await sync(source, target, ...flags);
    expect(await target.names('folder')).toEqual(['own']);
    await target.remove('folder/own');
    return { source, target, ...shards };
  }

  test.for([
    { how: 'removed', removal: (source) => source.remove('folder') },
    { how: 'renamed', removal: (source) => source.rename('folder', 'moved') },
  ])('keep a folder that was $how and pending, and that the source has made again', async ({ removal }) => {
    const { source, target, owner, other } = await leaveFolderPending(removal);
    await source.mkdir('folder');

    await sync(source, target, ...owner);
    const { summary } = await sync(source, target, ...other);

    await expectSameTree(source, target);
    expect(summary.deleted).toBe(0);
  });

  test('leave the removal of a pending folder to its own shard', async () => {
    const { source, target, owner, other } = await leaveFolderPending((source) => source.remove('folder'));

    await sync(source, target, ...other);
    expect(await target.names()).toEqual(['folder', 'stays']);

    await sync(source, target, ...owner);
    await expectSameTree(source, target);
  });
});

test.concurrent('a refused file is named and mended by its own shard alone', async () => {
  const { source, target } = await startJob(pair.folders(), { 'folder/file': 'old' });
  const { owner, other } = await shardsOf(source, target, 'folder');
  const liftRule = await addRule(pair.target, target.path('folder/'), { readOnly: true });
  await source.put('folder/file', 'new');
  await syncEnding(3, source, target);

  expect(named(await syncEnding(3, source, target, ...owner))).toEqual([`refused ${source.path('folder/file')}`]);
  await liftRule();
  await sync(source, target, ...other);
  expect((await status(source, target, ...other)).code).toBe(0);
  expect(await target.text('folder/file')).toBe('old');

  await sync(source, target, ...owner);
  expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
});
