// Finds gaps by comparing the clusters, as they are now, with what a record says of them. No I/O.
import type { Cluster } from '../seaweed/cluster.js';
import { formatAddress } from '../seaweed/endpoint.js';
import { createdAtNs } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { Store } from '../seaweed/topology.js';
import { areNested } from '../support/paths.js';
import { earlier, formatTime, later } from '../support/time.js';
import type { Mended } from './checkpoint.js';
import {
  type CheckpointRecord,
  type Gap,
  type MissedDeletesRecord,
  positionOf,
  type ScopeRecord,
  type StoreRecord,
} from './record.js';
import { keepsMeaning, mayHaveGrown } from './scope-record.js';

export function newRecord(source: Cluster, scope: ScopeRecord, positionNs: bigint, nowNs: bigint): CheckpointRecord {
  return {
    savedAtNs: nowNs,
    beganAtNs: nowNs,
    readFromNs: positionNs,
    firstCopyDone: false,
    stores: source.stores.map((store) => storeRecordOf(store, positionNs)),
    scope,
    gaps: [],
    unresolved: [],
    leftovers: [],
    targetRootSeen: false,
  };
}

export function storeRecordOf({ signature, filers, processes, startedAtNs }: Store, positionNs: bigint): StoreRecord {
  const addresses = filers.map(({ address }) => formatAddress(address));
  return { signature, filers: addresses, processes, startedAtNs, positionNs, lastEventNs: positionNs };
}

/** Brings the record's stores up to date, and says why the log may lack events. */
export function sourceGaps(record: CheckpointRecord, source: Cluster): string[] {
  const reasons: string[] = [];
  const oldestNs = positionOf(record.stores);
  const absent = absentStores(record, source);
  for (const store of source.stores) {
    const now = storeRecordOf(store, oldestNs);
    const known = record.stores.find(({ signature }) => signature === store.signature);
    const name = now.filers[0] ?? '';
    if (known) {
      const restarts = restartsSince(record, known, now);
      reasons.push(...restarts);
      // A filer that was alone for a moment has streamed only its own events since.
      if ((known.processes === 1 || restarts.length > 0) && now.processes > 1 && now.startedAtNs !== undefined)
        known.rereadFromNs ??= later(record.beganAtNs, now.startedAtNs);
      Object.assign(known, { filers: now.filers, processes: now.processes });
      if (now.startedAtNs !== undefined) known.startedAtNs = later(known.startedAtNs ?? 0n, now.startedAtNs);
      continue;
    }
    const replaced = absent.find(({ filers }) => filers.some((address) => now.filers.includes(address)));
    // The job has read none of this store's log, and a comparison would only name the deletes that are in it.
    if (!replaced) now.positionNs = now.lastEventNs = earlier(oldestNs, record.readFromNs ?? record.beganAtNs);
    record.stores = [...record.stores.filter((other) => other !== replaced), now];
    reasons.push(
      replaced
        ? identityChange(name, replaced.signature, store.signature)
        : `source filer ${name} has a store that this job has not read before`,
    );
  }
  return reasons;
}

/** Whether `sourceGaps` would find a restart in these stores. */
export function hasRestarts(record: CheckpointRecord, stores: readonly Store[]): boolean {
  return stores.some((store) => {
    const known = record.stores.find(({ signature }) => signature === store.signature);
    return known !== undefined && restartsSince(record, known, storeRecordOf(store, 0n)).length > 0;
  });
}

/** The restarts that are gaps for a job that begins at a past moment, and relies on the log from there. */
export function restartsAfter({ stores }: Cluster, momentNs: bigint): string[] {
  return stores.flatMap((store) => {
    const now = storeRecordOf(store, momentNs);
    return restartsOf({ ...now, startedAtNs: momentNs }, now, now.filers[0] ?? '');
  });
}

export function identityChange(name: string, before: number, now: number): string {
  return `the source's identity has changed: filer ${name} has store ${now}, and the checkpoint is for store ${before}`;
}

export function absentStores(record: CheckpointRecord, source: Cluster): StoreRecord[] {
  return record.stores.filter((known) => source.stores.every(({ signature }) => signature !== known.signature));
}

export function targetGaps(record: CheckpointRecord, target: Cluster, root: Entry | undefined): string[] {
  const reasons: string[] = [];
  const signature = target.stores.find(({ filers }) => filers.includes(target.filer))?.signature;
  const createdNs = root && createdAtNs(root);
  if (record.targetRootSeen && !root)
    reasons.push(`the target path ${target.root} is gone, though the job has copied to it`);
  if (record.targetStore !== undefined && record.targetStore !== signature) {
    reasons.push(
      `target filer ${formatAddress(target.filer.address)} has a store of its own, which may lack what another was sent`,
    );
  } else if (root && (record.targetRootCreatedNs ?? createdNs) !== createdNs) {
    reasons.push(`the target path ${target.root} was removed and made again since the job copied to it`);
  }
  Object.assign(record, { targetRootSeen: root !== undefined, targetRootCreatedNs: createdNs, targetStore: signature });
  return reasons;
}

export function scopeGaps(record: CheckpointRecord, scope: ScopeRecord, source: Cluster): string[] {
  // Only a bucket has versioned objects.
  const { dirBuckets } = source.configuration;
  if (!areNested(source.root, dirBuckets)) record.scope = { ...record.scope, matchesKeys: true };
  const hasGrown = mayHaveGrown(record.scope, scope);
  const cause = keepsMeaning(record.scope, scope) ? '' : ': its patterns now match versioned objects by their keys';
  record.scope = scope;
  if (hasGrown) record.equalAtNs = undefined;
  return hasGrown ? [`the job's scope has grown since its checkpoint${cause}`] : [];
}

/** Drops the gaps that a `repair` has mended. If there were any, gives the missed deletes that it found. */
export function dropMendedGaps(record: CheckpointRecord, mended: Mended | undefined): MissedDeletesRecord | undefined {
  const isMended = ({ noticedAtNs }: Gap): boolean => noticedAtNs <= (mended?.upToNs ?? -1n);
  if (!mended || mayHaveGrown(mended.scope, record.scope)) return undefined;
  if (record.unchecked && record.unchecked.atNs <= mended.upToNs && !mended.missedDeletes) record.unchecked = undefined;
  if ((record.addedTtlAtNs ?? 0n) < (mended.lastingAtNs ?? 0n)) record.addedTtlAtNs = undefined;
  if (!record.gaps.some(isMended)) return undefined;
  record.comparedAtNs = later(record.comparedAtNs ?? 0n, mended.upToNs);
  record.gaps = record.gaps.filter((gap) => !isMended(gap));
  record.missedDeletes = mended.missedDeletes ?? record.missedDeletes;
  return mended.missedDeletes;
}

function restartsSince({ beganAtNs }: CheckpointRecord, known: StoreRecord, now: StoreRecord): string[] {
  // The master may not have told of a start since the job began.
  const startedAtNs = known.startedAtNs ?? earlier(beganAtNs, known.positionNs);
  return restartsOf({ ...known, startedAtNs }, now, now.filers[0] ?? '');
}

function restartsOf(known: StoreRecord, now: StoreRecord, name: string): string[] {
  const risk = 'and a crash loses up to a minute of log';
  if (now.startedAtNs !== undefined && now.startedAtNs > (known.startedAtNs ?? 0n)) {
    const subject = now.processes > 1 ? `a source filer that shares the store of ${name}` : `source filer ${name}`;
    return [`${subject} has restarted (at ${formatTime(now.startedAtNs).slice(0, 19)}Z), ${risk}`];
  }
  return now.processes < known.processes
    ? [`a source filer that shares the store of ${name} has stopped, ${risk}`]
    : [];
}
