import type { Lease } from '../../checkpoint/lease.js';
import type { CheckpointRecord } from '../../checkpoint/record.js';
import { scopeGaps } from '../../checkpoint/gaps.js';
import { scopeRecordOf } from '../../checkpoint/scope-record.js';
import { JobBusyError, messageOf } from '../../support/errors.js';
import { Retrier } from '../../support/retry.js';
import { later, nsToMs } from '../../support/time.js';
import { childController, pause } from '../../support/waiting.js';
import type { JobContext, SyncOptions } from '../options.js';
import { findCheckpoint, leaseOn, type Pair, withPair } from '../pair.js';
import { keepingFor } from '../recovery/keeping.js';
import { showPositionInOutage } from '../recovery/target-alone.js';
import { adoptRecoding, refuseForgottenFlag } from '../recoding.js';
import type { SyncResult } from '../results.js';
import { readRoot } from '../roots.js';
import { JobState } from './job-state.js';
import { Run } from './run.js';
import { findStart } from './start.js';

/** The last save is not cut short by the stop, but it may not take for ever. */
const RIVAL_PAUSE_MS = 1000;
const LAST_SAVE_MS = 5000;

export async function runSync(options: SyncOptions, context: JobContext): Promise<SyncResult> {
  const stop = childController(context.stop);
  const ending = (): SyncResult['ending'] => (context.stop.aborted ? 'signal' : 'max-duration');
  if (options.maxDurationMs !== undefined) void pause(options.maxDurationMs, stop.signal).then(() => stop.abort());
  if (options.follow) void showPositionInOutage(options, { ...context, stop: stop.signal });
  try {
    return await withPair(options, { ...context, stop: stop.signal }, async (pair) => {
      for (;;) {
        try {
          return await runUnderLease(pair, options, ending);
        } catch (error) {
          if (!(error instanceof JobBusyError) || !options.follow) throw error;
          pair.reporter.warn(error.message);
          pair.progress.troubles.clear();
          pair.progress.lagSeconds = () => undefined;
          await pause(RIVAL_PAUSE_MS, stop.signal);
          stop.signal.throwIfAborted();
        }
      }
    });
  } catch (error) {
    if (!stop.signal.aborted || error !== stop.signal.reason) throw error;
    return { ending: ending(), positionNs: context.progress.positionNs, extra: 0, unresolved: [], gaps: [] };
  } finally {
    stop.abort();
    stop.release();
  }
}

async function runUnderLease(
  pair: Pair,
  options: SyncOptions,
  ending: () => SyncResult['ending'],
): Promise<SyncResult> {
  const { retrier, source, target } = pair;
  const [checkpoint] = await Promise.all([findCheckpoint(pair, options.shard), readRoot(pair, target)]);
  const lease = options.dryRun ? undefined : leaseOn(pair, checkpoint);
  const hasWaited = await lease?.acquire(options.follow === true);
  try {
    const read = (isStale: boolean): Promise<void> =>
      retrier.run('reading the checkpoint', async () => {
        if (isStale) await Promise.all([source.rediscover(), target.rediscover()]);
        await checkpoint.reload();
      });
    await read(hasWaited === true);
    // A source store may have come back during the wait, and the record may lie at its key alone.
    if (
      hasWaited &&
      checkpoint.isUnused &&
      (await retrier.run('reading the checkpoint', () => checkpoint.liesElsewhere()))
    )
      throw new JobBusyError("the job's checkpoint came into view while this run waited for the lease");
    if (await outlastRunner(pair, lease, checkpoint.record)) await read(true);
    const hasRun = await refuseForgottenFlag(pair, options, checkpoint);
    const { record, isNow, gaps } = await findStart(pair, options, checkpoint);
    // Another store of the target might lack the last writes, and would have to be compared.
    target.prefer(record.targetStore);
    const keeping = await keepingFor(pair, options, checkpoint, record);
    const state = new JobState(pair, options, record, checkpoint, lease, keeping);
    const growth = [
      ...scopeGaps(record, scopeRecordOf(options), source),
      ...adoptRecoding(pair, options, record, hasRun),
    ];
    // A first copy that is still to be made covers the new scope anyway.
    if (growth.length > 0) record.walk = undefined;
    for (const reason of [...gaps, ...(record.firstCopyDone ? growth : [])]) state.noteGap(reason);
    const run = new Run(pair, options, state, lease, isNow);
    const save = (): Promise<void> =>
      new Retrier(Math.min(LAST_SAVE_MS, retrier.limitMs), childController().signal).run('saving the checkpoint', () =>
        state.save(),
      );
    try {
      await run.run();
    } catch (error) {
      const isStop = retrier.signal.aborted && error === retrier.signal.reason;
      // What is not saved is replayed, so this failure must not hide the first.
      if (!lease?.lost.aborted) await save().catch((failure: unknown) => pair.reporter.warn(messageOf(failure)));
      if (isStop) return run.result(ending());
      throw error;
    }
    await save();
    return run.result('finished');
  } finally {
    await lease?.release();
  }
}

async function outlastRunner(
  { target, clock, targetClock }: Pair,
  lease: Lease | undefined,
  record: CheckpointRecord | undefined,
): Promise<boolean> {
  if (!lease || !record) return false;
  const restartedNs = target.stores.map(({ startedAtNs = 0n }) => startedAtNs).reduce(later, 0n);
  return lease.outlastRunner(nsToMs(clock.nowNs - record.savedAtNs), nsToMs(targetClock.nowNs - restartedNs));
}
