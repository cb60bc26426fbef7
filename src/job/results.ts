// What jobs give back. Failures are thrown, as the classes of errors.ts.
import type { UnresolvedKind } from '../errors.js';
import type { Entry } from '../seaweed/generated/filer.js';

export interface UnresolvedFile {
  /** On the source. */
  readonly path: string;
  readonly kind: UnresolvedKind;
  readonly reason: string;
}

/** What keeps a copy from being whole. */
export interface Shortfall {
  readonly unresolved: readonly UnresolvedFile[];
  /** Why the log cannot be trusted, for each gap that is not mended. */
  readonly gaps: readonly string[];
}

/** The counts are in the job's Progress, also when it throws. */
export interface SyncResult extends Shortfall {
  /** 'finished' if the run reached its end, which a follower has only with `until`. */
  readonly ending: 'finished' | 'signal' | 'max-duration';
  readonly positionNs: bigint | undefined;
  /** Entries that a tree comparison found on the target alone, and left there. */
  readonly extra: number;
}

export interface Difference {
  readonly kind: 'missing' | 'extra' | 'different';
  /** Relative to both roots, with a leading slash. */
  readonly path: string;
  /** For 'different': type, size, content, mode, owner, mtime, mime, md5, extended:NAME and so on. */
  readonly fields: readonly string[];
  readonly sourceEntry: Entry | undefined;
  readonly targetEntry: Entry | undefined;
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

export interface CheckpointView extends Shortfall {
  readonly version: number;
  /** Undefined while the first copy is not done. */
  readonly positionNs: bigint | undefined;
  readonly savedAtNs: bigint;
  /** One for each filer store of the source. */
  readonly stores: readonly {
    readonly signature: number;
    readonly filers: readonly string[];
    readonly positionNs: bigint;
  }[];
  /** The `--max-delete` that stopped the job, if it is stopped. */
  readonly stoppedByMaxDelete: number | undefined;
}

export interface Status {
  /** Undefined if the job has never run. */
  readonly checkpoint: CheckpointView | undefined;
  /** Who holds the job's lease. */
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
  /** The new entry, or the old one of a delete. It holds keys: print chosen fields, never the whole. */
  readonly entry: Entry;
}
