// When the number of shards changes, a new shard goes on from the slowest of the old ones.
// A first copy alone would miss what the source deleted in between.
import { earlier } from '../support/time.js';
import type { Checkpoint } from './checkpoint.js';
import { type CheckpointRecord, positionOf, type StoreRecord } from './record.js';
import { commonScope } from './scope-record.js';

export async function inheritedRecord(checkpoint: Checkpoint): Promise<CheckpointRecord | undefined> {
  const others = (await checkpoint.families()).filter((shards) => shards.length !== checkpoint.shard.count);
  const records = others.flatMap((shards) => combine(shards.map(({ record }) => record)) ?? []);
  // A split of which only some shards have run says nothing of the others' deletes, however recent it is.
  const whole = records.filter(({ firstCopyDone }) => firstCopyDone);
  return (whole.length > 0 ? whole : records).sort((a, b) => Number(positionOf(b.stores) - positionOf(a.stores)))[0];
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
