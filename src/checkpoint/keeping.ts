// What a job with --backup-dir saves beside its record: which past positions can be restored. Any save without the flag
// drops this value, also one by an older release, which shows that versions may be missing. No I/O.
import { later } from '../support/time.js';
import { type CheckpointRecord, openGapsOf, positionOf } from './record.js';

export interface Keeping {
  readonly folder: string;
  /** Every version since this position was kept. Unset until the first copy is done. */
  readonly fromNs?: bigint;
  /** The furthest position that was saved. Whatever is written now is dated after it, so the past never changes. */
  readonly reachedNs?: bigint;
  readonly doubts: readonly Doubt[];
}

/** The copy was incomplete between two positions at which it was complete. */
export interface Doubt {
  readonly afterNs: bigint;
  /** Unset while the doubt lasts. */
  readonly beforeNs?: bigint;
  /** Relative to the target. Unset if any path may be wrong. */
  readonly paths?: readonly string[];
}

const MOST_DOUBTS = 100;
const MOST_PATHS = 20;

/** The value to save with this record. A walk's or a retry's writes are dated `readNs`, as far as the log was read. */
export function keepingToSave(keeping: Keeping, record: CheckpointRecord, readNs: bigint, finalNs: bigint): Keeping {
  const positionNs = positionOf(record.stores);
  const { fromNs = readNs, reachedNs } = keeping;
  if (!record.firstCopyDone && reachedNs === undefined) return keeping;
  const doubts = [...keeping.doubts];
  const open = doubts.at(-1)?.beforeNs === undefined ? doubts.pop() : undefined;
  const paths = wrongPathsOf(record);
  if (paths?.length !== 0) doubts.push(joined({ afterNs: reachedNs ?? positionNs - 1n, paths }, open));
  else if (open) doubts.push({ ...open, beforeNs: later(readNs, frozenNsOf(keeping, finalNs) + 1n) });
  if (doubts.length > MOST_DOUBTS) doubts.splice(0, 2, joined(doubts[1] as Doubt, doubts[0]));
  return { ...keeping, fromNs, reachedNs: later(reachedNs ?? 0n, positionNs), doubts };
}

/** No change is dated at or before this. A position in doubt past `finalNs` is not frozen: a run may yet mend it. */
export function frozenNsOf(keeping: Keeping, finalNs: bigint): bigint {
  const { reachedNs = 0n } = keeping;
  return reachedNs > finalNs && doubtAt(keeping, reachedNs) ? reachedNs - 1n : reachedNs;
}

export function doubtAt({ doubts }: Keeping, timeNs: bigint): Doubt | undefined {
  return doubts.find(({ afterNs, beforeNs = timeNs + 1n }) => afterNs < timeNs && timeNs < beforeNs);
}

function wrongPathsOf(record: CheckpointRecord): string[] | undefined {
  const { firstCopyDone, unresolved, missedDeletes } = record;
  if (!firstCopyDone || openGapsOf(record).length > 0 || missedDeletes?.unlisted) return undefined;
  return [...unresolved, ...(missedDeletes?.listed ?? [])].map(({ path }) => path);
}

function joined(doubt: Doubt, earlier: Doubt | undefined = doubt): Doubt {
  const paths = doubt.paths && earlier.paths && [...new Set([...earlier.paths, ...doubt.paths])];
  return { ...doubt, afterNs: earlier.afterNs, paths: paths && paths.length <= MOST_PATHS ? paths : undefined };
}
