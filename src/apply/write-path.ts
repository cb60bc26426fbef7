// The one way by which anything reaches the target. The log and the tree walk both feed it.
import type { PendingFolders } from '../checkpoint/pending-folders.js';
import type { Unresolved } from '../checkpoint/unresolved.js';
import { Concurrency } from '../plan/concurrency.js';
import type { Operation } from '../plan/operation.js';
import { Scheduler } from '../plan/scheduler.js';
import { isDeleteMarker } from '../seaweed/object-versions.js';
import { MisroutedError, DoubtfulNameError } from '../seaweed/routes/misrouting.js';
import { KiB } from '../support/bytes.js';
import { RunFailedError, UsageError } from '../support/errors.js';
import { resolveUnder } from '../support/paths.js';
import { Retrier } from '../support/retry.js';
import { abortable, childController, Condition, repeat, settlesWithin } from '../support/waiting.js';
import { type Apply, assemble } from './assembly.js';
import { type ApplyMode, DEFAULT_CHUNK_CONCURRENCY, type WriteContext, type WriteSettings } from './context.js';
import { ChunkCopier } from './data/chunk-copier.js';
import { FastLane } from './data/fast-lane.js';
import { ManifestWriter } from './data/manifest-writer.js';
import type { DeleteLimit } from './delete-limit.js';
import { DeleteMarkers, writesMarker } from './delete-markers.js';
import { DryRunTree } from './dry-run-tree.js';
import { throughEncryption } from './encrypting-tree.js';
import type { Expiry } from './keeping/expiry.js';
import { createKeeper, type Keeper } from './keeping/keeper.js';
import type { KeepingRules } from './keeping/keeping-tree.js';
import { OutcomeBook } from './outcome-book.js';
import { STALL_MS, StallReport } from './stall-report.js';
import { FilerTree, type TargetTree } from './target-tree.js';
import { WriteGroups } from './write-groups.js';

export interface WriteOutcomes {
  readonly unresolved: Unresolved;
  readonly pendingFolders: PendingFolders;
  readonly deleteLimit: DeleteLimit | undefined;
  /** Throws if this process may not write now. */
  permit?(): void;
  /** A logged write through one name of a hard link came to nothing, and its other names may need it. */
  onLinkPassedOver?(): void;
  /** Not called for an operation that failed or was cut short. */
  onDone?(operation: Operation): void;
}

/** One file that keeps failing does not end the run for the others, but this many do. */
const MOST_FAILURES = 8;
/** How long what is under way may take after a stop. */
const GRACE_MS = 5000;
const DISCARDS_MS = 3000;
const WAY_CHECK_MS = 2000;
const SMALL_FILE_BYTES = 64 * KiB;

export class WritePath {
  readonly unfinished = new Set<Operation>();
  readonly #stopping: ReturnType<typeof childController>;
  readonly #halt: ReturnType<typeof childController>;
  readonly #concurrency: Concurrency;
  readonly #scheduler: Scheduler;
  readonly #tree: TargetTree;
  readonly #keeper: Keeper | undefined;
  readonly #markers: DeleteMarkers;
  readonly #copier: ChunkCopier;
  readonly #manifestCopier: ChunkCopier;
  readonly #lane: FastLane;
  readonly #applyOne: Apply;
  readonly #book: OutcomeBook;
  readonly #stalls: StallReport;
  readonly #finished = new Condition();
  readonly #failures: unknown[] = [];
  /** Their durations say nothing of the target's load. */
  readonly #steppedAside = new Set<Operation>();
  #waitingDeletes = 0;
  #hasBegun = false;
  /** Set while the first operations wait to learn where data would go. */
  #wayCheck: Promise<void> | undefined;

  constructor(
    private readonly context: WriteContext,
    private readonly options: WriteSettings & ApplyMode & { readonly keeping?: KeepingRules },
    private readonly outcomes: WriteOutcomes,
  ) {
    this.#halt = childController(context.source.rerouted, context.target.rerouted);
    this.#stopping = childController(context.retrier.signal, this.#halt.signal);
    this.#concurrency = new Concurrency(options.concurrency, context.roundTripMs);
    this.#scheduler = new Scheduler({
      apply: (operation) => this.#apply(operation),
      limit: () => this.#concurrency.limit,
    });
    this.signal.addEventListener('abort', () => this.#scheduler.stop());
    if (this.signal.aborted) this.#scheduler.stop();
    const retrier = new Retrier(context.retrier.limitMs, this.signal, (what, error, attempt) => {
      if (error.fault === 'busy') this.#concurrency.noteOverload();
      context.retrier.onRetry(what, error, attempt);
    });
    const permit = (): void => {
      this.#halt.signal.throwIfAborted();
      outcomes.permit?.();
    };
    const groups = new WriteGroups(context.target, context.roundTripMs, permit, () => this.#scheduler.running);
    // The job's collection may be a bucket's, and must not take the manifests of kept versions with it.
    const { replication, disk } = options;
    this.#manifestCopier = new ChunkCopier(context, { replication, disk }, retrier, this.#halt.signal);
    const manifests = new ManifestWriter(context, this.#manifestCopier);
    const tree = options.dryRun
      ? new DryRunTree(context.target)
      : new FilerTree(context.target, context.rules, permit, groups, manifests);
    const running = (): number => (this.signal.aborted ? 0 : this.#scheduler.running);
    const { keeping: rules, chunkConcurrency = DEFAULT_CHUNK_CONCURRENCY } = options;
    if (rules && !options.dryRun)
      this.#keeper = createKeeper(context, options, {
        rules,
        tree,
        retrier,
        halt: this.#halt.signal,
        chunkConcurrency,
        running,
      });
    this.#tree = throughEncryption(this.#keeper?.tree ?? tree, context);
    const withholds = options.withholdsMarkers === true;
    this.#markers = new DeleteMarkers({ context, tree: this.#tree, deleteLimit: outcomes.deleteLimit, withholds });
    this.#copier = new ChunkCopier(context, options, retrier, this.#halt.signal);
    this.#lane = new FastLane(context, options, this.#copier, running);
    this.#stalls = new StallReport(context, options.bytesPerSecond !== undefined);
    const submit = (operation: Operation): void => this.submit(operation);
    this.#book = new OutcomeBook(context, options, { ...outcomes, unfinished: this.unfinished, submit });
    this.#applyOne = assemble(context, options, {
      ...outcomes,
      tree: this.#tree,
      keeper: this.#keeper,
      markers: this.#markers,
      copier: this.#copier,
      lane: this.#lane,
      retrier,
      onFailure: this.#stalls.noteFailure.bind(this.#stalls),
      stepAside: (operation, waiting) => {
        this.#steppedAside.add(operation);
        return this.#scheduler.stepAside(operation, waiting);
      },
      isQueueFull: () => this.isFull,
    });
    void repeat(1000, this.signal, () => this.#stalls.check(this.unfinished));
  }

  /** Fires when nothing more will be started. Its reason is the job's stop, or the failure. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Set where old versions are kept. Its `open` must come before any operation. */
  get expiry(): Expiry | undefined {
    return this.#keeper?.expiry;
  }

  get isFull(): boolean {
    return this.#scheduler.isFull;
  }

  /** A walk has a queue of its own, so that the log never waits for room behind it. */
  get isBackgroundFull(): boolean {
    return this.#scheduler.isBackgroundFull;
  }

  /** Nothing has finished for a while. */
  get isStalled(): boolean {
    return this.#stalls.idleForMs > STALL_MS;
  }

  /** The log's operations that have yet to start. */
  get queued(): number {
    return this.#scheduler.queued;
  }

  stop(reason?: unknown): void {
    this.#stopping.abort(reason);
  }

  /** Takes the operation even when full: it is for the caller to wait for `room`. */
  submit(operation: Operation): void {
    if (this.unfinished.size === 0) this.#stalls.restart();
    this.unfinished.add(operation);
    this.#count(operation, 1);
    this.#scheduler.submit(operation);
  }

  async room(): Promise<void> {
    await this.#scheduler.room();
    this.signal.throwIfAborted();
  }

  async backgroundRoom(): Promise<void> {
    await this.#scheduler.backgroundRoom();
    this.signal.throwIfAborted();
  }

  /** Waits until all is done, and throws if anything failed. */
  async drain(): Promise<void> {
    await abortable(this.#scheduler.drained(), this.signal);
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  /** Waits for these alone, however they end. */
  async done(operations: readonly Operation[]): Promise<void> {
    for (const operation of operations) {
      while (this.unfinished.has(operation)) await abortable(this.#finished.wait(), this.signal);
    }
  }

  /** Waits until all is done but what is stuck. */
  async settle(): Promise<void> {
    const drained = this.drain();
    while (!(await settlesWithin(1000, drained))) if (this.isStalled) return;
    await drained;
  }

  /** Throws if these would pass --max-delete, so that none of them is begun. */
  async checkDeletes(operations: readonly Operation[]): Promise<void> {
    const { deleteLimit } = this.outcomes;
    const deletes = deleteLimit ? operations.filter(isFileDelete) : [];
    if (!deleteLimit || deletes.length === 0 || deletes.length + this.#waitingDeletes <= deleteLimit.remaining) return;
    await settlesWithin(STALL_MS, this.done([...this.unfinished].filter((each) => each.cause !== 'walk')));
    const { target, retrier } = this.context;
    // Only what the target has counts: a temporary file may never have reached it.
    for (let start = 0, count = 0; start < deletes.length; start += 256) {
      const batch = deletes.slice(start, start + 256);
      const paths = batch.filter(({ entry }) => !entry).map(({ path }) => resolveUnder(target.root, path));
      const held = await retrier.run('counting deletes', () =>
        Promise.all(paths.map((path) => this.#tree.lookup(path))),
      );
      count += held.filter((entry) => entry && !entry.isDirectory && !isDeleteMarker(entry)).length;
      count += await retrier.run('counting deletes', () => this.#markers.countHidden(batch.filter(writesMarker)));
      deleteLimit.check(count);
    }
  }

  /** Lets what is under way finish, for a few seconds. Nothing is written afterwards. */
  async close(): Promise<void> {
    this.stop();
    await settlesWithin(GRACE_MS, this.#scheduler.drained());
    this.#halt.abort();
    this.#lane.close();
    const copiers = [this.#copier, this.#manifestCopier, this.#keeper?.copier];
    const discards = this.#scheduler.drained().then(() => Promise.all(copiers.map((each) => each?.finishDiscards())));
    await settlesWithin(DISCARDS_MS, discards);
    this.#stopping.release();
    this.#halt.release();
    this.#stalls.close();
    for (const operation of this.unfinished) this.#count(operation, -1);
    this.unfinished.clear();
  }

  async #apply(operation: Operation): Promise<void> {
    const { pendingFolders, onDone } = this.outcomes;
    if (!this.#hasBegun && operation.entry && !this.options.dryRun) this.#wayCheck = this.#checkWay();
    this.#hasBegun = true;
    try {
      if (this.#wayCheck) await this.#wayCheck;
      const room = this.context.reporter.room?.();
      if (room) await abortable(room, this.signal);
      const startedAt = performance.now();
      // A folder that was made again meanwhile is no longer to be removed.
      if (operation.entry && operation.isDirectory) pendingFolders.delete(operation.path);
      const isVoid = operation.cause === 'pending folder' && !pendingFolders.has(operation.path);
      if (!isVoid) this.#book.note(operation, await this.#applyOne(operation));
      const isQuick = operation.size <= SMALL_FILE_BYTES && this.options.bytesPerSecond === undefined;
      if (isQuick && !this.#steppedAside.has(operation)) this.#concurrency.noteDuration(performance.now() - startedAt);
      this.#stalls.noteFinished(operation);
      onDone?.(operation);
    } catch (error) {
      this.#noteFailure(error);
    }
    this.#steppedAside.delete(operation);
    if (this.unfinished.delete(operation)) this.#count(operation, -1);
    this.#finished.notifyAll();
  }

  /** Each upload is guarded anyway. This refuses a wrong setup before even a folder is made. */
  async #checkWay(): Promise<void> {
    const { retrier, roundTripMs } = this.context;
    await retrier.withSignal(this.signal).run('checking where data would go', async () => {
      const check = this.#copier.assignments.checkWay().catch((error: unknown) => {
        if (error instanceof MisroutedError) throw new UsageError(error.message);
        if (error instanceof DoubtfulNameError) throw error;
      });
      if (await settlesWithin(WAY_CHECK_MS + 8 * roundTripMs, check)) await check;
    });
    this.#wayCheck = undefined;
  }

  #noteFailure(error: unknown): void {
    if (this.signal.aborted) return;
    this.#failures.push(error);
    const isAlone = error instanceof RunFailedError && this.#stalls.idleForMs < this.context.retrier.limitMs;
    if (!isAlone || this.#failures.length >= MOST_FAILURES) this.stop(error);
  }

  #count(operation: Operation, sign: 1 | -1): void {
    const { progress } = this.context;
    progress.waitingChanges += sign;
    progress.waitingBytes += sign * operation.size;
    if (isFileDelete(operation)) this.#waitingDeletes += sign;
  }
}

function isFileDelete(operation: Operation): boolean {
  const { entry, isDirectory, removal, cause } = operation;
  if (writesMarker(operation)) return true;
  return !entry && !isDirectory && removal === 'deleted' && (cause === 'log' || cause === 'prune');
}
