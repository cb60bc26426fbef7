// When a saved walk may go on, and what its end means for the record. No I/O.
import type { Cluster } from '../seaweed/cluster.js';
import type { Store } from '../seaweed/topology.js';
import type { CheckpointRecord, WalkRecord } from './record.js';

/** An entry may be in only one store, so each store is walked, in an order that every run agrees on. */
export function storesToWalk({ stores }: Cluster): (Store | undefined)[] {
  return stores.length > 1 ? stores.toSorted((a, b) => a.signature - b.signature) : [undefined];
}

export type WalkSetting = Pick<WalkRecord, 'positionNs' | 'stores' | 'keepsDeleted'>;

export function beginWalk(record: CheckpointRecord, setting: WalkSetting, beganAtNs: bigint): WalkRecord {
  for (const gap of record.gaps) gap.isInWalk = true;
  return (record.walk = { ...setting, beganAtNs, store: 0, place: [], unfinished: [], compared: 0, extra: 0 });
}

export function dropUnfitWalk(record: CheckpointRecord, now: WalkSetting): void {
  const { walk, firstCopyDone, gaps } = record;
  const fits =
    walk &&
    walk.positionNs <= now.positionNs &&
    walk.stores.join() === now.stores.join() &&
    (now.keepsDeleted || !walk.keepsDeleted);
  if (fits && (!firstCopyDone || gaps.length > 0)) return;
  record.walk = undefined;
  for (const gap of gaps) gap.isInWalk = undefined;
}

/** A gap that lay ahead of the position stays, because the events before it may yet undo the walk's work. */
export function completeWalk(record: CheckpointRecord, { beganAtNs, positionNs }: WalkRecord, isPast: boolean): void {
  Object.assign(record, { firstCopyDone: true, comparedAtNs: beganAtNs, walk: undefined });
  if (record.unchecked && record.unchecked.atNs <= positionNs) record.unchecked = undefined;
  record.gaps = record.gaps.flatMap(({ isInWalk, ...gap }) => {
    if (!isInWalk) return gap;
    return gap.noticedAtNs <= positionNs ? [] : { ...gap, comparedAtPositionNs: isPast ? positionNs : undefined };
  });
}
