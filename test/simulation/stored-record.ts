// The one place that knows how a job's record is stored. It reads the JSON, which later releases must keep.
import { type CheckpointRecord, decodeValue } from '../../src/checkpoint/record.js';
import { resumePoint } from '../../src/checkpoint/resume.js';
import { type Shortfall, viewOf } from '../../src/checkpoint/view.js';
import { earlier } from '../../src/support/time.js';

/** Paths are relative to both roots, but for those of `shortfall`. */
export interface StoredRecord {
  readonly firstCopyDone: boolean;
  readonly stores: readonly { signature: number; filers: string[]; startedAtNs?: bigint }[];
  /** A run that starts from this record reads every later event. */
  readonly resumeNs: bigint;
  /** The same, but for removals that overflowed the list: a comparison looks for those in the log from here on. */
  readonly doneUpToNs: bigint;
  /** What `status` names. */
  readonly shortfall: Shortfall;
  readonly unresolved: readonly { path: string; reason: string; oldNames?: { path: string }[] }[];
  /** Removed folders that are still to go. */
  readonly leftovers: readonly string[];
  readonly missedDeletes: readonly string[];
}

/** Undefined for any other value that a job stores. */
export function readRecord(value: Uint8Array, sourceRoot: string): StoredRecord | undefined {
  const text = Buffer.from(value).toString();
  if (!text.includes('"firstCopyDone"')) return undefined;
  const { record } = JSON.parse(text, (key, field) => (key.endsWith('Ns') ? BigInt(field) : field));
  const pathsOf = (list: { path: string }[] = []) => list.map(({ path }) => path);
  const resumeNs = record.stores
    .flatMap((store) => [resumePoint(store), store.rereadFromNs ?? []].flat())
    .reduce(earlier);
  return {
    firstCopyDone: record.firstCopyDone,
    stores: record.stores,
    resumeNs,
    doneUpToNs: record.gaps.flatMap(({ removalsFromNs }) => removalsFromNs ?? []).reduce(earlier, resumeNs),
    shortfall: viewOf((decodeValue(value) as { record: CheckpointRecord }).record, sourceRoot),
    unresolved: record.unresolved,
    leftovers: pathsOf(record.leftovers),
    missedDeletes: pathsOf(record.missedDeletes?.listed),
  };
}
