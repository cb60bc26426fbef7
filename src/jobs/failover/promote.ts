// The fail-over: stops the jobs that write to a path for good, and finishes what they have journalled.
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { changeFence, type Fence, haveSameRoots, type JobRoots } from '../../checkpoint/fence.js';
import type { ListedJob } from '../../checkpoint/job-list.js';
import type { ScopeRecord } from '../../checkpoint/record.js';
import { readRepairNotes } from '../../checkpoint/repair-notes.js';
import { servicesOn } from '../../checkpoint/storage.js';
import { isSuperseded } from '../../checkpoint/succession.js';
import type { Cluster } from '../../seaweed/cluster.js';
import type { Retrier } from '../../support/retry.js';
import { earlier } from '../../support/time.js';
import { settleAll } from '../../support/waiting.js';
import { type Connection, createRetrier, withCluster } from '../connect.js';
import type { JobContext, Side } from '../options.js';
import { coveredJobs } from './covered-jobs.js';
import { HeldJob } from './held-job.js';
import { judge, type Verdict } from './judgement.js';

export interface PromoteOptions {
  readonly target: Side;
  readonly dryRun?: boolean;
  readonly retryForMs?: number;
}

/** One for each shard. */
export interface PromotedJob extends ListedJob, Verdict {
  /** How many entries its journal still wrote or removed. */
  readonly changes: number;
  /** Unset if it has no checkpoint. */
  readonly scope: ScopeRecord | undefined;
}

export interface PromoteResult {
  readonly jobs: readonly PromotedJob[];
  /** The earliest of the jobs' moments. Undefined if no first copy is done. */
  readonly momentNs: bigint | undefined;
  /** True if no job has a doubt: each lane is as the source had it at the lane's moment. */
  readonly isExact: boolean;
  /** The target's time. */
  readonly nowNs: bigint;
}

/** `findJobs` is one attempt. By default it gives every job that writes at or below the target's path. */
export function promote(
  options: PromoteOptions,
  context: JobContext,
  findJobs: (target: Cluster) => Promise<Checkpoint[]> = coveredJobs,
): Promise<PromoteResult> {
  const retrier = createRetrier(options, context);
  return withCluster('target', options.target, retrier, async (connection) => {
    const { cluster, clock } = connection;
    const list = async (): Promise<ListedJob[]> =>
      (await retrier.run('reading the checkpoints', () => findJobs(cluster))).map(({ listing }) => listing);
    const fence = async (roots: JobRoots): Promise<bigint> =>
      options.dryRun ? clock.nowNs : raiseFence(connection, roots, retrier);
    await settleAll(distinctRoots(await list()).map(fence));
    // Listed again, because a shard may have begun before the fence was up.
    const listed = await list();
    const promoting = distinctRoots(listed).map(async (roots) => {
      const shards = listed.filter((job) => haveSameRoots(job, roots));
      return promoteShards(shards, await fence(roots), { options, context, cluster, retrier });
    });
    const jobs = (await settleAll(promoting)).flat();
    const moments = jobs.flatMap(({ momentNs }) => momentNs ?? []);
    return {
      jobs,
      momentNs: moments.length > 0 ? moments.reduce(earlier) : undefined,
      isExact: jobs.every(({ doubts }) => doubts.length === 0),
      nowNs: clock.nowNs,
    };
  });
}

function distinctRoots(jobs: readonly JobRoots[]): JobRoots[] {
  return jobs.filter((job, index) => jobs.findIndex((other) => haveSameRoots(job, other)) === index);
}

/** Gives the time of the first `promote`. */
async function raiseFence({ cluster, clock }: Connection, roots: JobRoots, retrier: Retrier): Promise<bigint> {
  const raised: Fence = { state: 'promoted', atNs: clock.nowNs };
  const fence = await retrier.run("stopping the job's runners", () =>
    changeFence(servicesOn(cluster), roots, ({ state }) => (state === 'promoted' ? undefined : raised)),
  );
  return fence.state === 'promoted' ? fence.atNs : raised.atNs;
}

interface Promotion {
  readonly options: PromoteOptions;
  readonly context: JobContext;
  readonly cluster: Cluster;
  readonly retrier: Retrier;
}

async function promoteShards(
  shards: readonly ListedJob[],
  atNs: bigint,
  { options, context, cluster, retrier }: Promotion,
): Promise<PromotedJob[]> {
  const opening = shards.map((job) => HeldJob.open(options.target, job, retrier, context));
  try {
    const held = await settleAll(opening);
    // Which record is the latest is known only once no runner is left.
    if (!options.dryRun) await settleAll(held.map((job) => job.take()));
    const before = held.map(({ facts }) => facts);
    const finished = await settleAll(held.map((job) => job.finish(isSuperseded(job.facts, before), atNs)));
    const repairs = await retrier.run('reading the checkpoints', () => readRepairNotes(servicesOn(cluster)));
    return finished
      .map((job, index) => ({
        ...(shards[index] as ListedJob),
        ...judge(job, finished, repairs),
        changes: job.changes,
        scope: job.record?.scope,
      }))
      .sort((a, b) => a.shard.count - b.shard.count || a.shard.index - b.shard.index);
  } finally {
    await Promise.allSettled(opening.map(async (job) => (await job).close()));
  }
}
