// A job's run under its lease: reads the log, and compares the trees whenever the log is not enough.
import type { Lease } from '../../checkpoint/lease.js';
import { type Gap, positionOf } from '../../checkpoint/record.js';
import { viewOf } from '../../checkpoint/view.js';
import { DeleteLimit, DeleteLimitError, FOLLOWER_SPAN_MS } from '../../commit/delete-limit.js';
import { WritePath } from '../../commit/write-path.js';
import { mendTrees } from '../../compare/mending.js';
import { createOperation, type Operation } from '../../schedule/operation.js';
import { later, nsToMs } from '../../support/time.js';
import { pause } from '../../support/waiting.js';
import { timeOf } from '../connect.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import type { SyncResult } from '../results.js';
import type { Books } from './books.js';
import { Chores } from './chores.js';
import { LogPass } from './log-pass.js';
import { RootGuard } from './root-guard.js';
import { isHistorical } from './start.js';
import { Surveyor } from './surveyor.js';

/** A one-shot run on a source that keeps restarting must still end. */
const MOST_WALKS = 3;
/** A gap in the last two seconds is noticed anew by each reading, until the readings no longer overlap it. */
const DETOUR_PAUSE_MS = 600;
/** How long a follower waits before it looks again for unresolved files that the list had no room for. */
const OVERFLOW_WALK_MS = 3_600_000;
/** A purge takes whole days, so it cannot have overtaken a position as fresh as this. */
const CURRENT_MS = 600_000;

export class Session {
  readonly #writes: WritePath;
  readonly #surveyor: Surveyor;
  readonly #guard: RootGuard;
  readonly #chores: Chores;
  readonly #untilNs: bigint | undefined;
  /** Gaps that a walk has covered, though its writes may still be under way. */
  readonly #walked = new WeakSet<Gap>();
  #pass: LogPass | undefined;
  #walks = 0;
  #detours = 0;
  #walkedAt = -Infinity;
  #currentAt: number;
  #hasCaughtUp = false;
  #extra = 0;

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    private readonly books: Books,
    lease: Lease | undefined,
    startsNow: boolean,
  ) {
    const { until, maxDelete, follow } = options;
    const { ledger, unresolved, leftovers, record } = books;
    this.#untilNs = until && timeOf(until, pair.clock.nowNs);
    this.#currentAt = startsNow ? performance.now() : -Infinity;
    this.#writes = new WritePath(
      pair,
      { ...options, isHistorical: isHistorical(options) },
      {
        unresolved,
        leftovers,
        deleteLimit:
          maxDelete === undefined ? undefined : new DeleteLimit(maxDelete, follow ? FOLLOWER_SPAN_MS : Infinity),
        permit: () => lease?.permit(),
        onDone: ({ ticket }) => ledger.release(ticket),
      },
    );
    lease?.lost.addEventListener('abort', () => this.#writes.stop(lease.lost.reason));
    this.#surveyor = new Surveyor(pair, options, books);
    this.#guard = new RootGuard(pair, options, record.beganAtNs, this.#untilNs);
    this.#chores = new Chores({
      pair,
      options,
      books,
      writes: this.#writes,
      surveyor: this.#surveyor,
      onTick: () => this.#reviewPass(),
    });
  }

  /** Throws the stop's reason if it is stopped. However it ends, nothing is written afterwards. */
  async run(): Promise<void> {
    const { pair, books } = this;
    const writes = this.#writes;
    pair.progress.lagSeconds = () => this.#lagSeconds();
    try {
      await this.#retry('looking at the clusters', () => this.#surveyor.survey(false));
      await this.#retry('saving the checkpoint', () => books.save());
      this.#chores.start();
      await this.#catchUp();
      while (this.options.follow && !this.#isAtEnd() && !this.#isHeldByGap()) {
        await this.#readLog(false);
        await this.#catchUp();
      }
      await writes.drain();
      await this.#chores.finish();
      this.#surveyor.throwIfStoreIsDown();
    } catch (error) {
      const cause: unknown = writes.signal.aborted ? writes.signal.reason : error;
      if (cause instanceof DeleteLimitError) books.record.stoppedByMaxDelete = cause.limit;
      throw cause;
    } finally {
      if (writes.signal.aborted) pair.progress.phase = 'stopping';
      await writes.close();
    }
  }

  result(ending: SyncResult['ending']): SyncResult {
    const { positionNs, unresolved, gaps } = viewOf(this.books.update(), this.pair.source.root);
    return {
      ending,
      positionNs,
      unresolved,
      gaps,
      extra: Math.max(this.#extra, this.books.leftovers.size + this.#chores.foldersKept),
    };
  }

  /** Brings the target to the present. A walk is always followed by the log, which knows what changed meanwhile. */
  async #catchUp(): Promise<void> {
    const { record } = this.books;
    if (this.#needsFirstCopy() && record.gaps.length === 0 && !isHistorical(this.options)) await this.#walk();
    const storesRead = new Set<number>();
    for (;;) {
      const { plans } = this.#surveyor;
      const isComplete = await this.#readLog(true);
      await this.#retry('looking at the clusters', () => this.#surveyor.survey(true));
      if (!isComplete) continue;
      // A store that did not answer when the reading began may be back, with its log still unread.
      for (const { store } of plans) storesRead.add(store.signature);
      if (this.#surveyor.plans.some(({ store }) => !storesRead.has(store.signature))) continue;
      storesRead.clear();
      // A gap that was noticed after the bound was set needs the log read further first, also for a later `repair`.
      if (isHistorical(this.options) || this.#isPastGaps()) {
        if (!this.#wantsWalk()) return;
        await this.#walk();
      } else {
        if (++this.#detours > MOST_WALKS * 2 && !this.options.follow) return;
        if (this.#detours > 1) await pause(DETOUR_PAUSE_MS, this.#writes.signal);
      }
    }
  }

  async #readLog(isBounded: boolean): Promise<boolean> {
    const { pair, options, books } = this;
    const writes = this.#writes;
    const isCurrent = performance.now() - this.#currentAt < CURRENT_MS;
    const pass = await LogPass.open({
      pair,
      options,
      books,
      writes,
      guard: this.#guard,
      plans: this.#surveyor.plans,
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
    const { pair, options, books } = this;
    const { ledger, record } = books;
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
    const ticket = ledger.issue();
    const submit = (operation: Operation): void => this.#submit(Object.assign(operation, { ticket }));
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
    ledger.release(ticket);
    ledger.afterAllSoFar(() => {
      Object.assign(record, { firstCopyDone: true, comparedAtNs });
      if (isMended) record.gaps = record.gaps.filter((gap) => !gaps.includes(gap));
    });
    await writes.settle();
  }

  #submit(operation: Operation): void {
    this.books.ledger.hold(operation.ticket);
    this.#writes.submit(operation);
  }

  #needsFirstCopy(): boolean {
    return !this.books.record.firstCopyDone && this.#walks === 0;
  }

  #openGaps(): Gap[] {
    const isOverflowDue = performance.now() - this.#walkedAt > OVERFLOW_WALK_MS;
    return this.books.record.gaps.filter((gap) => !this.#walked.has(gap) && (!gap.isOverflow || isOverflowDue));
  }

  #isPastGaps(): boolean {
    const positionNs = this.#readPositionNs();
    return this.#openGaps().every(({ noticedAtNs }) => noticedAtNs <= positionNs);
  }

  #wantsWalk(): boolean {
    if (this.#needsFirstCopy()) return true;
    if (this.#openGaps().length === 0 || this.options.autoRepair === false) return false;
    if (!this.options.follow && this.#walks >= MOST_WALKS) return false;
    // A past state gets one try while the gap is still ahead of it.
    return !isHistorical(this.options) || this.#isPastGaps() || (this.#walks === 0 && !this.options.follow);
  }

  #isHeldByGap(): boolean {
    return this.options.autoRepair === false && this.#openGaps().some(({ isOverflow }) => !isOverflow);
  }

  #isAtEnd(): boolean {
    return this.#untilNs !== undefined && this.#readPositionNs() >= this.#untilNs;
  }

  /** Of the stores that are being read. */
  #readPositionNs(): bigint {
    const cursors = this.books.ledger.read();
    return positionOf(this.#surveyor.plans.flatMap(({ store }) => cursors.get(store.signature) ?? []));
  }

  /** Ends the reading that is under way if something else must come first. */
  #reviewPass(): void {
    const pass = this.#pass;
    if (!pass) return;
    pass.noteReaders();
    const isInterrupted = !pass.isBounded && (this.#wantsWalk() || this.#isHeldByGap());
    if (isInterrupted || (this.options.follow && !pass.reads(this.#surveyor.plans))) pass.reader.close();
    else if (!pass.isBounded)
      this.pair.progress.phase =
        (this.#lagSeconds() ?? 0) * 1000 > (this.options.delayMs ?? 0) + 5000 ? 'catching up' : 'following';
  }

  #lagSeconds(): number | undefined {
    const { record, ledger } = this.books;
    const merger = this.#pass?.reader.merger;
    if (!record.firstCopyDone || this.pair.progress.phase === 'comparing') return undefined;
    const waitingNs = merger?.waiting?.event?.timeNs;
    const oldestNs = ledger.oldestEventNs ?? waitingNs;
    if (oldestNs !== undefined) return nsToMs(later(0n, this.pair.clock.nowNs - oldestNs)) / 1000;
    return this.#hasCaughtUp && !merger?.feeds.some(({ state }) => state === 'down' || state === 'behind')
      ? 0
      : undefined;
  }

  #retry<T>(what: string, step: () => Promise<T>): Promise<T> {
    return this.pair.retrier.withSignal(this.#writes.signal).run(what, step);
  }
}
