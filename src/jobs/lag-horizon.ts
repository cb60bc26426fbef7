import { Checkpoint } from '../checkpoint/checkpoint.js';
import { positionOf } from '../checkpoint/record.js';
import type { Shard } from '../plan/scope.js';
import { earlier } from '../support/time.js';
import { pause } from '../support/waiting.js';
import type { Pair } from './pair.js';

const WAIT_MS = 30_000;
/** A follower that keeps up moves its saved position at least this often, even when idle. */
const STANDSTILL_MS = 10_000;
const POLL_MS = 250;

/**
 * The moment after which a change on the source may rightly be missing from the target: when the comparison began, or
 * the position of a running job that has not got that far. A running job gets some time to catch up.
 */
export async function lagHorizon(pair: Pair, shard: Shard | undefined, beganAtNs: bigint): Promise<bigint> {
  const { retrier, reporter } = pair;
  const startedAt = performance.now();
  let movedAt = startedAt;
  for (let lastNs: bigint | undefined; ;) {
    const positionNs = await retrier.run("reading the job's position", () => runningPosition(pair, shard, beganAtNs));
    if (positionNs === beganAtNs) return positionNs;
    if (lastNs === undefined) reporter.debug('waiting for the running job to reach the start of the comparison');
    if (positionNs !== lastNs) [lastNs, movedAt] = [positionNs, performance.now()];
    if (performance.now() > Math.min(startedAt + WAIT_MS, movedAt + STANDSTILL_MS)) return positionNs;
    await pause(POLL_MS, retrier.signal);
    retrier.signal.throwIfAborted();
  }
}

async function runningPosition(pair: Pair, shard: Shard | undefined, atMostNs: bigint): Promise<bigint> {
  const own = await Checkpoint.find(pair.storage, shard);
  const jobs = shard ? [own] : (await own.families()).flat();
  const runners = await Promise.all(jobs.map((job) => job.runner()));
  const records = jobs.flatMap((job, index) =>
    runners[index] !== undefined && job.record?.firstCopyDone ? job.record : [],
  );
  return records.map(({ stores }) => positionOf(stores)).reduce(earlier, atMostNs);
}
