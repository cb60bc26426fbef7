// Where a run starts: from its own record, another shard count's, a given moment, or a first copy.
import { DeleteLimitError } from '../../apply/delete-limit.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { identityChange, newRecord, restartsAfter } from '../../checkpoint/gaps.js';
import { catchUpWithOtherSplits, inheritedRecord } from '../../checkpoint/inheritance.js';
import { type CheckpointRecord, positionOf, type ScopeRecord, skipped } from '../../checkpoint/record.js';
import { mayHaveGrown, scopeRecordOf } from '../../checkpoint/scope-record.js';
import { logHasEvent } from '../../log/log-scan.js';
import { readSourceTime } from '../../log/log-source.js';
import { policyOf } from '../../plan/policy.js';
import { formatAddress } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import { earlier, formatTime, msToNs, timeOf } from '../../support/time.js';
import { childController, pause } from '../../support/waiting.js';
import { findOppositeJobs, type OppositeJob } from '../opposite-jobs.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { missingRootError, readRoot, RootGoneError } from '../roots.js';
import { refuseReversal, refuseRevival } from './reversal-guard.js';
import { seedTimeNs } from './seed-time.js';
import type { Survey } from './survey.js';

export interface Start {
  readonly record: CheckpointRecord;
  /** The position is this very moment, so the log need not reach back. */
  readonly isNow: boolean;
  readonly gaps: readonly string[];
}

const HISTORY_SEARCH_MS = 5000;
const ROOT_POLL_MS = 500;

export async function findStart(
  pair: Pair,
  options: SyncOptions,
  checkpoint: Checkpoint,
  survey: Survey,
): Promise<Start> {
  const { source, target, retrier, reporter } = pair;
  const { isUnused } = checkpoint;
  const { previous, prefetchedRoots } = survey;
  const inherited = inheritedRecord(checkpoint, previous);
  if (inherited) reporter.info('the number of shards has changed: going on from the slowest of the earlier ones');
  if (checkpoint.record) catchUpWithOtherSplits(checkpoint.record, previous);
  const known = checkpoint.record ?? inherited;
  const ours = known?.firstCopyDone ? positionOf(known.stores) : undefined;
  const given = await retrier.run('reading the start position', async () =>
    options.hooks?.startPosition?.(source, target, { isNew: isUnused && !known, positionNs: ours }),
  );
  const hooked = given?.timeNs;
  // Two-way sync settles each conflict by itself, and a position that is taken over needs no comparison.
  const isGuarded = !options.targetIsNewer && hooked === undefined;
  if (known) {
    if (options.since)
      reporter.warn('--since is ignored, because the job has a checkpoint: "weedsync checkpoint set" moves that');
    if (isGuarded) await refuseRevival(pair, known);
    liftDeleteStop(known, options);
    if (checkpoint.journal?.keepsDeleted && !options.keepDeleted)
      known.unchecked = { reason: 'earlier runs had --keep-deleted', atNs: positionOf(known.stores) + 1n };
    if (hooked !== undefined && hooked !== ours) {
      known.firstCopyDone = true;
      if (ours === undefined || hooked > ours) known.unchecked = skipped(hooked);
      for (const store of known.stores) store.positionNs = store.lastEventNs = hooked;
    }
    // A job that began in the past, and now walks the present, replays events that an earlier crash may have cut short.
    const positionNs = positionOf(known.stores);
    const replaysPast = !known.firstCopyDone && positionNs < known.beganAtNs;
    return { record: known, isNow: false, gaps: replaysPast ? restartsAfter(source, positionNs) : [] };
  }

  const scope = scopeRecordOf(options);
  const { predecessor } = previous;
  const isFresh = (await prefetchedRoots()) !== undefined;
  if (!isFresh) await awaitRoot(pair, options);
  // After the root was seen, so that it is older than the job.
  const nowNs = await readSourceTime(pair);
  if (predecessor?.firstCopyDone) {
    const record = {
      ...newRecord(source, scope, earlier(positionOf(predecessor.stores), nowNs), nowNs),
      firstCopyDone: true,
    };
    const reason = identityChange(
      formatAddress(source.filer.address),
      predecessor.stores[0]?.signature ?? 0,
      source.configuration.signature,
    );
    return { record, isNow: false, gaps: [reason] };
  }
  const opposites = isGuarded ? await ((isFresh && survey.opposites) || findOppositeJobs(pair)) : [];
  await refuseReversal(pair, opposites);
  const sinceNs = hooked ?? (options.since && timeOf(options.since, nowNs));
  if (sinceNs !== undefined) {
    if (sinceNs > nowNs)
      throw new UsageError(
        `the start, ${formatTime(sinceNs)}, is in the future: the source's time is ${formatTime(nowNs)}`,
      );
    // The root guard protects the other program's copy too.
    const beganAtNs = given?.isTakenOver ? sinceNs : nowNs;
    const record = {
      ...newRecord(source, scope, sinceNs, nowNs),
      beganAtNs,
      firstCopyDone: true,
      unchecked: skipped(sinceNs),
    };
    return { record, isNow: false, gaps: [] };
  }
  const isNow = !policyOf(options).isPast;
  // After a job in either direction, the two logs no longer part where the disks were copied.
  if (isUnused && opposites.length === 0 && target.copyTag && source.root === target.root && !options.targetIsNewer) {
    reporter.info("one cluster was made from the other's disks: catching up with the changes since then");
    const seedNs = await retrier.run('comparing the two logs', () => seedTimeNs(source, target));
    return { record: newRecord(source, scope, isNow ? seedNs : 0n, nowNs), isNow: false, gaps: [] };
  }
  // Only the log knows a past state. The walk then adds what is older than the log.
  const momentNs = earlier(options.until ? timeOf(options.until, nowNs) : nowNs, nowNs - msToNs(options.delayMs ?? 0));
  const gaps = isNow ? [] : restartsAfter(source, momentNs);
  const equalAtNs = equalAtNsOf(pair, opposites, scope);
  return { record: { ...newRecord(source, scope, isNow ? nowNs : 0n, nowNs), equalAtNs }, isNow, gaps };
}

/** For a fail-back: the position of the promoted job, if that had copied all that this one covers. */
function equalAtNsOf(
  { source, target }: Pair,
  opposites: readonly OppositeJob[],
  scope: ScopeRecord,
): bigint | undefined {
  const shards = opposites.filter(({ from, to }) => from === target.root && to === source.root);
  const isWhole = ({ record }: OppositeJob): boolean =>
    record.promotedAtNs !== undefined &&
    record.firstCopyDone &&
    record.gaps.length + record.unresolved.length === 0 &&
    !record.unchecked &&
    record.addedTtlAtNs === undefined &&
    !mayHaveGrown(record.scope, scope);
  const isKnown = shards.length === shards[0]?.shard.count && shards.every(isWhole);
  return isKnown ? positionOf(shards.flatMap(({ record }) => record.stores)) : undefined;
}

function liftDeleteStop(record: CheckpointRecord, { maxDelete }: SyncOptions): void {
  const limit = record.stoppedByMaxDelete;
  if (limit !== undefined && maxDelete !== undefined && maxDelete <= limit) {
    throw new DeleteLimitError(limit, `an earlier run reached its limit of ${limit}`);
  }
  record.stoppedByMaxDelete = undefined;
}

/** For a job that has never run. */
async function awaitRoot(pair: Pair, options: SyncOptions): Promise<void> {
  const { source, reporter, retrier, progress } = pair;
  if (await readRoot(pair, source)) return;
  if (!options.follow) {
    if (!(await hasHistory(pair, options))) throw missingRootError(source);
    // Its history may be that it was made just now.
    if (options.allowRootRemoval || options.until || (await readRoot(pair, source))) return;
    throw new RootGoneError(source.root);
  }
  const message = `the source path ${source.root} does not exist`;
  reporter.warn(`${message}: waiting for it`);
  progress.troubles.set('the source path', message);
  do {
    await pause(ROOT_POLL_MS, retrier.signal);
    retrier.signal.throwIfAborted();
  } while (!(await readRoot(pair, source)));
  progress.troubles.delete('the source path');
}

/** A mistyped path is the likelier cause, so a long log is not read to its end. */
async function hasHistory(pair: Pair, { directRead }: SyncOptions): Promise<boolean> {
  const { scope, retrier } = pair;
  const search = childController(retrier.signal);
  const timer = setTimeout(() => search.abort(), HISTORY_SEARCH_MS);
  try {
    return await logHasEvent(pair, {
      sinceNs: 0n,
      untilNs: await readSourceTime(pair),
      directRead,
      signal: search.signal,
      wants: ({ before, after }) => [before, after].some((entry) => entry && scope.relative(entry.path) !== undefined),
    });
  } catch (error) {
    if (!search.signal.aborted || retrier.signal.aborted) throw error;
    return false;
  } finally {
    clearTimeout(timer);
    search.release();
  }
}
