// The one place that knows how a job's record is stored. It reads the JSON, which later releases must keep.
import { type CheckpointRecord, decodeValue } from '../../src/checkpoint/record.js';
import { resumePoint } from '../../src/checkpoint/resume.js';
import { type CheckpointView, viewOf } from '../../src/checkpoint/view.js';
import { earlier } from '../../src/support/time.js';
import type { ModelCluster } from './model/cluster.js';

/** Paths are relative to both roots, but for those of `shortfall`. */
export interface StoredRecord {
  readonly firstCopyDone: boolean;
  readonly beganAtNs: bigint;
  readonly stores: readonly { signature: number; filers: string[]; startedAtNs?: bigint }[];
  /** A run that starts from this record reads every later event. */
  readonly resumeNs: bigint;
  /** The same, but for removals that overflowed the list: a comparison looks for those in the log from here on. */
  readonly doneUpToNs: bigint;
  /** What `status` names. */
  readonly shortfall: CheckpointView;
  readonly unresolved: readonly { path: string; reason: string; oldNames?: { path: string }[] }[];
  /** Removed folders that are still to go. */
  readonly leftovers: readonly string[];
  readonly missedDeletes: readonly string[];
  /** The journal's pages that a later run will read or delete. */
  readonly pages: { readonly id: string; readonly dropFrom: number } | undefined;
}

/** The values of every store whose keys match, by their keys as text. */
export function valuesOn({ filers }: ModelCluster, pattern: RegExp): [string, Uint8Array][] {
  return [...new Set(filers.map(({ store }) => store))]
    .flatMap(({ values }) => [...values])
    .map(([key, value]): [string, Uint8Array] => [String(Buffer.from(key, 'hex')), value])
    .filter(([key]) => pattern.test(key));
}

/** Two first runners that stand down for each other leave a listed job with no record, and have written nothing. */
export function hasBegun(target: ModelCluster, targetRoot: string): boolean {
  const records = recordsOn(target);
  return valuesOn(target, /^weedsync\.jobs$/)
    .flatMap(([, value]) => JSON.parse(String(value)).jobs)
    .some((job) => job.targetRoot === targetRoot && records.has(job.key));
}

/** The latest copy of each record. The paths of their `shortfall` are relative too. */
export function recordsOn(target: ModelCluster): Map<string, StoredRecord> {
  const sequenceOf = ([, value]: [string, Uint8Array]) => Number(/"sequence":(\d+)/.exec(String(value))?.[1] ?? 0);
  const copies = valuesOn(target, /^weedsync\.job\.\w+$/).sort((a, b) => sequenceOf(a) - sequenceOf(b));
  const records = [...new Map(copies)].map(([key, value]) => [key, readRecord(value, '/')] as const);
  return new Map(records.flatMap(([key, record]) => (record ? [[key, record]] : [])));
}

/** Undefined for any other value that a job stores. */
export function readRecord(value: Uint8Array, sourceRoot: string): StoredRecord | undefined {
  const text = Buffer.from(value).toString();
  if (!text.includes('"firstCopyDone"')) return undefined;
  const { record, journal } = JSON.parse(text, (key, field) => (key.endsWith('Ns') ? BigInt(field) : field));
  const pathsOf = (list: { path: string }[] = []) => list.map(({ path }) => path);
  const resumeNs = record.stores
    .flatMap((store) => [resumePoint(store), store.rereadFromNs ?? []].flat())
    .reduce(earlier);
  return {
    firstCopyDone: record.firstCopyDone,
    beganAtNs: record.beganAtNs,
    stores: record.stores,
    resumeNs,
    doneUpToNs: record.gaps.flatMap(({ removalsFromNs }) => removalsFromNs ?? []).reduce(earlier, resumeNs),
    shortfall: viewOf((decodeValue(value) as { record: CheckpointRecord }).record, sourceRoot),
    unresolved: record.unresolved,
    leftovers: pathsOf(record.leftovers),
    missedDeletes: pathsOf(record.missedDeletes?.listed),
    pages: journal?.pages,
  };
}
