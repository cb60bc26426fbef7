// What a target knows of its jobs, for when their source does not answer.
import { writesTo } from '../../backup/range.js';
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { dropMendedGaps } from '../../checkpoint/gaps.js';
import type { ListedJob } from '../../checkpoint/job-list.js';
import { Keys, WHOLE_JOB } from '../../checkpoint/keys.js';
import { servicesOn, storageOn } from '../../checkpoint/storage.js';
import { isSuperseded } from '../../checkpoint/succession.js';
import { type CheckpointView, viewOf } from '../../checkpoint/view.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { RunFailedError, ServerError } from '../../support/errors.js';
import { pause } from '../../support/waiting.js';
import { createRetrier, withCluster } from '../connect.js';
import type { JobContext, PairOptions, Side } from '../options.js';
import { recordedJobOf, wasAt } from './former-jobs.js';

export interface SavedJob extends ListedJob {
  /** Undefined after a reset. */
  readonly checkpoint: CheckpointView | undefined;
  readonly runner: string | undefined;
  readonly backupFolder: string | undefined;
  /** The target's time. */
  readonly nowNs: bigint;
}

/** A source that is up answers sooner than this. */
const OUTAGE_MS = 500;

export function listSavedJobs(side: Side, retryForMs: number | undefined, context: JobContext): Promise<SavedJob[]> {
  const retrier = createRetrier({ retryForMs }, context);
  return withCluster('target', side, retrier, ({ cluster, clock }) =>
    retrier.run('reading the checkpoints', async () => {
      const checkpoints = await Checkpoint.listedIn(servicesOn(cluster), (job) => writesTo(job, cluster.root));
      const all = checkpoints.map(recordedJobOf);
      const current = checkpoints.filter((job) => !job.isRetired && !isSuperseded(recordedJobOf(job), all));
      return Promise.all(current.map((checkpoint) => describe(checkpoint, clock.nowNs)));
    }),
  );
}

/** For a command that has failed to reach both clusters. Throws that failure again, unless the target has the job. */
export async function savedJobAfter(failure: unknown, options: PairOptions, context: JobContext): Promise<SavedJob> {
  const cause = sourceFailureOf(failure);
  if (!cause) throw failure;
  const job = await findSavedJob(options, context).catch((error: unknown) => {
    throw error instanceof ServerError ? failure : error;
  });
  if (job) return job;
  throw unknownJobError(cause);
}

/** Undefined unless the failure is that the source does not answer. */
export function sourceFailureOf(failure: unknown): ServerError | undefined {
  const cause = failure instanceof RunFailedError ? failure.cause : failure;
  return cause instanceof ServerError && cause.fault !== 'denied' && /\bsource\b/.test(cause.message)
    ? cause
    : undefined;
}

export function unknownJobError(cause: ServerError): ServerError {
  const advice =
    'the target has no checkpoint under that address and those paths: "weedsync status TARGET" lists its jobs';
  return new ServerError(cause.fault, `${cause.message}; ${advice}`);
}

/** For a follower. Never rejects, because the follower's own connection reports whatever is wrong. */
export async function showPositionInOutage(options: PairOptions, context: JobContext): Promise<void> {
  const { progress, stop } = context;
  const isWaiting = (): boolean =>
    !stop.aborted && progress.phase === 'connecting' && progress.positionNs === undefined;
  for (let waitMs = OUTAGE_MS; isWaiting(); waitMs = Math.min(2 * waitMs, 30_000)) {
    await pause(waitMs, stop);
    const job = isWaiting() ? await findSavedJob(options, context).catch(() => undefined) : undefined;
    if (job && isWaiting()) progress.positionNs = job.checkpoint?.positionNs;
  }
}

function findSavedJob(options: PairOptions, context: JobContext): Promise<SavedJob | undefined> {
  const retrier = createRetrier({ retryForMs: options.retryForMs }, context);
  return withCluster('target', options.target, retrier, ({ cluster, clock }) =>
    retrier.run('reading the checkpoint', async () => {
      const checkpoint = await findByAddress(cluster, options);
      return checkpoint && describe(checkpoint, clock.nowNs);
    }),
  );
}

/** A job's key needs the source's signature, which only the source can tell. So the job is found by address. */
async function findByAddress(target: Cluster, options: PairOptions): Promise<Checkpoint | undefined> {
  const { source, shard = WHOLE_JOB } = options;
  const { endpoint } = source;
  const storage = storageOn(target, new Keys({ root: endpoint.path, endpoint, stores: [] }, target.root));
  const exact = await Checkpoint.atAddress(storage, shard);
  if (exact) return exact;
  const checkpoints = await Checkpoint.listedIn(
    storage,
    ({ sourceRoot, targetRoot, shard: { index, count } }) =>
      sourceRoot === endpoint.path && targetRoot === target.root && index === shard.index && count === shard.count,
  );
  // The job that was listed last is the last to have had that address.
  return checkpoints.findLast((checkpoint) => wasAt(endpoint, checkpoint));
}

async function describe(checkpoint: Checkpoint, nowNs: bigint): Promise<SavedJob> {
  const { record, listing, keeping } = checkpoint;
  const [runner, mended] = await Promise.all([checkpoint.runner(), checkpoint.mended()]);
  if (record) dropMendedGaps(record, mended);
  const view = record && viewOf(record, listing.sourceRoot);
  return { ...listing, checkpoint: view, runner, backupFolder: keeping?.folder, nowNs };
}
