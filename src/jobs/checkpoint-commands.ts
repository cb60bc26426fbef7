import type { Checkpoint, Companions } from '../checkpoint/checkpoint.js';
import { dropMendedGaps, newRecord, sourceGaps, storeRecordOf } from '../checkpoint/gaps.js';
import { voided } from '../checkpoint/journal/journal-record.js';
import type { Lease } from '../checkpoint/lease.js';
import { positionOf, skipped } from '../checkpoint/record.js';
import { scopeRecordOf } from '../checkpoint/scope-record.js';
import { type CheckpointView, viewOf } from '../checkpoint/view.js';
import { readSourceTime } from '../log/log-source.js';
import { UsageError } from '../support/errors.js';
import { formatTime, type Moment, timeOf } from '../support/time.js';
import { withUnpromotedPair } from './failover/fence-watch.js';
import type { JobContext, PairOptions } from './options.js';
import { findCheckpoint, leaseOn, type Pair, withPair } from './pair.js';

export function showCheckpoint(options: PairOptions, context: JobContext): Promise<CheckpointView | undefined> {
  return withPair({ ...options, canDoWithoutSource: true }, context, async (pair) => {
    const checkpoint = await findCheckpoint(pair, options.shard);
    const { record } = checkpoint;
    if (record) dropMendedGaps(record, await pair.retrier.run('reading the checkpoint', () => checkpoint.mended()));
    return record && viewOf(record, pair.source.root);
  });
}

export function setCheckpoint(options: PairOptions, context: JobContext, moment: Moment): Promise<CheckpointView> {
  return withUnpromotedPair(options, context, async (pair) => {
    const { source, retrier } = pair;
    const nowNs = await readSourceTime(pair);
    const positionNs = timeOf(moment, nowNs);
    if (positionNs > nowNs)
      throw new UsageError(`${formatTime(positionNs)} is in the future: the source's time is ${formatTime(nowNs)}`);
    return withLease(pair, options, async (checkpoint, lease) => {
      const record = checkpoint.record ?? newRecord(source, scopeRecordOf(options), positionNs, nowNs);
      const reasons = positionNs < nowNs ? sourceGaps(record, source) : [];
      for (const gap of record.gaps) gap.comparedAtPositionNs = undefined;
      if (positionNs < (record.walk?.beganAtNs ?? record.comparedAtNs ?? 0n)) {
        reasons.push('the position was set to before a tree comparison, whose work old events may undo');
      }
      record.gaps.push(...reasons.map((reason) => ({ reason, noticedAtNs: nowNs })));
      if (!checkpoint.record?.firstCopyDone || positionNs > positionOf(record.stores))
        record.unchecked = skipped(positionNs);
      const stores = source.stores.map((store) => storeRecordOf(store, positionNs));
      Object.assign(record, {
        savedAtNs: nowNs,
        firstCopyDone: true,
        stores,
        stoppedByMaxDelete: undefined,
        walk: undefined,
      });
      await retrier.run('saving the checkpoint', () => checkpoint.save(record, lease.owner, companionsOf(checkpoint)));
      return viewOf(record, source.root);
    });
  });
}

export function companionsOf({ keeping, journal }: Checkpoint): Companions {
  return { keeping, journal: voided(journal) };
}

export async function withLease<T>(
  pair: Pair,
  options: PairOptions,
  work: (checkpoint: Checkpoint, lease: Lease) => Promise<T>,
): Promise<T> {
  const checkpoint = await findCheckpoint(pair, options.shard);
  const lease = leaseOn(pair, checkpoint);
  await lease.acquire(false);
  try {
    await pair.retrier.run('reading the checkpoint', () => checkpoint.reload());
    return await work(checkpoint, lease);
  } finally {
    await lease.release();
  }
}
