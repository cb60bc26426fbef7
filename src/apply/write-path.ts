// The one way by which anything reaches the target. The log, the walk and the follow-ups all feed it.
import { type Change, howRemoved, isBackground } from '../plan/change.js';
import { Concurrency } from '../plan/concurrency.js';
import type { FollowUps } from '../plan/follow-ups.js';
import { Scheduler } from '../plan/scheduler.js';
import { isDeleteMarker } from '../seaweed/object-versions.js';
import { DoubtfulNameError, MisroutedError } from '../seaweed/routes/misrouting.js';
import { KiB } from '../support/bytes.js';
import { RunFailedError, UsageError } from '../support/errors.js';
import { resolveUnder } from '../support/paths.js';
import { Retrier } from '../support/retry.js';
import { abortable, childController, Condition, repeat, settlesWithin } from '../support/waiting.js';
import { assemble, type Assembly, type WriteMode } from './assembly.js';
import type { WriteContext, WriteSettings } from './context.js';
import type { Expiry } from './keeping/expiry.js';
import { writesMarker } from './reconcile/delete-markers.js';
import { STALL_MS, StallReport } from './stall-report.js';

export interface WriteOptions extends WriteMode {
  readonly followUps: FollowUps;
  /** Throws if this process may not write now. */
  permit?(): void;
  /** Not called for a change that was cut short, or that ended the run. */
  onDone?(change: Change): void;
}

/** One file that keeps failing does not end the run for the others, but this many do. */
const MOST_FAILURES = 8;
/** How long what is under way may take after a stop. */
const GRACE_MS = 5000;
const DISCARDS_MS = 3000;
const ROUTE_CHECK_MS = 2000;
const SMALL_FILE_BYTES = 64 * KiB;

export class WritePath {
  readonly unfinished = new Set<Change>();
  readonly #stopping: ReturnType<typeof childController>;
  readonly #halt: ReturnType<typeof childController>;
  readonly #concurrency: Concurrency;
  readonly #scheduler: Scheduler;
  readonly #parts: Assembly;
  readonly #stalls: StallReport;
  readonly #finished = new Condition();
  readonly #failures: unknown[] = [];
  /** The durations of these say nothing of the target's load. */
  readonly #steppedAside = new Set<Change>();
  #waitingDeletes = 0;
  #hasBegun = false;
  /** Set while the first changes wait to learn where data would go. */
  #routeCheck: Promise<void> | undefined;

  constructor(
    private readonly context: WriteContext,
    private readonly settings: WriteSettings,
    private readonly options: WriteOptions,
  ) {
    this.#halt = childController(context.source.rerouted, context.target.rerouted);
    this.#stopping = childController(context.retrier.signal, this.#halt.signal);
    this.#concurrency = new Concurrency(settings.concurrency, context.roundTripMs);
    this.#scheduler = new Scheduler({ apply: (change) => this.#apply(change), limit: () => this.#concurrency.limit });
    this.signal.addEventListener('abort', () => this.#scheduler.stop());
    if (this.signal.aborted) this.#scheduler.stop();
    this.#stalls = new StallReport(context, settings.bytesPerSecond !== undefined);
    this.#parts = assemble(context, settings, options, {
      retrier: new Retrier(context.retrier.limitMs, this.signal, (what, error, attempt) => {
        if (error.fault === 'busy') this.#concurrency.noteOverload();
        context.retrier.onRetry(what, error, attempt);
      }),
      halt: this.#halt.signal,
      permit: () => {
        this.#halt.signal.throwIfAborted();
        options.permit?.();
      },
      running: () => (this.signal.aborted ? 0 : this.#scheduler.running),
      noteRetry: (change, attempt, message) => this.#stalls.noteFailure(change, attempt, message),
      stepAside: (change, waiting) => {
        this.#steppedAside.add(change);
        return this.#scheduler.stepAside(change, waiting);
      },
      isFull: () => this.isFull,
    });
    void repeat(1000, this.signal, () => this.#stalls.check(this.unfinished));
  }

  /** Fires when nothing more will be started. Its reason is the job's stop, or the failure. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Set where old versions are kept. Its `open` must come before any change. */
  get expiry(): Expiry | undefined {
    return this.#parts.expiry;
  }

  get isFull(): boolean {
    return this.#scheduler.isFull;
  }

  /** The log's changes that have yet to start. */
  get queued(): number {
    return this.#scheduler.queued;
  }

  stop(reason?: unknown): void {
    this.#stopping.abort(reason);
  }

  /** Takes the change even when full: it is for the caller to wait for `room`. */
  submit(change: Change): void {
    if (this.unfinished.size === 0) this.#stalls.restart();
    this.unfinished.add(change);
    this.#count(change, 1);
    this.#scheduler.submit(change);
  }

  /** For a walk, which has a queue of its own, so that the log never waits behind it. Gives a promise if that is full. */
  submitInBackground(change: Change): Promise<void> | undefined {
    this.submit(change);
    if (!this.#scheduler.isBackgroundFull) return undefined;
    return this.#scheduler.backgroundRoom().then(() => this.signal.throwIfAborted());
  }

  /** Waits for these alone, however they end. */
  async applyAll(changes: readonly Change[]): Promise<void> {
    for (const change of changes) this.submit(change);
    await this.done(changes);
  }

  async room(): Promise<void> {
    await this.#scheduler.room();
    this.signal.throwIfAborted();
  }

  /** Waits until all is done, and throws if anything failed. */
  async drain(): Promise<void> {
    await abortable(this.#scheduler.drained(), this.signal);
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  async done(changes: readonly Change[]): Promise<void> {
    for (const change of changes) {
      while (this.unfinished.has(change)) await abortable(this.#finished.wait(), this.signal);
    }
  }

  /** Throws if these would pass --max-delete, so that none of them is begun. */
  async checkDeletes(changes: readonly Change[]): Promise<void> {
    const { deleteLimit } = this.options;
    const deletes = deleteLimit ? changes.filter(isFileDelete) : [];
    if (!deleteLimit || deletes.length === 0 || deletes.length + this.#waitingDeletes <= deleteLimit.remaining) return;
    await settlesWithin(
      STALL_MS,
      this.done([...this.unfinished].filter((each) => !isBackground(each) || each.evidence)),
    );
    const { target, retrier } = this.context;
    const { tree, markers } = this.#parts;
    // Only what the target has counts: a temporary file may never have reached it.
    for (let start = 0, count = 0; start < deletes.length; start += 256) {
      const batch = deletes.slice(start, start + 256);
      const paths = batch.filter(({ entry }) => !entry).map(({ path }) => resolveUnder(target.root, path));
      const found = await retrier.run('counting deletes', () => Promise.all(paths.map((path) => tree.lookup(path))));
      count += found.filter((entry) => entry && !entry.isDirectory && !isDeleteMarker(entry)).length;
      if (markers)
        count += await retrier.run('counting deletes', () => markers.countHidden(batch.filter(writesMarker)));
      deleteLimit.check(count);
    }
  }

  /** Lets what is under way finish, for a few seconds. Nothing is written afterwards. */
  async close(): Promise<void> {
    this.stop();
    await settlesWithin(GRACE_MS, this.#scheduler.drained());
    this.#halt.abort();
    await settlesWithin(DISCARDS_MS, this.#parts.close(this.#scheduler.drained()));
    this.#stopping.release();
    this.#halt.release();
    this.#stalls.close();
    for (const change of this.unfinished) this.#count(change, -1);
    this.unfinished.clear();
  }

  async #apply(change: Change): Promise<void> {
    const { followUps, onDone } = this.options;
    if (!this.#hasBegun && change.entry && !this.settings.dryRun) this.#routeCheck = this.#checkRoute();
    this.#hasBegun = true;
    try {
      if (this.#routeCheck) await this.#routeCheck;
      const room = this.context.reporter.room?.();
      if (room) await abortable(room, this.signal);
      const startedAt = performance.now();
      if (!followUps.isObsolete(change)) followUps.note(change, await this.#parts.reconcile(change));
      const isQuick = change.size <= SMALL_FILE_BYTES && this.settings.bytesPerSecond === undefined;
      if (isQuick && !this.#steppedAside.has(change)) this.#concurrency.noteDuration(performance.now() - startedAt);
      this.#stalls.noteFinished(change);
      onDone?.(change);
    } catch (error) {
      this.#noteFailure(error);
    }
    this.#steppedAside.delete(change);
    if (this.unfinished.delete(change)) this.#count(change, -1);
    this.#finished.notifyAll();
  }

  /** Each upload is guarded anyway. This refuses a wrong setup before even a folder is made. */
  async #checkRoute(): Promise<void> {
    const { retrier, roundTripMs } = this.context;
    await retrier.withSignal(this.signal).run('checking where data would go', async () => {
      const check = this.#parts.copier.assignments.checkRoute().catch((error: unknown) => {
        if (error instanceof MisroutedError) throw new UsageError(error.message);
        if (error instanceof DoubtfulNameError) throw error;
      });
      if (await settlesWithin(ROUTE_CHECK_MS + 8 * roundTripMs, check)) await check;
    });
    this.#routeCheck = undefined;
  }

  #noteFailure(error: unknown): void {
    if (this.signal.aborted) return;
    this.#failures.push(error);
    const isAlone = error instanceof RunFailedError && this.#stalls.idleForMs < this.context.retrier.limitMs;
    if (!isAlone || this.#failures.length >= MOST_FAILURES) this.stop(error);
  }

  #count(change: Change, sign: 1 | -1): void {
    const { progress } = this.context;
    progress.waitingChanges += sign;
    progress.waitingBytes += sign * change.size;
    if (isFileDelete(change)) this.#waitingDeletes += sign;
  }
}

function isFileDelete(change: Change): boolean {
  return writesMarker(change) || (!change.isDirectory && howRemoved(change.evidence) === 'deleted');
}
