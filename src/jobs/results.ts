// What jobs give back. Failures are thrown, as the classes of errors.ts.
import type { UnresolvedFile } from '../checkpoint/unresolved.js';
import type { CheckpointView, Shortfall } from '../checkpoint/view.js';
import type { EntryOutline } from '../log/entry-outline.js';

/** The counts are in the job's Progress, so that they survive a failure. */
export interface SyncResult extends Shortfall {
  /** 'finished' if the run reached its end, which a follower has only with `until`. */
  readonly ending: 'finished' | 'signal' | 'max-duration';
  readonly positionNs: bigint | undefined;
  /** Entries that a tree comparison found on the target alone, and left there. */
  readonly extra: number;
}

export interface CompareResult {
  /** True if a signal cut the comparison short. */
  readonly stopped: boolean;
  readonly missing: number;
  readonly extra: number;
  readonly different: number;
  /** Paths that differed, but that the source changed so lately that a running job has not reached them. */
  readonly lagging: number;
  /** What `repair` could not mend, and what `verify --data` could not read on the source. */
  readonly unresolved: readonly UnresolvedFile[];
}

export interface Status {
  /** Undefined if the job has never run. */
  readonly checkpoint: CheckpointView | undefined;
  readonly runner: string | undefined;
  /** Undefined while there is no position to count from. */
  readonly lagSeconds: number | undefined;
  readonly waitingEvents: number;
  readonly waitingBytes: number;
  /** Gaps that the checkpoint records, and those that the next run will find. */
  readonly gaps: readonly string[];
}

export interface TailEvent {
  readonly timeNs: bigint;
  readonly action: 'create' | 'update' | 'rename' | 'delete';
  readonly path: string;
  /** The old path of a rename. */
  readonly from: string | undefined;
  /** The new entry, or the old one of a delete. */
  readonly entry: EntryOutline;
}
