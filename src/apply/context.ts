import type { TargetForm } from '../compare/target-form.js';
import type { Scope } from '../plan/scope.js';
import type { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import type { ClusterClock } from '../seaweed/clock.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { PathRules } from '../seaweed/path-rules.js';
import type { Progress } from '../support/progress.js';
import type { Reporter } from '../support/reporter.js';
import type { Retrier } from '../support/retry.js';

/** What writing to the target takes. Each part of the write path picks what it uses. */
export interface WriteContext {
  /** Only ever read. */
  readonly source: Cluster;
  readonly sourceChunks: ChunkReader;
  /** The source's. */
  readonly clock: ClusterClock;
  readonly target: Cluster;
  readonly targetChunks: ChunkReader;
  readonly rules: PathRules;
  readonly scope: Scope;
  readonly form: TargetForm;
  readonly roundTripMs: number;
  /** Its signal stops the writing. */
  readonly retrier: Retrier;
  readonly reporter: Reporter;
  readonly progress: Progress;
}

/** What is left of it when the source is gone. `clock` may then be the target's. */
export type TargetContext = Pick<
  WriteContext,
  'target' | 'targetChunks' | 'rules' | 'clock' | 'roundTripMs' | 'retrier' | 'reporter' | 'progress'
>;

/** Where the changes that were made are counted and listed. */
export interface Tally {
  readonly reporter: Pick<Reporter, 'change'>;
  readonly progress: Pick<Progress, 'written' | 'renamed' | 'deleted'>;
}

export interface Placement {
  readonly collection?: string;
  readonly replication?: string;
  readonly disk?: string;
}

export const DEFAULT_CHUNK_CONCURRENCY = 8;

export interface WriteSettings extends Placement {
  /** Files at once. Unset, it follows the round-trip time. */
  readonly concurrency?: number;
  readonly chunkConcurrency?: number;
  /** The main one included. Unset, it follows the cores. */
  readonly threads?: number;
  readonly maxBufferBytes?: number;
  readonly bytesPerSecond?: number;
  readonly dryRun?: boolean;
  /** No delete marker hides an object that the target has. */
  readonly withholdsMarkers?: boolean;
}

export interface Conflict {
  readonly targetPath: string;
  /** When the source logged the change; undefined if a tree comparison found it. */
  readonly loggedAtNs: bigint | undefined;
  /** Undefined for a removal. */
  readonly sourceEntry: Entry | undefined;
  readonly targetEntry: Entry | undefined;
  /** The removal of a rename's old name, which was kept until the new one could be made. */
  readonly isOldName?: boolean;
}

/** Where changes also flow the other way: true if the target's state of the path is the later change. */
export type ConflictJudge = (conflict: Conflict) => Promise<boolean>;
