// `checkpoint reset`. It also ends what a dead or rebuilt source has left on the target, and lifts a promotion.
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { changeFence, type JobRoots, readFence } from '../../checkpoint/fence.js';
import { servicesOn } from '../../checkpoint/storage.js';
import { hasStoreAmong } from '../../checkpoint/succession.js';
import { companionsOf, withLease } from '../checkpoint-commands.js';
import { createRetrier, withCluster } from '../connect.js';
import { type JobContext, type PairOptions, rootsOf } from '../options.js';
import { type Pair, withPair } from '../pair.js';
import { checkpointsBetween, retire, type TargetAccess, wasAt } from './former-jobs.js';
import { sourceFailureOf, unknownJobError } from './target-alone.js';

export interface Reset {
  /** False if the job had no checkpoint. */
  readonly removed: boolean;
  readonly wasPromoted: boolean;
}

export async function resetCheckpoint(options: PairOptions, context: JobContext): Promise<Reset> {
  let hasReachedSource = false;
  try {
    return await withPair({ ...options, canDoWithoutSource: true }, context, (pair) => {
      hasReachedSource = true;
      return resetWithSource(pair, options);
    });
  } catch (error) {
    const cause = hasReachedSource ? undefined : sourceFailureOf(error);
    if (!cause) throw error;
    const retrier = createRetrier(options, context);
    return withCluster('target', options.target, retrier, async ({ cluster }) => {
      const access = { storage: servicesOn(cluster), retrier, reporter: context.reporter };
      const { jobs, wasPromoted } = await survey(access, rootsOf(options));
      const named = jobs.filter((job) => isNamed(job, options));
      if (named.length === 0) throw unknownJobError(cause);
      context.reporter.warn(`the source does not answer, so the job was found by its address: ${cause.message}`);
      const removed = named.some(({ exists }) => exists);
      await retire(access, wasPromoted ? jobs : named);
      if (wasPromoted) await lift(access, rootsOf(options));
      return { removed, wasPromoted };
    });
  }
}

function resetWithSource(pair: Pair, options: PairOptions): Promise<Reset> {
  return withLease(pair, options, async (own, lease) => {
    const { jobs, wasPromoted } = await survey(pair, rootsOf(options));
    const isReplaced = (job: Checkpoint): boolean =>
      isNamed(job, options) &&
      job.intactRecord !== undefined &&
      !hasStoreAmong(job.intactRecord, pair.source.signatures);
    // A promotion covers all shards of the job, and one that stayed promoted would stop the others.
    const former = jobs.filter((job) => job.key !== own.key && (wasPromoted || isReplaced(job)));
    const removed = [own, ...former].some(({ exists }) => exists);
    // First, because this save takes the former source's stores from its record, for the guard on --prune.
    const companions = { ...companionsOf(own), isRetired: own.isUnused || own.isRetired };
    await pair.retrier.run('saving the checkpoint', () => own.save(undefined, lease.owner, companions));
    await retire(pair, former);
    if (wasPromoted) await lift(pair, rootsOf(options));
    return { removed, wasPromoted };
  });
}

/** With no --shard, every shard is meant. */
function isNamed(job: Checkpoint, { source, shard }: PairOptions): boolean {
  const isOfShard = !shard || (shard.index === job.shard.index && shard.count === job.shard.count);
  return isOfShard && wasAt(source.endpoint, job);
}

function survey(
  { storage, retrier }: TargetAccess,
  roots: JobRoots,
): Promise<{ jobs: Checkpoint[]; wasPromoted: boolean }> {
  return retrier.run('reading the checkpoints', async () => {
    const [jobs, fence] = await Promise.all([checkpointsBetween(storage, roots), readFence(storage, roots)]);
    const hasPromoted = jobs.some(({ intactRecord }) => intactRecord?.promotedAtNs !== undefined);
    return { jobs, wasPromoted: hasPromoted || fence.state === 'promoted' };
  });
}

/** Last, so that a reset that is cut short leaves the job stopped. */
export async function lift({ storage, retrier }: TargetAccess, roots: JobRoots): Promise<void> {
  await retrier.run('lifting the promotion', () =>
    changeFence(storage, roots, ({ state }) => (state === 'promoted' ? { state: 'open' } : undefined)),
  );
}
