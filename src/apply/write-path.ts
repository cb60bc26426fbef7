// The one way by which anything reaches the target. The log, the walk and the follow-ups all feed it.
import type { Journal } from '../checkpoint/journal/journal.js';
import { type Change, howRemoved, isBackground } from '../plan/change.js';
import { Concurrency } from '../plan/concurrency.js';
import type { FollowUps, Outcome } from '../plan/follow-ups.js';
import { QUEUE_BYTES, Scheduler } from '../plan/scheduler.js';
import { isDeleteMarker } from '../seaweed/object-versions.js';
import { DoubtfulNameError, MisroutedError } from '../seaweed/routes/misrouting.js';
import { KiB } from '../support/bytes.js';
import { RunFailedError, UsageError } from '../support/errors.js';
import { resolveUnder } from '../support/paths.js';
import { Retrier } from '../support/retry.js';
import { abortable, childController, Condition, repeat, settlesWithin } from '../support/waiting.js';
import { assemble, type Assembly, type Phase, type WriteMode } from './assembly.js';
import type { WriteContext, WriteSettings } from './context.js';
import type { Expiry } from './keeping/expiry.js';
import { writesMarker } from './reconcile/delete-markers.js';
import { Lanes, type ReadBatch } from './staging/lanes.js';
import { STALL_MS, StallReport } from './stall-report.js';

export interface WriteOptions extends WriteMode {
  readonly followUps: FollowUps;
  /** Throws if this process may not write now. */
  permit?(): void;
  /** Needed for `submitBatch`. */
  readonly journal?: Journal | undefined;
  /** Whether the log is read up to the source's present. */
  isCaughtUp?(): boolean;
  /** Not called for a change that was cut short, or that ended the run. An obsolete one has no outcome. */
  onDone?(change: Change, outcome: Outcome | undefined): void;
}

/** One file that keeps failing does not end the run for the others, but this many do. */
const MOST_FAILURES = 8;
/** How long what is under way may take after a stop. */
const GRACE_MS = 5000;
const DISCARDS_MS = 3000;
const ROUTE_CHECK_MS = 2000;
const SMALL_FILE_BYTES = 64 * KiB;
const REVIEW_MS = 250;
/** While all that is queued waits behind one file, the log is read on for the other lanes, up to this much. */
const HELD_QUEUE_BYTES = 2 * QUEUE_BYTES;
const FEW_QUEUED = 16;
/** How long a follower that has caught up waits for the event that replaces a version which the source has lost. */
const JOIN_MS = 3000;

export class WritePath {
  readonly unfinished = new Set<Change>();
  readonly #stopping: ReturnType<typeof childController>;
  /** Fires after `#stopping`, once what is journalled is committed. */
  readonly #committing: ReturnType<typeof childController>;
  readonly #halt: ReturnType<typeof childController>;
  readonly #concurrency: Concurrency;
  readonly #scheduler: Scheduler;
  readonly #lanes: Lanes | undefined;
  readonly #parts: Assembly;
  readonly #stalls: StallReport;
  readonly #finished = new Condition();
  readonly #failures: unknown[] = [];
  /** The durations of these say nothing of the target's load. */
  readonly #steppedAside = new Set<Change>();
  #waitingDeletes = 0;
  #windingDown = Promise.resolve();
  #draining = 0;
  #wasStarved = false;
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
    this.#committing = childController(this.#halt.signal);
    this.#concurrency = new Concurrency(settings.concurrency, context.roundTripMs);
    const limit = (): number => this.#concurrency.limit;
    this.#scheduler = new Scheduler({ apply: (change) => this.#commit(change), limit });
    this.#stalls = new StallReport(context, settings.bytesPerSecond !== undefined);
    this.#parts = assemble(context, settings, options, {
      staging: this.#phase(this.signal, () => this.#lanes?.scheduler),
      committing: this.#phase(this.#committing.signal, () => this.#scheduler),
      halt: this.#halt.signal,
      permit: () => {
        this.#halt.signal.throwIfAborted();
        options.permit?.();
      },
    });
    this.#lanes =
      options.journal &&
      new Lanes({
        journal: options.journal,
        stager: this.#parts.stager,
        stage: (change, isLogAlone) => this.#work(change, () => this.#parts.stager.stage(change, isLogAlone)),
        limit,
        isBackedUp: () => this.#scheduler.ready > limit(),
        reserve: (change) => this.#scheduler.reserve(change),
        ended: (change) => this.done([change]).catch(() => {}),
        removesBucket: ({ path, isDirectory, evidence }) =>
          isDirectory &&
          evidence !== undefined &&
          (howRemoved(evidence) === 'bucket dropped' || context.target.isBucket(context.form.targetPath(path))),
        onFailure: (error) => this.stop(error),
      });
    this.#committing.signal.addEventListener('abort', () => this.#scheduler.stop());
    if (this.#committing.signal.aborted) this.#scheduler.stop();
    this.signal.addEventListener('abort', () => this.#windDown());
    if (this.signal.aborted) this.#windDown();
    void repeat(1000, this.signal, () => this.#stalls.check(this.unfinished));
    if (this.#lanes) void repeat(REVIEW_MS, this.signal, () => this.#reviewLanes());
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
    return this.#scheduler.queued + (this.#lanes?.queued ?? 0);
  }

  stop(reason?: unknown): void {
    this.#stopping.abort(reason);
  }

  /** Takes the change even when full: it is for the caller to wait for `room`. */
  submit(change: Change): void {
    this.#enter(change);
    this.#lanes?.addUnbatched(change);
    this.#scheduler.submit(change);
  }

  /** Like `submit`, for changes of which none may land before the data of all is on the target. */
  submitBatch(batch: ReadBatch): void {
    const lanes = this.#lanes as Lanes;
    const isLogAlone = this.unfinished.size === lanes.size;
    for (const change of batch.changes) this.#enter(change);
    lanes.add(batch, isLogAlone);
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
    this.#draining++;
    await abortable(this.#scheduler.drained(), this.signal).finally(() => this.#draining--);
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

  /** Lets what is under way or journalled finish, for a few seconds. Nothing is written afterwards. */
  async close(): Promise<void> {
    const drained = (): Promise<unknown> => Promise.all([this.#scheduler.drained(), this.#lanes?.scheduler.drained()]);
    this.stop();
    await settlesWithin(GRACE_MS, this.#windingDown.then(drained));
    this.#halt.abort();
    this.#lanes?.abandonRest();
    await settlesWithin(DISCARDS_MS, this.#parts.close(drained()));
    for (const controller of [this.#stopping, this.#committing, this.#halt]) controller.release();
    this.#stalls.close();
    for (const change of this.unfinished) this.#count(change, -1);
    this.unfinished.clear();
  }

  #phase(signal: AbortSignal, scheduler: () => Scheduler | undefined): Phase {
    const { retrier } = this.context;
    return {
      retrier: new Retrier(retrier.limitMs, signal, (what, error, attempt) => {
        if (error.fault === 'busy') this.#concurrency.noteOverload();
        retrier.onRetry(what, error, attempt);
      }),
      running: () => (signal.aborted ? 0 : (scheduler()?.running ?? 0)),
      noteRetry: (change, attempt, message) => this.#stalls.noteFailure(change, attempt, message),
      stepAside: (change, waiting) => {
        this.#steppedAside.add(change);
        return scheduler()?.stepAside(change, waiting) ?? waiting;
      },
      isFull: () => this.isFull || this.#lanes?.isClogged === true,
    };
  }

  #enter(change: Change): void {
    if (this.unfinished.size === 0) this.#stalls.restart();
    this.unfinished.add(change);
    this.#count(change, 1);
  }

  /** A batch that is journalled is committed even after a stop, or its lane would be left between two states. */
  #windDown(): void {
    const stopCommitting = (): void => this.#committing.abort(this.signal.reason);
    if (!this.#lanes) return stopCommitting();
    this.#windingDown = abortable(this.#lanes.finish(), this.#halt.signal).then(stopCommitting, stopCommitting);
  }

  #reviewLanes(): void {
    const lanes = this.#lanes as Lanes;
    lanes.feed();
    const isStarved = this.queued < FEW_QUEUED;
    const isHeld = isStarved && this.#wasStarved && !lanes.isClogged;
    this.#scheduler.resize(isHeld ? HELD_QUEUE_BYTES : QUEUE_BYTES);
    if (this.#draining > 0 || (this.isFull && this.#wasStarved)) lanes.giveUpJoins(0);
    else if (this.options.isCaughtUp?.()) lanes.giveUpJoins(JOIN_MS);
    this.#wasStarved = isStarved;
  }

  async #commit(change: Change): Promise<void> {
    const { followUps, onDone } = this.options;
    const member = this.#lanes?.memberOf(change);
    const task = member?.staged?.task;
    const reconcile = async (): Promise<true> => {
      const outcome = followUps.isObsolete(change) ? undefined : await this.#parts.reconcile(change, task);
      if (outcome) followUps.note(change, outcome);
      onDone?.(change, outcome);
      return true;
    };
    const isDone = (member ? task : !this.signal.aborted) && (await this.#work(change, reconcile));
    if (member) this.#lanes?.end(change, member, isDone === true);
    else this.#lanes?.endUnbatched(change);
    // Whoever waits for a change that was cut short is to get the stop's reason.
    if (!isDone && this.signal.aborted) return;
    if (this.unfinished.delete(change)) this.#count(change, -1);
    this.#finished.notifyAll();
  }

  /** Stages or commits a change. Gives undefined if that fails. */
  async #work<T>(change: Change, step: () => Promise<T>): Promise<T | undefined> {
    if (!this.#hasBegun && change.entry && !this.settings.dryRun) this.#routeCheck = this.#checkRoute();
    this.#hasBegun = true;
    try {
      if (this.#routeCheck) await this.#routeCheck;
      const room = this.signal.aborted ? undefined : this.context.reporter.room?.();
      if (room) await abortable(room, this.#committing.signal);
      const startedAt = performance.now();
      const result = await step();
      const isQuick = change.size <= SMALL_FILE_BYTES && this.settings.bytesPerSecond === undefined;
      if (isQuick && !this.#steppedAside.has(change)) this.#concurrency.noteDuration(performance.now() - startedAt);
      this.#stalls.noteFinished(change);
      return result;
    } catch (error) {
      this.#noteFailure(error);
      return undefined;
    } finally {
      this.#steppedAside.delete(change);
    }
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
