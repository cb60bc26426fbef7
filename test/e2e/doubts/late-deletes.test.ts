// A delete that was sent, got stuck on the way, and arrives after the path was written again.
import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, StallingLink, type Tree, usePair, weedsync } from '../../support/index.js';
import { link } from '../entries/links.js';
import { waitForFreeing } from '../entries/volumes.js';
import { liveFollower, status } from '../faults/helpers.js';
import { startJob } from '../sync/replay.js';

const pair = usePair();
const NAME = 'rewritten';

/** The names are read at once, before a follower could make a deleted copy again. */
async function expectHarmless(stalled: StallingLink, source: Tree, target: Tree): Promise<void> {
  await stalled.deliver();
  expect(await target.names()).toEqual(await source.names());
  await waitForFreeing(pair.target);
  await expectSameTree(source, target);
}

describe.concurrent('a delete that arrives late', () => {
  test('from a stalled runner spares the copy that the standby has made since', async () => {
    const { source, target } = await startJob(pair.folders(), { [NAME]: 'old' });
    using stalled = await StallingLink.to(target);
    await using runner = await liveFollower(source, target, [source, stalled.endpoint]);
    await using standby = follow(source, target);
    await standby.waitForOutput('standing by');

    await stalled.stallAtWrite(pair.source, NAME);
    await source.remove(NAME);
    await runner.waitFor('the delete to be sent', () => stalled.held);
    await source.put(NAME, 'new');
    await standby.waitForSameTree(source, target);

    await expectHarmless(stalled, source, target);
    await standby.waitFor('the job to be in sync', async () => (await status(source, target)).summary.inSync);
  });

  const putFile = (source: Tree) => source.put(NAME, 'old');
  const putAgain = (source: Tree) => source.put(NAME, 'new');
  const putInline = (text: string) => (source: Tree) => source.create(NAME, { content: Buffer.from(text) });
  const remove = (source: Tree) => source.remove(NAME);

  test.for([
    { what: 'a file', first: putFile, removal: remove, again: putAgain },
    { what: 'a file with no chunks', first: putInline('old'), removal: remove, again: putInline('new') },
    { what: 'a folder in the place of a file', first: putFile, removal: remove, again: (source) => source.mkdir(NAME) },
    {
      what: 'a file after a rename out of scope',
      first: putFile,
      removal: (source) => source.rename(NAME, '../outside'),
      again: putAgain,
    },
    {
      what: 'a file that was renamed into its place',
      first: putFile,
      removal: remove,
      again: (source) => source.rename('other', NAME),
    },
    {
      what: 'a file in the place of a hard link',
      first: (source) => link(source, 'other', NAME),
      removal: remove,
      again: putAgain,
    },
  ])('after its runner has reconnected spares $what', async ({ first, removal, again }) => {
    const { source, target } = pair.folders();
    await source.put('other', 'stays');
    await first(source);
    await startJob({ source, target }, {});
    using stalled = await StallingLink.to(target);
    await using runner = await liveFollower(source, target, [source, stalled.endpoint]);

    await stalled.stallAtWrite(pair.source, NAME);
    await removal(source);
    await runner.waitFor('the delete to be sent', () => stalled.held);
    stalled.mend();
    await runner.waitFor('the delete to be sent again', async () => !(await target.exists(NAME)));
    await again(source);
    await runner.waitForSameTree(source, target);

    await expectHarmless(stalled, source, target);
  });

  test('in a group spares every file that was written again', async () => {
    const files = (text) => Object.fromEntries(Array.from({ length: 40 }, (_, index) => [`${NAME}-${index}`, text]));
    const { source, target } = await startJob(pair.folders(), files('old'));
    for (const name of Object.keys(files(''))) await source.remove(name);
    using stalled = await StallingLink.to(target);
    // The first deletes of a backlog may go alone.
    await stalled.stallAtWrite(pair.source, `${NAME}-20`);
    await using runner = follow(source, stalled.endpoint);
    const held = await runner.waitFor('the deletes to be sent', () => stalled.held);
    expect(new Set(held.toString('latin1').match(/rewritten-\d+/g)).size).toBeGreaterThan(1);

    stalled.mend();
    await runner.waitFor('the deletes to be sent again', async () => (await target.names()).length === 0);
    await source.putAll(files('new'));
    await runner.waitForSameTree(source, target);

    await expectHarmless(stalled, source, target);
    expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
  });
});
