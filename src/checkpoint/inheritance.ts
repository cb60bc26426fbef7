// When the number of shards changes, a new shard goes on from the slowest of the old ones.
// A first copy alone would miss what the source deleted in between.
import { earlier, later } from '../support/time.js';
import { ahead } from '../support/waiting.js';
import type { Checkpoint } from './checkpoint.js';
import { type CheckpointRecord, positionOf, type StoreRecord } from './record.js';
import { commonScope } from './scope-record.js';

/** What a job that has never run may go on from. */
export interface PreviousCheckpoints {
  /** Every way in which the job has been split, each as all its shards. */
  readonly families: readonly (readonly Checkpoint[])[];
  /** The record of a source that had this address before, with another identity. */
  readonly predecessor?: CheckpointRecord;
}

/** A job that has run, or was reset, has only the other ways in which it was split. One attempt. */
export async function previousCheckpointsOf(checkpoint: Checkpoint): Promise<PreviousCheckpoints> {
  if (!checkpoint.isUnused) return { families: await checkpoint.families(checkpoint.shard.count) };
  const [families, predecessor] = await Promise.all([checkpoint.families(), checkpoint.predecessor()]);
  return { families, predecessor };
}

/** Reloads the checkpoint, and gives the previous checkpoints of what it then holds. One attempt. */
export async function reloadWithPrevious(checkpoint: Checkpoint): Promise<PreviousCheckpoints> {
  const wasUnused = checkpoint.isUnused;
  const previous = ahead(previousCheckpointsOf(checkpoint));
  await checkpoint.reload();
  return checkpoint.isUnused === wasUnused ? previous : previousCheckpointsOf(checkpoint);
}

/** The job's own record, or else those of its previous checkpoints. */
export function earlierRecords(
  { record, isUnused }: Checkpoint,
  { families, predecessor }: PreviousCheckpoints,
): CheckpointRecord[] {
  if (!isUnused) return record ? [record] : [];
  return [record, ...families.flat().map((shard) => shard.record), predecessor].filter((each) => each !== undefined);
}

export function inheritedRecord(
  { shard, isUnused }: Checkpoint,
  { families }: PreviousCheckpoints,
): CheckpointRecord | undefined {
  if (!isUnused) return undefined;
  const others = families.filter((shards) => shards.length !== shard.count);
  const records = others.flatMap((shards) => combine(shards.map(({ record }) => record)) ?? []);
  // A split of which only some shards have run says nothing of the others' deletes, however recent it is.
  const whole = records.filter(({ firstCopyDone }) => firstCopyDone);
  return (whole.length > 0 ? whole : records).sort((a, b) => Number(positionOf(b.stores) - positionOf(a.stores)))[0];
}

/**
 * For a job that returns to a number of shards that it had before. The splits that ran in between began at the slowest
 * shard's position, and may have been stopped while they replayed what a faster one had done. That one must go back too.
 */
export function catchUpWithOtherSplits(record: CheckpointRecord, previous: PreviousCheckpoints): void {
  const since = laterSplits(record, previous);
  for (const other of since.flatMap(({ stores }) => stores)) {
    const own = record.stores.find(({ signature }) => signature === other.signature);
    if (own && other.positionNs < own.positionNs)
      Object.assign(own, { positionNs: other.positionNs, lastEventNs: other.lastEventNs });
  }
  // A gap that they left open may be one that this shard's own comparison had mended before the replay.
  const gaps = since.flatMap(({ gaps }) => gaps.map(({ reason, noticedAtNs }) => ({ reason, noticedAtNs })));
  record.gaps.push(...new Map(gaps.map((gap) => [gap.reason, gap])).values());
}

/** The records that shards of another count have saved since this one. */
export function laterSplits({ savedAtNs }: CheckpointRecord, { families }: PreviousCheckpoints): CheckpointRecord[] {
  return families.flat().flatMap(({ record }) => (record && record.savedAtNs > savedAtNs ? record : []));
}

function combine(shards: readonly (CheckpointRecord | undefined)[]): CheckpointRecord | undefined {
  const records = shards.filter((record) => record !== undefined);
  const [first] = records;
  if (!first) return undefined;
  const scope = commonScope(records.map((record) => record.scope));
  const limits = records.flatMap(({ stoppedByMaxDelete }) => stoppedByMaxDelete ?? []);
  const slowest = new Map<number, StoreRecord>();
  for (const store of records.flatMap(({ stores }) => stores)) {
    if (store.positionNs <= (slowest.get(store.signature) ?? store).positionNs) slowest.set(store.signature, store);
  }
  const missed = records.flatMap(({ missedDeletes }) => missedDeletes ?? []);
  const comparisons = records.flatMap(({ comparedAtNs }) => comparedAtNs ?? []).sort((a, b) => Number(b - a));
  return {
    ...first,
    beganAtNs: records.map(({ beganAtNs }) => beganAtNs).reduce(earlier),
    firstCopyDone: scope !== undefined && shards.every((record) => record?.firstCopyDone),
    stores: [...slowest.values()],
    scope: scope ?? first.scope,
    gaps: records.flatMap(({ gaps }) => gaps.map((gap) => ({ ...gap, comparedAtPositionNs: undefined }))),
    comparedAtNs: comparisons[0],
    unchecked: records.find(({ unchecked }) => unchecked)?.unchecked,
    addedTtlAtNs: records.map(({ addedTtlAtNs = 0n }) => addedTtlAtNs).reduce(later) || undefined,
    unresolved: records.flatMap(({ unresolved }) => unresolved),
    leftovers: records.flatMap(({ leftovers }) => leftovers),
    walk: undefined,
    missedDeletes:
      missed.length > 0
        ? {
            listed: missed.flatMap(({ listed }) => listed),
            unlisted: missed.reduce((sum, { unlisted }) => sum + unlisted, 0),
          }
        : undefined,
    links: records.flatMap(({ links = [] }) => links),
    stoppedByMaxDelete: limits.length > 0 ? Math.max(...limits) : undefined,
  };
}
