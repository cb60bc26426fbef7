import { DeleteLimit, FOLLOWER_SPAN_MS } from '../../apply/delete-limit.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { PromotedError } from '../../checkpoint/fence.js';
import { earlierRecords } from '../../checkpoint/inheritance.js';
import { scopeGaps } from '../../checkpoint/gaps.js';
import type { Lease } from '../../checkpoint/lease.js';
import { noteBucketsFolder, positionOf } from '../../checkpoint/record.js';
import { scopeRecordOf } from '../../checkpoint/scope-record.js';
import { JobBusyError, messageOf, ReroutedError } from '../../support/errors.js';
import { usesFastPath } from '../../support/fast-paths.js';
import { Retrier } from '../../support/retry.js';
import { ahead, childController, pause, settlesWithin } from '../../support/waiting.js';
import { CutoverError, FenceWatch } from '../failover/fence-watch.js';
import type { JobContext, SyncOptions } from '../options.js';
import { findCheckpoint, leaseOn, type Pair, pairOf, type Sides, withSides } from '../pair.js';
import { keepingFor } from '../recovery/keeping.js';
import { showPositionInOutage } from '../recovery/target-alone.js';
import { adoptRecoding, refuseEncryptedTarget, refuseForgottenFlag } from '../recoding.js';
import type { SyncResult } from '../results.js';
import { readRoot } from '../roots.js';
import { type JobJournal, pastOf } from './job-journal.js';
import { JobState } from './job-state.js';
import { RewoundError } from './rewind-check.js';
import { Run } from './run.js';
import { findStart } from './start.js';
import { survey, type Survey } from './survey.js';

interface Job {
  readonly pair: Pair;
  readonly options: SyncOptions;
  readonly fence: FenceWatch;
  /** It outlasts a run that begins again. */
  readonly deleteLimit: DeleteLimit | undefined;
  ending(): SyncResult['ending'];
}

/** A job's time under its lease. */
interface Turn extends Job {
  /** That of the latest run. */
  journal?: JobJournal | undefined;
}

const RIVAL_PAUSE_MS = 1000;
/** A one-shot run on a target that keeps restarting must still end. */
const MOST_REWINDS = 10;
/** The last save is not cut short by the stop, but it may not take for ever. */
const LAST_SAVE_MS = 5000;

export async function runSync(options: SyncOptions, context: JobContext): Promise<SyncResult> {
  const stop = childController(context.stop);
  const ending = (): SyncResult['ending'] => (context.stop.aborted ? 'signal' : 'max-duration');
  const { maxDelete, follow } = options;
  const deleteLimit =
    maxDelete === undefined ? undefined : new DeleteLimit(maxDelete, follow ? FOLLOWER_SPAN_MS : Infinity);
  if (options.maxDurationMs !== undefined) void pause(options.maxDurationMs, stop.signal).then(() => stop.abort());
  if (options.follow) void showPositionInOutage(options, { ...context, stop: stop.signal });
  const fence = new FenceWatch(options, stop, options.cutover);
  try {
    return await withSides({ ...options, onTarget: fence.start }, { ...context, stop: stop.signal }, async (sides) => {
      const pairing = pairOf(sides, options);
      if (!usesFastPath('overlapped-start')) await pairing;
      let finding = ahead(findJob(sides, options));
      const pair = await pairing;
      for (; ; finding = findJob(sides, options)) {
        try {
          return await takeTurn({ pair, options, fence, deleteLimit, ending }, await finding);
        } catch (error) {
          if (!(error instanceof JobBusyError || error instanceof ReroutedError) || !options.follow) throw error;
          pair.reporter.warn(error.message);
          pair.progress.troubles.clear();
          pair.progress.lagSeconds = () => undefined;
          await pause(RIVAL_PAUSE_MS, stop.signal);
          stop.signal.throwIfAborted();
        }
      }
    });
  } catch (error) {
    if (stop.signal.reason instanceof PromotedError) throw stop.signal.reason;
    if (!stop.signal.aborted || error !== stop.signal.reason) throw error;
    return { ending: ending(), positionNs: context.progress.positionNs, extra: 0, unresolved: [], gaps: [] };
  } finally {
    stop.abort();
    stop.release();
  }
}

/** A target path that is a file is refused now, and not only after a wait for the lease. */
async function findJob(sides: Sides, { shard }: SyncOptions): Promise<Checkpoint> {
  const [checkpoint] = await Promise.all([findCheckpoint(sides, shard), readRoot(sides, sides.target)]);
  return checkpoint;
}

/** Ends with a CutoverError if a cutover asks for the job. */
async function takeTurn(job: Job, checkpoint: Checkpoint): Promise<SyncResult> {
  const { pair, options, fence } = job;
  const { retrier, targetClock } = pair;
  if (options.dryRun) return runUnderLease(job, checkpoint);
  await fence.awaitCutover(pair, options.follow === true);
  return fence.untilCutover(targetClock, retrier.signal, (signal) =>
    runUnderLease({ ...job, pair: { ...pair, retrier: retrier.withSignal(signal) } }, checkpoint),
  );
}

async function runUnderLease(job: Turn, checkpoint: Checkpoint): Promise<SyncResult> {
  const { pair, options } = job;
  const lease = options.dryRun ? undefined : leaseOn(pair, checkpoint, () => job.fence.check(pair.storage));
  try {
    for (let rewinds = 0; ; rewinds++) {
      try {
        return await runFrom(
          job,
          checkpoint,
          lease,
          await survey(pair, options, checkpoint, rewinds ? undefined : lease, job.fence),
          rewinds > 0,
        );
      } catch (error) {
        if (!(error instanceof RewoundError) || (!options.follow && rewinds >= MOST_REWINDS)) throw error;
        pair.reporter.warn(error.message);
        pair.progress.troubles.clear();
      }
    }
  } finally {
    await Promise.all([lease?.release(), job.journal && settlesWithin(LAST_SAVE_MS, job.journal.cleaned)]);
  }
}

async function runFrom(
  job: Turn,
  checkpoint: Checkpoint,
  lease: Lease | undefined,
  found: Survey,
  isRewound: boolean,
): Promise<SyncResult> {
  const { pair, options, deleteLimit, ending } = job;
  const { retrier, source, target } = pair;
  const rerouted = childController(source.rerouted, target.rerouted);
  try {
    const earlier = earlierRecords(checkpoint, found.previous);
    refuseForgottenFlag(options, earlier);
    if (!checkpoint.record) await (found.sampling ?? refuseEncryptedTarget(pair, options));
    const savedNs = checkpoint.record && positionOf(checkpoint.record.stores);
    const { record, isNow, gaps } = await findStart(pair, options, checkpoint, found);
    // Another store of the target might lack the last writes, and would have to be compared.
    target.prefer(record.targetStore);
    noteBucketsFolder(record, source.configuration.dirBuckets);
    const keeping = await keepingFor(pair, options, checkpoint, record);
    const past = pastOf(checkpoint, found.previous, { isMoved: positionOf(record.stores) !== savedNs, isRewound });
    const state = new JobState(pair, options, record, checkpoint, lease, keeping, past);
    job.journal = state.journal;
    const growth = [
      ...scopeGaps(record, scopeRecordOf(options), source),
      ...adoptRecoding(pair, options, record, earlier.length > 0),
    ];
    // A first copy that is still to be made covers the new scope anyway.
    if (growth.length > 0) record.walk = undefined;
    for (const reason of [...gaps, ...(record.firstCopyDone ? growth : [])]) state.noteGap(reason);
    const run = new Run(pair, options, state, { lease, deleteLimit, startsNow: isNow });
    const save = (): Promise<void> =>
      new Retrier(Math.min(LAST_SAVE_MS, retrier.limitMs), childController().signal).run('saving the checkpoint', () =>
        state.save(),
      );
    try {
      await run.run(found.prefetchedRoots);
    } catch (error) {
      rerouted.signal.throwIfAborted();
      const isFenced = error instanceof PromotedError || error instanceof CutoverError;
      const isStop = retrier.signal.aborted && error === retrier.signal.reason && !isFenced;
      // What is not saved is replayed, so this failure must not hide the first.
      if (!lease?.lost.aborted && !(error instanceof RewoundError))
        await save().catch((failure: unknown) => pair.reporter.warn(messageOf(failure)));
      if (isStop) return run.result(ending());
      throw error;
    }
    rerouted.signal.throwIfAborted();
    await save();
    return run.result('finished');
  } finally {
    rerouted.release();
  }
}
