// Takes the lease, and reads all that a run's start depends on, in few round trips.
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { PromotedError } from '../../checkpoint/fence.js';
import { earlierRecords, type PreviousCheckpoints, reloadWithPrevious } from '../../checkpoint/inheritance.js';
import type { Lease } from '../../checkpoint/lease.js';
import type { CheckpointRecord } from '../../checkpoint/record.js';
import { latestStartNs } from '../../seaweed/topology.js';
import { JobBusyError } from '../../support/errors.js';
import { usesFastPath } from '../../support/fast-paths.js';
import { nsToMs } from '../../support/time.js';
import { ahead } from '../../support/waiting.js';
import type { FenceWatch } from '../failover/fence-watch.js';
import { findOppositeJobs, type OppositeJob } from '../opposite-jobs.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { refuseEncryptedTarget } from '../recoding.js';
import { type PrefetchedRoots, prefetchRoots } from './look.js';

/** A new job's guards start early, since the lease does not protect what they read. The caller runs an unset one. */
interface HeadStart {
  /** Rejects if the target has encrypted files. */
  readonly sampling?: Promise<void>;
  readonly opposites?: Promise<OppositeJob[]>;
}

export interface Survey extends HeadStart {
  readonly previous: PreviousCheckpoints;
  readonly prefetchedRoots: PrefetchedRoots;
}

/** Reloads the checkpoint under the lease. The caller releases the lease, however this ends. */
export async function survey(
  pair: Pair,
  options: SyncOptions,
  checkpoint: Checkpoint,
  lease: Lease | undefined,
  fence: FenceWatch,
): Promise<Survey> {
  const headStart = checkpoint.exists || !usesFastPath('overlapped-start') ? {} : beginGuards(pair, options);
  const hasWaited = await lease?.acquire(options.follow === true);
  const found = hasWaited
    ? await readAfterWait(pair, checkpoint, fence)
    : { ...headStart, ...(await read(pair, checkpoint, fence)) };
  // A source store may have come back during the wait, and the record may lie at its key alone.
  if (
    hasWaited &&
    checkpoint.isUnused &&
    (await pair.retrier.run('reading the checkpoint', () => checkpoint.liesElsewhere()))
  )
    throw new JobBusyError("the job's checkpoint came into view while this run waited for the lease");
  return (await outlastRunner(pair, lease, checkpoint.record)) ? readAfterWait(pair, checkpoint, fence) : found;
}

function beginGuards(pair: Pair, options: SyncOptions): HeadStart {
  return {
    sampling: ahead(refuseEncryptedTarget(pair, options)),
    opposites: options.targetIsNewer ? undefined : ahead(findOppositeJobs(pair)),
  };
}

async function read(pair: Pair, checkpoint: Checkpoint, fence: FenceWatch): Promise<Survey> {
  const prefetchedRoots = prefetchRoots(pair);
  const [previous] = await pair.retrier.run('reading the checkpoint', () =>
    Promise.all([reloadWithPrevious(checkpoint), fence.check(pair.storage)]),
  );
  // The record is a second fence, should a `cutover` have overwritten the first.
  for (const { promotedAtNs } of earlierRecords(checkpoint, previous))
    if (promotedAtNs !== undefined) throw new PromotedError(checkpoint.listing, promotedAtNs);
  return { previous, prefetchedRoots };
}

async function readAfterWait(pair: Pair, checkpoint: Checkpoint, fence: FenceWatch): Promise<Survey> {
  const { retrier, source, target } = pair;
  await retrier.run('looking at the clusters', () => Promise.all([source.rediscover(), target.rediscover()]));
  return read(pair, checkpoint, fence);
}

async function outlastRunner(
  { target, clock, targetClock }: Pair,
  lease: Lease | undefined,
  record: CheckpointRecord | undefined,
): Promise<boolean> {
  if (!lease) return false;
  const savedAgoMs = record ? nsToMs(clock.nowNs - record.savedAtNs) : Infinity;
  const restartedNs = latestStartNs(target.stores);
  return lease.outlastRunner(savedAgoMs, nsToMs(targetClock.nowNs - restartedNs));
}
