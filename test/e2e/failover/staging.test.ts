// Data travels first, and entries change only when all of it is there. The slower cases are in test/matrix.
import { describe, expect, test } from 'vitest';
import { type Cluster, follow, startCluster, sync, usePair, weedsync } from '../../support/index.js';
import { HalfCopied, STAGING_CLUSTER } from './staging/half-copied.js';
import { putSlowFile } from './staging/slow-file.js';

const MiB = 2 ** 20;
const pair = usePair(STAGING_CLUSTER, STAGING_CLUSTER);

/** A job that has copied two buckets. The tests share the buckets folder, so each takes only its own. */
async function twoBuckets(cluster: Cluster, name: string, ...flags: string[]) {
  const [from, to] = [cluster.at('/buckets'), pair.target.at(`/${name}`)];
  const bucket = (letter: string) => ({ source: from.at(`${name}-${letter}`), target: to.at(`${name}-${letter}`) });
  const [own, other] = [bucket('a'), bucket('b')];
  for (const { source } of [own, other]) await source.put('old', 'the only copy');
  const args = [from, to, `--include=/${name}-*`, ...flags] as const;
  await sync(...args);

  const follower = follow(...args);
  return {
    own,
    other,
    follower,
    promote: () => weedsync(['promote', to, '--json']),
    /** Shows that the follower has read all that came before, and has had time to apply what it may. */
    async passInOtherBucket() {
      for (const marker of ['first', 'second']) {
        await other.source.put(marker, marker);
        await follower.waitFor(`the ${marker} file of the other bucket`, () => other.target.exists(marker));
      }
    },
    [Symbol.asyncDispose]: () => follower[Symbol.asyncDispose](),
  };
}

describe.concurrent('a large file', () => {
  test('that replaces an old one leaves the old one if the source dies meanwhile', async () => {
    await using doomed = await startCluster(STAGING_CLUSTER);
    await using job = await twoBuckets(doomed, 'replaced');
    const { source, target } = job.own;
    const file = await putSlowFile(doomed, source, 'new', Array(16).fill(4 * MiB));
    await source.remove('old');
    file.allow(4);
    await job.follower.waitFor('the download', () => file.downloads()[4]! > 0);
    await job.passInOtherBucket();

    await doomed.kill();

    expect(await target.names()).toEqual(['old']);
    const { code, stdout } = await job.promote();
    expect(code, stdout).toBe(0);
    expect(await target.names()).toEqual(['old']);
    expect(await target.text('old')).toBe('the only copy');
    expect(await job.other.target.names()).toEqual(['first', 'old', 'second']);
  });

  test("holds back the later changes of its own bucket, and not another's", async () => {
    await using job = await twoBuckets(pair.source, 'held');
    const { source, target } = job.own;
    const file = await putSlowFile(pair.source, source, 'large', [MiB, MiB]);
    await source.put('later', 'waits');

    await job.passInOtherBucket();

    expect(await target.names()).toEqual(['old']);
    file.allow();
    await job.follower.waitForSameTree(source, target);
  });

  test('holds back nothing with --unordered, and promote says that the copy may be no state', async () => {
    await using job = await twoBuckets(pair.source, 'unordered', '--unordered');
    const { source, target } = job.own;
    await putSlowFile(pair.source, source, 'new', [MiB, MiB]);
    await source.remove('old');
    await source.put('later', 'does not wait');

    await job.follower.waitFor('neither file', async () => (await target.names()).join() === 'later');

    const { code, summary } = await job.promote();
    expect(code).toBe(3);
    expect(summary.jobs[0].doubts).toContainEqual(expect.objectContaining({ kind: 'unordered' }));
  });

  test('goes on from the chunks that a run moved before --max-duration', async () => {
    const job = await HalfCopied.prepare(pair, 'the log');
    await job.runOutOfTimeHalfway();

    job.file.allow();
    await job.sync();

    await job.expectResumed();
  });
});
