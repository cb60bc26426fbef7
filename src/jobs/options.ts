// What a caller gives to a job. The command line, the job file and `filer.sync` all build these.
import type { ConflictJudge, WriteSettings } from '../apply/context.js';
import type { JobRoots } from '../checkpoint/fence.js';
import type { CompareSettings } from '../compare/context.js';
import type { Decryptor } from '../encryption/replica/decryptor.js';
import type { Keyring } from '../encryption/replica/keyring.js';
import type { SseTranslator } from '../encryption/sse-translator.js';
import type { KeyService } from '../encryption/sse/key-service.js';
import type { SseMode } from '../encryption/sse/modes.js';
import type { CustomerKey } from '../encryption/sse/side-keys.js';
import type { TargetSecret } from '../encryption/sse/target-key.js';
import type { ScopeOptions } from '../plan/scope.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Endpoint } from '../seaweed/endpoint.js';
import type { Transport } from '../seaweed/transport.js';
import type { Progress } from '../support/progress.js';
import type { Reporter } from '../support/reporter.js';
import type { Moment } from '../support/time.js';

export interface Side {
  readonly endpoint: Endpoint;
  /** Called for each connection to the cluster. The job closes what it opens. */
  openTransport(): Transport;
  /** Only the named filers can be reached, and all data goes through them. */
  readonly proxy: boolean;
}

/** The SSE that the target's objects are to have, and the source's keys. Master keys are found by `openSse`. */
export interface SseOptions {
  readonly to: { readonly mode: 'none' } | { readonly mode: 's3' } | Exclude<TargetSecret, { mode: 's3' }>;
  /** Objects in other modes are copied as they are. */
  readonly from: readonly SseMode[];
  readonly customerKeys: readonly CustomerKey[];
  readonly service: KeyService | undefined;
}

/** What a job changes on the way. */
export interface RecodingOptions {
  /** The source is an encrypted replica. */
  readonly decryptor?: Decryptor | undefined;
  /** The target is an encrypted replica, under these keys. */
  readonly encryptWith?: Keyring | undefined;
  /** 'keep' states the default explicitly, which a job that has converted before must do. */
  readonly conversion?: SseOptions | 'keep' | undefined;
}

/** What names a job, and so its checkpoint. */
export interface PairOptions extends ScopeOptions, RecodingOptions {
  readonly source: Side;
  readonly target: Side;
  /** How long a one-shot run goes on retrying one step before it fails. */
  readonly retryForMs?: number;
  /** The TTL for files that have none. */
  readonly ttlSeconds?: number;
  /** Called once both clusters answer. */
  openSse?(source: Cluster, target: Cluster): Promise<SseTranslator>;
}

export function rootsOf({ source, target }: PairOptions): JobRoots {
  return { sourceRoot: source.endpoint.path, targetRoot: target.endpoint.path };
}

export interface CopyOptions extends PairOptions, WriteSettings {
  readonly maxDelete?: number;
  /** On the target's cluster: where to keep what is deleted or overwritten. */
  readonly backupFolder?: string;
}

export interface SyncOptions extends CopyOptions {
  /** Asked after the target's entry is read, and before it is changed. */
  readonly targetIsNewer?: ConflictJudge;
  readonly follow?: boolean;
  /** Changes land as soon as each is ready, so a copy that is cut off may be no state of the source. */
  readonly unordered?: boolean;
  readonly since?: Moment;
  readonly until?: Moment;
  readonly delayMs?: number;
  readonly maxDurationMs?: number;
  readonly keepDeleted?: boolean;
  readonly backupForMs?: number;
  /** Remove the copies of what the source deleted unseen. */
  readonly prune?: boolean;
  /** What to tell a follower's operator of a missed delete, in place of the advice for `sync`. */
  readonly missedDeleteAdvice?: string;
  /** The old name of a rename stays too. */
  readonly keepRenamed?: boolean;
  /** Unless false, flushed history is read straight from the volume servers. */
  readonly directRead?: boolean;
  readonly allowRootRemoval?: boolean;
  /** Unless false, a gap in the log is mended by comparing the trees. */
  readonly autoRepair?: boolean;
  readonly hooks?: SyncHooks;
  /** The owner of the cutover that this run is a part of, and so does not give way to. */
  readonly cutover?: string;
}

export interface OwnStart {
  /** The job has neither run nor been reset. */
  readonly isNew: boolean;
  readonly positionNs: bigint | undefined;
}

export interface GivenStart {
  readonly timeNs: bigint;
  /** Another program has copied up to there, and this job goes on with its work. */
  readonly isTakenOver: boolean;
}

/** Where `filer.sync` ties in. */
export interface SyncHooks {
  /** Where to start in the log, with no first copy. */
  startPosition?(source: Cluster, target: Cluster, own: OwnStart): Promise<GivenStart | undefined>;
  /** Called once the checkpoint is stored. Nothing is written to the tree before it resolves. */
  beforeWrites?(signal: AbortSignal): Promise<void>;
  /** Called after each save of the checkpoint, once the first copy is done. */
  positionSaved?(source: Cluster, target: Cluster, positionNs: bigint): Promise<void>;
}

export interface CompareOptions extends CopyOptions, CompareSettings {
  /** For `verify`: leave out what the target's own clients have changed since the job last ran. */
  readonly lostWritesOnly?: boolean;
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
  readonly threads?: number;
  readonly retryForMs?: number;
}

/** How a running job is watched and stopped. */
export interface JobContext {
  readonly reporter: Reporter;
  readonly progress: Progress;
  /** Asks the job to finish what is under way, save and return. */
  readonly stop: AbortSignal;
}
