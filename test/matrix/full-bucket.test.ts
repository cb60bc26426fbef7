// More files wait for one bucket than the queue holds.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ONE_VOLUME_AT_A_TIME } from '../e2e/entries/volumes.js';
import { liveFollower, status } from '../e2e/faults/helpers.js';
import { startJob } from '../e2e/sync/replay.js';
import { addRule, putMany } from '../e2e/target/helpers.js';
import { usePair, weedsync } from '../support/index.js';

const FILES = 60_000;
const pair = usePair({ env: ONE_VOLUME_AT_A_TIME }, { env: ONE_VOLUME_AT_A_TIME });

test(
  'a follower goes past them in bounded memory, and copies them once there is room',
  { timeout: 600_000 },
  async () => {
    const buckets = { source: pair.source.at('/buckets'), target: pair.target.at('/buckets') };
    const { source, target } = await startJob(buckets, { 'healthy/first': 'a' });
    const removeRule = await addRule(pair.target, target.path('full/'), { diskType: 'ssd' });
    await putMany(source.at('full'), FILES);
    await source.put('healthy/second', 'b');

    await using follower = await liveFollower(source, target);

    await follower.waitFor('the healthy file', () => target.exists('healthy/second'));
    const reported = await follower.waitFor('the report', async () => {
      const outcome = await status(source, target);
      return outcome.summary.gaps.length > 0 && outcome;
    });
    expect([reported.code, reported.summary.unresolved.length]).toEqual([3, 1000]);
    if (process.platform === 'linux') {
      const peakKiB = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${follower.pid}/status`, 'utf8'))[1]);
      expect(peakKiB / 1024).toBeLessThan(500);
    }

    await removeRule();
    const isWhole = async () => (await status(source, target)).code === 0;
    await follower.waitFor('all files', isWhole, { timeoutMs: 400_000, intervalMs: 3000 });
    expect((await weedsync(['verify', source, target])).code).toBe(0);
  },
);
