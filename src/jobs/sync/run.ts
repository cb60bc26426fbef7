// A job's run under its lease: reads the log, and walks the trees beside it whenever the log is not enough.
import { type DeleteLimit, DeleteLimitError } from '../../apply/delete-limit.js';
import { WritePath } from '../../apply/write-path.js';
import type { Lease } from '../../checkpoint/lease.js';
import { viewOf } from '../../checkpoint/view.js';
import { type Change, doubted } from '../../plan/change.js';
import type { Outcome } from '../../plan/follow-ups.js';
import { usesFastPath } from '../../support/fast-paths.js';
import { later, nsToMs, timeOf } from '../../support/time.js';
import { ahead, pause } from '../../support/waiting.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import type { SyncResult } from '../results.js';
import { FollowUpRunner } from './follow-up-runner.js';
import { GapDetector } from './gap-detector.js';
import type { JobState } from './job-state.js';
import type { JobWalk } from './job-walk.js';
import { LogPass } from './log-pass.js';
import type { PrefetchedRoots } from './look.js';
import { nextStep, type RunFacts, type RunMode, type RunState, type Step } from './next-step.js';
import { PeriodicTasks } from './periodic-tasks.js';
import { Pruner } from './pruner.js';
import { RootGuard } from './root-guard.js';
import { Walks } from './walks.js';
import { type OpenStretch, RENAME_IDLE_MS } from './window-filler.js';

export interface RunSetting {
  /** Undefined in a dry run. */
  readonly lease: Lease | undefined;
  readonly deleteLimit: DeleteLimit | undefined;
  /** The position is this very moment. */
  readonly startsNow: boolean;
}

/** A gap in the last two seconds is noticed anew by each reading, until the readings no longer overlap it. */
const REREAD_PAUSE_MS = 600;
/** A purge takes whole days, so it cannot have overtaken a position as fresh as this. */
const CURRENT_MS = 600_000;
const MOST_CARRIES = 5;

export class Run {
  readonly #writes: WritePath;
  readonly #detector: GapDetector;
  readonly #guard: RootGuard;
  readonly #tasks: PeriodicTasks;
  readonly #untilNs: bigint | undefined;
  readonly #walks: Walks;
  readonly #pruner: Pruner;
  readonly #runner: FollowUpRunner;
  readonly #mode: RunMode;
  readonly #storesRead = new Set<number>();
  /** Settles when the tree may be written to. */
  #ready: Promise<void> = Promise.resolve();
  #pass: LogPass | undefined;
  /** Set if the last reading to the present went without a store. */
  #unreadError: Error | undefined;
  #shortReadings = 0;
  #currentAt: number;
  #hasCaughtUp = false;
  #freesLeft = false;

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    private readonly state: JobState,
    { lease, deleteLimit, startsNow }: RunSetting,
  ) {
    const { until, follow, targetIsNewer } = options;
    const { followUps, policy, view, record } = state;
    this.#untilNs = until && timeOf(until, pair.clock.nowNs);
    this.#mode = { follow: follow === true, isPast: policy.isPast, autoRepair: options.autoRepair !== false };
    this.#currentAt = startsNow ? performance.now() : -Infinity;
    this.#writes = new WritePath(pair, options, {
      policy,
      view,
      followUps,
      deleteLimit,
      targetIsNewer,
      keeping: state.keepingRules,
      staged: state.journal?.staged,
      journal: policy.isOrdered ? state.journal?.journal : undefined,
      beforeWrite: (change) => this.#beforeWrite(change),
      isCaughtUp: () => this.#isCaughtUp(),
      permit: () => lease?.permit(),
      onGap: (reason) => state.noteGap(reason),
      onDone: (change, outcome) => this.#noteDone(change, outcome),
    });
    lease?.lost.addEventListener('abort', () => this.#writes.stop(lease.lost.reason));
    this.#detector = new GapDetector(pair, options, state);
    this.#guard = new RootGuard(pair, options, state.positions, record, this.#untilNs);
    const parts = { pair, options, state, writes: this.#writes, detector: this.#detector };
    this.#pruner = new Pruner(parts);
    this.#walks = new Walks({ ...parts, pruner: this.#pruner }, () => this.#reviewPass());
    this.#runner = new FollowUpRunner({ ...parts, pruner: this.#pruner });
    this.#tasks = new PeriodicTasks({
      ...parts,
      pruner: this.#pruner,
      runner: this.#runner,
      onTick: () => this.#reviewPass(),
    });
  }

  /** Throws the stop's reason if it is stopped. However it ends, nothing is written afterwards. */
  async run(prefetchedRoots: PrefetchedRoots): Promise<void> {
    const { pair, options, state } = this;
    const writes = this.#writes;
    pair.progress.lagSeconds = () => this.#lagSeconds();
    try {
      await this.#retry('looking at the clusters', () => this.#detector.check(false, prefetchedRoots));
      state.dropUnfitWalk();
      if (writes.expiry) await writes.expiry.open();
      const onGap = (reason: string): void => state.noteGap(reason);
      await state.journal?.open(writes, { keeping: state.keepingRules, followUps: state.followUps, onGap });
      this.#ready = ahead(this.#getReady());
      // Otherwise the log is fetched meanwhile. The pruner can find a gap, which bears on the first step.
      if (options.prune || state.unlistedDeletes > 0 || !usesFastPath('overlapped-start')) await this.#ready;
      await this.#takeSteps('start');
      // A walk or a retry has written the source's present, and the copy shows one moment only once it has read that far.
      const isWhole = !state.policy.isPast && state.followUps.count('failure') === 0 && state.record.gaps.length === 0;
      if (isWhole && state.journal?.isAheadOf(state.appliedPositionNs)) await this.#takeSteps('pause');
      await this.#tasks.expireIfDue();
      await state.journal?.staged.freeLeft();
      const incomplete = this.#unreadError ?? this.#detector.storeDownError;
      if (incomplete) throw incomplete;
    } catch (error) {
      const cause: unknown = writes.signal.aborted ? writes.signal.reason : error;
      if (cause instanceof DeleteLimitError) state.record.stoppedByMaxDelete = cause.limit;
      throw cause;
    } finally {
      if (writes.signal.aborted) pair.progress.phase = 'stopping';
      await writes.close();
      await state.journal?.close(state.positions.isIdle ? state.positions.latestEventNs : undefined);
    }
  }

  result(ending: SyncResult['ending']): SyncResult {
    const record = this.state.update();
    const { positionNs, unresolved, gaps } = viewOf(record, this.pair.source.root);
    return {
      ending,
      positionNs,
      unresolved,
      gaps,
      extra: Math.max(
        this.#walks.latest ? this.#walks.latest.extra + this.state.missedDeletes : 0,
        record.leftovers.length + this.#runner.foldersKept,
      ),
    };
  }

  async #takeSteps(after: RunState['after']): Promise<void> {
    for (;;) {
      const step = nextStep({ after, ...this.#facts() }, this.#mode);
      if (step === 'finish') break;
      after = await this.#take(step);
    }
    await this.#writes.drain();
    await this.#walks.recorded;
    await this.#runner.finish();
  }

  async #getReady(): Promise<void> {
    await this.#saveAtStart();
    await this.options.hooks?.beforeWrites?.(this.#writes.signal);
    this.#detector.refusePruningNewStore();
    await this.#pruner.start();
    this.#tasks.start();
  }

  /** Work waits for this save, unless the stored record already says all that it does. */
  async #saveAtStart(): Promise<void> {
    const { options, state } = this;
    const { record, checkpoint } = state;
    let onStored!: () => void;
    const stored = new Promise<void>((resolve) => (onStored = resolve));
    const saving = this.#retry('saving the checkpoint', () => state.save(onStored));
    const isResumed =
      record.walk &&
      record === checkpoint.record &&
      record.gaps.every(({ isInWalk }) => isInWalk) &&
      checkpoint.keeping?.folder === options.backupFolder;
    // The save also reads the source stores, for the guard on --prune, and finds a rival at another store's key.
    if (!isResumed || options.prune || record.stores.length > 1) await Promise.race([stored, saving]);
    saving.catch((error: unknown) => this.#writes.stop(error));
  }

  async #take(step: Exclude<Step, 'finish'>): Promise<RunState['after']> {
    this.#showPhase();
    if (step === 'read') return this.#readToPresent();
    await this.#ready;
    if (step === 'follow') return this.#readLog(false).then(() => 'following');
    if (step === 'begin walk') this.#walks.begin();
    else await (step === 'await walk' ? this.#walks.running : pause(REREAD_PAUSE_MS, this.#writes.signal));
    this.#writes.signal.throwIfAborted();
    return step;
  }

  async #readToPresent(): Promise<'reading' | 'partial reading'> {
    const { plans } = this.#detector;
    const isComplete = await this.#readLog(true);
    await this.#retry('looking at the clusters', () => this.#detector.check(true));
    if (!isComplete) return 'partial reading';
    // A store that did not answer when the reading began may be back, with its log still unread.
    for (const { store } of plans) this.#storesRead.add(store.signature);
    if (this.#detector.plans.some(({ store }) => !this.#storesRead.has(store.signature))) return 'partial reading';
    this.#storesRead.clear();
    this.#unreadError = this.#detector.storeDownError;
    const { gaps } = this.#walks.facts();
    if (gaps === 'ahead' || gaps === 'some passed') this.#shortReadings++;
    return 'reading';
  }

  #facts(): RunFacts {
    const isAtUntil = this.#untilNs !== undefined && this.state.readPositionNs >= this.#untilNs;
    const hasStoreReturned = this.#unreadError !== undefined && !this.#detector.storeDownError;
    return { ...this.#walks.facts(), shortReadings: this.#shortReadings, isAtUntil, hasStoreReturned };
  }

  /** A bound that may lie amid a folder's rename is moved on, a few times. */
  async #readLog(isBounded: boolean, carried?: OpenStretch, carries = 0): Promise<boolean> {
    const { pair, options, state } = this;
    const writes = this.#writes;
    while (this.#detector.hasUnrecordedStore)
      await this.#retry('looking at the clusters', () => this.#detector.check(false));
    const isCurrent = performance.now() - this.#currentAt < CURRENT_MS;
    const opening = LogPass.open({
      pair,
      options,
      state,
      writes,
      guard: this.#guard,
      plans: this.#detector.plans,
      untilNs: this.#untilNs,
      isBounded,
      isCurrent,
      onSubscribed: state.journal && (() => this.#detector.checkForRestart()),
      admit: (change) => this.#admit(change),
      carried,
      mayCarry: isBounded && this.#untilNs === undefined && carries < MOST_CARRIES,
    });
    const [pass] = await Promise.all([opening, this.#ready]);
    // A replay may undo what the target has, so the stored record must first say that the next run owes it too.
    if (pass.rereads)
      await this.#retry('saving the checkpoint', () => state.save()).catch((error: unknown) => writes.stop(error));
    this.#pass = pass;
    this.#reviewPass();
    const startedAt = performance.now();
    // A one-shot run follows only while it walks, and does not fall behind by that.
    if (isBounded || options.follow) this.#currentAt = -Infinity;
    try {
      const isComplete = await pass.run();
      if (!options.follow) await writes.drain();
      pass.reader.throwIfFailed();
      if (isComplete) pass.noteComplete();
      if (isComplete && !state.policy.isPast) this.#currentAt = startedAt;
      this.#hasCaughtUp ||= isComplete;
      if (!pass.leftOpen) return isComplete;
    } finally {
      this.#pass = undefined;
    }
    await pause(RENAME_IDLE_MS, writes.signal);
    writes.signal.throwIfAborted();
    return this.#readLog(true, pass.leftOpen, carries + 1);
  }

  #admit(planned: Change): Change {
    const { positions, walk, record, policy } = this.state;
    // A comparison has made up for what the log lost after so old an event, and a replay must not undo that.
    const isStale = this.#pass?.rereads && !policy.isPast && (planned.timeNs ?? 0n) <= (record.comparedAtNs ?? -1n);
    const change = isStale ? doubted(planned) : planned;
    positions.retain(change.hold);
    return walk ? (this.#walks.latest as JobWalk).admit(change) : change;
  }

  #noteDone(change: Change, outcome: Outcome | undefined): void {
    const { state } = this;
    if (outcome?.isAhead) state.noteAhead(this.pair.clock.nowNs);
    state.positions.release(change.hold);
    if (state.walk) this.#walks.latest?.noteDone(change);
  }

  /** A retry writes what the source has now, and no batch says so. */
  #beforeWrite({ origin, hold }: Change): Promise<void> | undefined {
    if (origin !== 'follow-up' || hold || this.state.policy.isPast) return undefined;
    this.state.noteAhead(this.pair.clock.nowNs);
    return this.state.saveDoubts();
  }

  #isCaughtUp(): boolean {
    const merger = this.#pass?.reader.merger;
    return merger !== undefined && !merger.waiting && merger.feeds.every(({ state }) => state === 'live');
  }

  /** A follower that has caught up has no change left that could need what earlier runs have staged. */
  #freeLeftIfDue(): void {
    const { positions, journal, walk } = this.state;
    if (this.#freesLeft || !this.#hasCaughtUp || walk || this.#pass?.isBounded !== false) return;
    this.#freesLeft = true;
    positions.afterAllSoFar(() => void journal?.staged.freeLeft());
  }

  /** Begins a walk that is due, or ends the reading that is under way if something else must come first. */
  #reviewPass(): void {
    const pass = this.#pass;
    if (pass) {
      pass.noteReaders();
      this.#freeLeftIfDue();
      const step = pass.isBounded ? 'follow' : nextStep({ after: 'tick', ...this.#facts() }, this.#mode);
      if (step === 'begin walk') this.#walks.begin();
      else if (step !== 'follow' || (this.options.follow && !pass.reads(this.#detector.plans))) pass.reader.close();
    }
    this.#showPhase();
  }

  #showPhase(): void {
    const { progress } = this.pair;
    const isBehind = (): boolean => (this.#lagSeconds() ?? 0) * 1000 > (this.options.delayMs ?? 0) + 5000;
    if (this.#writes.signal.aborted) return;
    if (this.#walks.running) {
      progress.phase = this.state.record.firstCopyDone ? 'comparing' : 'first copy';
      progress.span = undefined;
    } else if (this.#pass)
      progress.phase = this.#pass.isBounded || !this.options.follow || isBehind() ? 'catching up' : 'following';
  }

  #lagSeconds(): number | undefined {
    const { record, positions } = this.state;
    const merger = this.#pass?.reader.merger;
    if (!record.firstCopyDone) return undefined;
    const waitingNs = merger?.waiting?.event?.timeNs;
    const oldestNs = positions.oldestEventNs ?? waitingNs;
    if (oldestNs !== undefined) return nsToMs(later(0n, this.pair.clock.nowNs - oldestNs)) / 1000;
    return this.#hasCaughtUp && !merger?.feeds.some(({ state }) => state === 'down' || state === 'behind')
      ? 0
      : undefined;
  }

  #retry<T>(what: string, step: () => Promise<T>): Promise<T> {
    return this.pair.retrier.withSignal(this.#writes.signal).run(what, step);
  }
}
