// A job's run under its lease: reads the log, and compares the trees whenever the log is not enough.
import { DeleteLimit, DeleteLimitError, FOLLOWER_SPAN_MS } from '../../apply/delete-limit.js';
import { WritePath } from '../../apply/write-path.js';
import type { Lease } from '../../checkpoint/lease.js';
import { type Gap, positionOf } from '../../checkpoint/record.js';
import { viewOf } from '../../checkpoint/view.js';
import { createOperation, type Operation } from '../../plan/operation.js';
import { later, nsToMs, timeOf } from '../../support/time.js';
import { pause } from '../../support/waiting.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import type { SyncResult } from '../results.js';
import { GapDetector } from './gap-detector.js';
import type { JobState } from './job-state.js';
import { LogPass } from './log-pass.js';
import { interruptsFollowing, nextStep, type RunFacts, type RunMode, type RunState, type Step } from './next-step.js';
import { PeriodicTasks } from './periodic-tasks.js';
import { RootGuard } from './root-guard.js';
import { isHistorical } from './start.js';
import { mendTrees } from './walk-and-mend.js';

/** A gap in the last two seconds is noticed anew by each reading, until the readings no longer overlap it. */
const REREAD_PAUSE_MS = 600;
/** How long a follower waits before it looks again for unresolved files that the list had no room for. */
const OVERFLOW_WALK_MS = 3_600_000;
/** A purge takes whole days, so it cannot have overtaken a position as fresh as this. */
const CURRENT_MS = 600_000;

export class Run {
  readonly #writes: WritePath;
  readonly #detector: GapDetector;
  readonly #guard: RootGuard;
  readonly #tasks: PeriodicTasks;
  readonly #untilNs: bigint | undefined;
  /** Gaps that a walk has covered, though its writes may still be under way. */
  readonly #walked = new WeakSet<Gap>();
  readonly #mode: RunMode;
  readonly #storesRead = new Set<number>();
  #pass: LogPass | undefined;
  #walks = 0;
  #shortReadings = 0;
  #walkedAt = -Infinity;
  #currentAt: number;
  #hasCaughtUp = false;
  #extra = 0;

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    private readonly state: JobState,
    lease: Lease | undefined,
    startsNow: boolean,
  ) {
    const { until, maxDelete, follow } = options;
    const { positions, unresolved, pendingFolders, record } = state;
    this.#untilNs = until && timeOf(until, pair.clock.nowNs);
    this.#mode = {
      follow: follow === true,
      isHistorical: isHistorical(options),
      autoRepair: options.autoRepair !== false,
    };
    this.#currentAt = startsNow ? performance.now() : -Infinity;
    this.#writes = new WritePath(
      pair,
      { ...options, isHistorical: isHistorical(options) },
      {
        unresolved,
        pendingFolders,
        deleteLimit:
          maxDelete === undefined ? undefined : new DeleteLimit(maxDelete, follow ? FOLLOWER_SPAN_MS : Infinity),
        permit: () => lease?.permit(),
        onDone: ({ hold }) => positions.release(hold),
      },
    );
    lease?.lost.addEventListener('abort', () => this.#writes.stop(lease.lost.reason));
    this.#detector = new GapDetector(pair, options, state);
    this.#guard = new RootGuard(pair, options, record.beganAtNs, this.#untilNs);
    this.#tasks = new PeriodicTasks({
      pair,
      options,
      state,
      writes: this.#writes,
      detector: this.#detector,
      onTick: () => this.#reviewPass(),
    });
  }

  /** Throws the stop's reason if it is stopped. However it ends, nothing is written afterwards. */
  async run(): Promise<void> {
    const { pair, state } = this;
    const writes = this.#writes;
    pair.progress.lagSeconds = () => this.#lagSeconds();
    try {
      await this.#retry('looking at the clusters', () => this.#detector.check(false));
      await this.#retry('saving the checkpoint', () => state.save());
      this.#tasks.start();
      for (let after: RunState['after'] = 'start'; ;) {
        const step = nextStep({ after, ...this.#facts() }, this.#mode);
        if (step === 'finish') break;
        after = await this.#take(step);
      }
      await writes.drain();
      await this.#tasks.finish();
      this.#detector.throwIfStoreIsDown();
    } catch (error) {
      const cause: unknown = writes.signal.aborted ? writes.signal.reason : error;
      if (cause instanceof DeleteLimitError) state.record.stoppedByMaxDelete = cause.limit;
      throw cause;
    } finally {
      if (writes.signal.aborted) pair.progress.phase = 'stopping';
      await writes.close();
    }
  }

  result(ending: SyncResult['ending']): SyncResult {
    const { positionNs, unresolved, gaps } = viewOf(this.state.update(), this.pair.source.root);
    return {
      ending,
      positionNs,
      unresolved,
      gaps,
      extra: Math.max(this.#extra, this.state.pendingFolders.size + this.#tasks.foldersKept),
    };
  }

  async #take(step: Exclude<Step, 'finish'>): Promise<RunState['after']> {
    if (step === 'read') return this.#readToPresent();
    if (step === 'follow') return this.#readLog(false).then(() => 'following');
    await (step === 'walk' ? this.#walk() : pause(REREAD_PAUSE_MS, this.#writes.signal));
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
    if (!this.#isPastGaps()) this.#shortReadings++;
    return 'reading';
  }

  #facts(): RunFacts {
    const gaps = this.#openGaps();
    return {
      needsFirstCopy: !this.state.record.firstCopyDone && this.#walks === 0,
      gaps: gaps.length === 0 ? 'none' : this.#isPastGaps() ? 'passed' : 'ahead',
      hasLogGap: gaps.some(({ isOverflow }) => !isOverflow),
      walks: this.#walks,
      shortReadings: this.#shortReadings,
      isAtUntil: this.#untilNs !== undefined && this.#readPositionNs() >= this.#untilNs,
    };
  }

  async #readLog(isBounded: boolean): Promise<boolean> {
    const { pair, options, state } = this;
    const writes = this.#writes;
    const isCurrent = performance.now() - this.#currentAt < CURRENT_MS;
    const pass = await LogPass.open({
      pair,
      options,
      state,
      writes,
      guard: this.#guard,
      plans: this.#detector.plans,
      untilNs: this.#untilNs,
      isBounded,
      isCurrent,
      submit: (operation) => this.#submit(operation),
    });
    this.#pass = pass;
    pair.progress.phase = isBounded ? 'catching up' : 'following';
    const startedAt = performance.now();
    this.#currentAt = -Infinity;
    try {
      const isComplete = await pass.run();
      if (!options.follow) await writes.drain();
      pass.reader.throwIfFailed();
      if (isComplete) pass.noteComplete();
      if (isComplete && !isHistorical(options)) this.#currentAt = startedAt;
      this.#hasCaughtUp ||= isComplete;
      return isComplete;
    } finally {
      this.#pass = undefined;
    }
  }

  async #walk(): Promise<void> {
    const { pair, options, state } = this;
    const { positions, record } = state;
    const writes = this.#writes;
    const isFirstCopy = !record.firstCopyDone;
    await writes.settle();
    pair.progress.phase = isFirstCopy ? 'first copy' : 'comparing';
    pair.progress.span = undefined;
    const gaps = [...record.gaps];
    // The run that noticed a gap may have been an earlier one.
    if (!isFirstCopy) pair.reporter.info(`comparing the trees, because ${gaps.map(({ reason }) => reason).join('; ')}`);
    const isPastGaps = this.#isPastGaps();
    const comparedAtNs = pair.clock.nowNs;
    const hold = positions.issue();
    const submit = (operation: Operation): void => this.#submit(Object.assign(operation, { hold }));
    const asOfNs = isHistorical(options) ? this.#readPositionNs() : undefined;
    // What is stuck may yet write a state that the walk, which sees the target before that, would not correct.
    const stuck = asOfNs === undefined ? [...writes.unfinished] : [];
    for (const { path } of stuck) submit(createOperation(path, { cause: 'walk', consultSource: true }));
    const { extra, doubtful } = await mendTrees(pair, options, { writes, asOfNs, submit });
    this.#extra = extra;
    this.#walks++;
    this.#walkedAt = performance.now();
    const isMended = isPastGaps || (asOfNs !== undefined && doubtful === 0);
    if (isMended) for (const gap of gaps) this.#walked.add(gap);
    positions.release(hold);
    positions.afterAllSoFar(() => {
      Object.assign(record, { firstCopyDone: true, comparedAtNs });
      if (isMended) record.gaps = record.gaps.filter((gap) => !gaps.includes(gap));
    });
    await writes.settle();
  }

  #submit(operation: Operation): void {
    this.state.positions.retain(operation.hold);
    this.#writes.submit(operation);
  }

  #openGaps(): Gap[] {
    const isOverflowDue = performance.now() - this.#walkedAt > OVERFLOW_WALK_MS;
    return this.state.record.gaps.filter((gap) => !this.#walked.has(gap) && (!gap.isOverflow || isOverflowDue));
  }

  #isPastGaps(): boolean {
    const positionNs = this.#readPositionNs();
    return this.#openGaps().every(({ noticedAtNs }) => noticedAtNs <= positionNs);
  }

  /** Of the stores that are being read. */
  #readPositionNs(): bigint {
    const cursors = this.state.positions.read();
    return positionOf(this.#detector.plans.flatMap(({ store }) => cursors.get(store.signature) ?? []));
  }

  /** Ends the reading that is under way if something else must come first. */
  #reviewPass(): void {
    const pass = this.#pass;
    if (!pass) return;
    pass.noteReaders();
    const isInterrupted = !pass.isBounded && interruptsFollowing(this.#facts(), this.#mode);
    if (isInterrupted || (this.options.follow && !pass.reads(this.#detector.plans))) pass.reader.close();
    else if (!pass.isBounded)
      this.pair.progress.phase =
        (this.#lagSeconds() ?? 0) * 1000 > (this.options.delayMs ?? 0) + 5000 ? 'catching up' : 'following';
  }

  #lagSeconds(): number | undefined {
    const { record, positions } = this.state;
    const merger = this.#pass?.reader.merger;
    if (!record.firstCopyDone || this.pair.progress.phase === 'comparing') return undefined;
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
