import { expect, test } from 'vitest';
import { expectSameTree, follow, sync, usePair, weedsync } from '../../support/index.js';
import { cutOver, runReverse, whileWriting } from './cutover-steps.js';

const pair = usePair();

test.concurrent('two round trips, with writes on each side, compare no tree and copy nothing back', async () => {
  let { source: from, target: to } = pair.folders();
  await from.putAll({ changed: 'first', 'gone/0': 'x', 'gone/1': 'x', 'gone/2': 'x', 'gone/3': 'x' });
  await sync(from, to);
  await using follower = follow(from, to);
  await follower.waitFor('it to follow', async () => (await weedsync(['status', to, '--json'])).lines[0].runner);
  for (let turn = 0; turn < 4; turn++, [from, to] = [to, from]) {
    await from.putAll({ changed: `turn ${turn}`, [`new/${turn}/file`]: 'x' });
    await from.remove(`gone/${turn}`);
    const { summary } = await cutOver(from, to);
    expect((await follower.exited()).code).toBe(6);
    await expectSameTree(from, to);
    await to.put(`after-${turn}`, 'abc');
    expect(await runReverse(summary)).toMatchObject([{ entriesCompared: 0, events: 1, bytesCopied: 3, gaps: [] }]);
  }
  await expectSameTree(from, to);
  expect([await from.text('changed'), await from.names('gone')]).toEqual(['turn 3', []]);
  expect((await weedsync(['sync', to, from])).code).toBe(6);

  // What the other side's clients wrote before the last cutover is no lost write.
  await to.put('changed', 'after a fail-over');
  await from.put('lost', 'x');
  const { lines } = await weedsync(['verify', from, to, '--lost-writes', '--json']);
  expect(lines.slice(0, -1)).toMatchObject([{ kind: 'missing', path: '/lost' }]);
});

test.concurrent('changes nothing while a client writes, and names the path', async () => {
  const { source, target } = pair.folders();
  await source.put('file', 'x');
  const { position } = (await sync(source, target)).summary;

  const { code, summary } = await whileWriting(source, 'busy', () => weedsync(['cutover', source, target, '--json']));

  expect(summary).toMatchObject({
    promoted: false,
    jobs: [{ obstacles: [{ kind: 'client write', path: source.path('busy') }] }],
  });
  expect(code).toBe(3);
  expect((await weedsync(['status', target, '--json'])).lines[0]).toMatchObject({ position, promotedAt: null });
  expect((await weedsync(['status', source])).code).toBe(2);
});
