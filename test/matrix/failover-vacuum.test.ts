// A version that the source has vacuumed cannot be copied, so no moment at which it was current can be shown.
import { describe, expect, test } from 'vitest';
import { putSlowFile } from '../e2e/failover/staging/slow-file.js';
import { expectSameTree, follow, sync, usePair, weedsync } from '../support/index.js';

const pair = usePair({ faultProxy: true });

/** A catch-up asks for the second version of `data`, and finds it gone. The third is held back. */
async function vacuumDuringCatchUp() {
  const { source, target } = pair.folders();
  await source.putAll({ data: 'first', index: 'of the first' });
  await sync(source, target);
  const second = await putSlowFile(pair.source, source, 'data', [5000]);
  await source.put('index', 'of the second');
  const follower = follow(source, target);
  await follower.waitFor('the download', () => second.downloads()[0]! > 0);

  const third = await putSlowFile(pair.source, source, 'data', [6000]);
  await source.put('index', 'of the third');
  await pair.source.vacuum();
  second.allow();
  await follower.waitFor('the next version', () => third.downloads()[0]! > 0);
  return { source, target, third, follower, [Symbol.asyncDispose]: () => follower[Symbol.asyncDispose]() };
}

// One at a time, because `weed shell` takes a lock on the cluster.
describe('a version that is vacuumed during a catch-up', () => {
  test('is passed over, and the copy is exact at the next', async () => {
    await using job = await vacuumDuringCatchUp();

    job.third.allow();
    await job.follower.waitForSameTree(job.source, job.target);

    const { code, stdout } = await weedsync(['promote', job.target]);
    expect(code, stdout).toBe(0);
    await expectSameTree(job.source, job.target);
  });

  test('holds back what was written after it, until the next has arrived', async () => {
    await using job = await vacuumDuringCatchUp();

    const { code, stdout } = await weedsync(['promote', job.target]);
    expect(code, stdout).toBe(0);
    expect([await job.target.text('data'), await job.target.text('index')]).toEqual(['first', 'of the first']);
  });
});

test('promote names a file whose version at --until was vacuumed', async () => {
  const { source, target } = pair.folders();
  await source.put('data', 'first');
  await sync(source, target);
  await source.putAll({ data: 'second', index: 'of the second' });
  const untilNs = await source.filer.grpc.nowNs();
  await source.put('data', 'third');
  await pair.source.vacuum();
  expect((await weedsync(['sync', source, target, '--until', untilNs])).code).toBe(3);

  const { code, summary } = await weedsync(['promote', target, '--json']);

  expect(code).toBe(3);
  expect(summary.jobs[0].doubts).toMatchObject([{ kind: 'unresolved', path: target.path('data') }]);
});
