// What a caller gives to a job. The command line, the job file and `filer.sync` all build these.
import type { Cluster } from '../seaweed/cluster.js';
import type { Endpoint } from '../seaweed/endpoint.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { Transport } from '../seaweed/transport.js';
import type { SseTranslator } from '../security/sse-translator.js';
import type { Progress } from './progress.js';
import type { Reporter } from './reporter.js';

export interface Side {
  readonly endpoint: Endpoint;
  /** Called for each connection to the cluster. The job closes what it opens. */
  openTransport(): Transport;
  /** Only the named filers can be reached, and all data goes through them. */
  readonly proxy: boolean;
}

/** A moment: fixed, or an age that is counted back from the source's clock. */
export type Moment = { readonly atNs: bigint } | { readonly agoNs: bigint };

export interface Shard {
  readonly index: number;
  readonly count: number;
}

export interface ScopeOptions {
  readonly exclude?: readonly string[];
  readonly include?: readonly string[];
  readonly shard?: Shard;
  /** Also copy /etc/iam, which holds the S3 gateway's secrets. */
  readonly copyIam?: boolean;
  /** A further test on a path relative to the source root. What lies below an excluded folder is excluded too. */
  readonly excludeWhere?: { readonly description: string; matches(relativePath: string): boolean };
}

export interface Placement {
  readonly collection?: string;
  readonly replication?: string;
  readonly disk?: string;
  readonly ttlSeconds?: number;
}

/** What names a job, and so its checkpoint. */
export interface PairOptions extends ScopeOptions {
  readonly source: Side;
  readonly target: Side;
  /** How long a one-shot run goes on retrying one step before it fails. */
  readonly retryForMs?: number;
  /** Called once both clusters answer. */
  openSse?(source: Cluster, target: Cluster): Promise<SseTranslator>;
}

export interface CopyOptions extends PairOptions, Placement {
  /** Files at once. Unset, it follows the round-trip time. */
  readonly concurrency?: number;
  readonly chunkConcurrency?: number;
  readonly maxBufferBytes?: number;
  readonly bytesPerSecond?: number;
  readonly dryRun?: boolean;
  readonly maxDelete?: number;
}

export interface SyncOptions extends CopyOptions {
  readonly follow?: boolean;
  readonly since?: Moment;
  readonly until?: Moment;
  readonly delayMs?: number;
  readonly maxDurationMs?: number;
  readonly keepDeleted?: boolean;
  /** The old name of a rename stays too. */
  readonly keepRenamed?: boolean;
  /** Unless false, flushed history is read straight from the volume servers. */
  readonly directRead?: boolean;
  readonly allowRootRemoval?: boolean;
  /** Unless false, a gap in the log is mended by comparing the trees. */
  readonly autoRepair?: boolean;
  readonly hooks?: SyncHooks;
}

/** Where `filer.sync` ties in. */
export interface SyncHooks {
  /** Where to start in the log, with no first copy. `ours` is the job's own position, if it has one. */
  startPosition?(source: Cluster, target: Cluster, ours: bigint | undefined): Promise<bigint | undefined>;
  /** Called after each save of the checkpoint, once the first copy is done. */
  positionSaved?(source: Cluster, target: Cluster, positionNs: bigint): Promise<void>;
  /** Set where changes also flow the other way. Asked after the target's entry is read and before it is changed. */
  targetIsNewer?(change: Contest): Promise<boolean>;
}

export interface Contest {
  readonly targetPath: string;
  /** When the source logged the change; undefined if a tree comparison found it. */
  readonly loggedAtNs: bigint | undefined;
  /** Undefined for a removal. */
  readonly sourceEntry: Entry | undefined;
  readonly targetEntry: Entry | undefined;
}

export interface CompareOptions extends CopyOptions {
  /** Compare the bytes too. */
  readonly data?: boolean;
  /** For `repair`: remove what only the target has. */
  readonly prune?: boolean;
}

export interface TailOptions extends ScopeOptions {
  readonly source: Side;
  /** Unset, the beginning of the log. */
  readonly since?: Moment;
  readonly until?: Moment;
  readonly follow?: boolean;
  readonly directRead?: boolean;
  readonly retryForMs?: number;
}

/** How a running job is watched and stopped. */
export interface JobContext {
  readonly reporter: Reporter;
  readonly progress: Progress;
  /** Asks the job to finish what is under way, save and return. */
  readonly stop: AbortSignal;
}
