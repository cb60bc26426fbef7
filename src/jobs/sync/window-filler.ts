// Moves events from the merge through a batch to the write path, and decides when a batch is closed.
import type { WritePath } from '../../apply/write-path.js';
import type { PositionTracker } from '../../checkpoint/position-tracker.js';
import type { LogReader } from '../../log/log-reader.js';
import type { MergedEvent } from '../../log/merger.js';
import { Batch, type BatchRules } from '../../plan/batch.js';
import type { Change, Hold } from '../../plan/change.js';
import { removesRoot } from '../../plan/event-changes.js';
import type { Pair } from '../pair.js';
import type { RootGuard } from './root-guard.js';

export interface WindowFillerParts {
  readonly pair: Pair;
  readonly reader: LogReader;
  readonly writes: WritePath;
  readonly positions: PositionTracker;
  readonly guard: RootGuard;
  readonly rules: BatchRules;
  /** Later events must wait. */
  limitNs(): bigint | undefined;
  submit(change: Change): void;
}

/** The checkpoint moves in steps of this many events at most. */
const EVENTS_PER_HOLD = 256;
/** While history is read, a pause this long is no mere gap between two messages. */
const CATCH_UP_IDLE_MS = 200;
/** With more than this waiting to start, closing a batch early gains nothing and folds less. */
const BUSY_QUEUE = 16;
const BUSY_BATCH_MS = 1000;
/** Removals wait for more of their kind, so that the guards see all of a mass removal. */
const REMOVAL_IDLE_MS = 100;
const REMOVAL_BATCH_MS = 2000;

export class WindowFiller {
  #batch: Batch;
  /** Released once the batch's changes have them. */
  #holds: Hold[] = [];
  #events = 0;
  #openedAt = 0;
  #lastEventAt = 0;
  #lastRemovalAt = 0;

  constructor(private readonly parts: WindowFillerParts) {
    this.#batch = new Batch(parts.rules);
  }

  /** Ends when the log is read to its bound, or the reader is closed. What was taken is then submitted. */
  async run(): Promise<void> {
    const { reader, writes, limitNs } = this.parts;
    while (!reader.isClosed && !reader.merger.isFinished) {
      const now = performance.now();
      const next = reader.merger.peek(now, limitNs());
      if (next) {
        const taking = this.#take(next, now);
        if (taking) await taking;
      } else if (this.#holds.length === 0) await reader.wait();
      else {
        const patienceMs = this.#closesAt() - now;
        await (patienceMs > 0 ? reader.wait(Math.min(patienceMs, 50)) : this.#flush());
      }
    }
    writes.signal.throwIfAborted();
    await this.#flush();
  }

  /** Gives a promise only if it has to wait. */
  #take(merged: MergedEvent, now: number): Promise<void> | void {
    const { pair, guard } = this.parts;
    const changes = this.#batch.plan(merged);
    const isGuarded = guard.isOn && removesRoot(merged.event, pair.scope);
    if (!isGuarded && this.#batch.accepts(changes)) return this.#add(merged, changes, now);
    return (async () => {
      // The event stays in the merge meanwhile, so the cursors do not pass it.
      if (isGuarded) await guard.checkEvent(merged.event);
      await this.#flush();
      this.#add(merged, changes, performance.now());
    })();
  }

  #add(merged: MergedEvent, changes: readonly Change[], now: number): void {
    const { pair, reader, positions } = this.parts;
    const { removals } = this.#batch;
    if (this.#events === 0) this.#openedAt = now;
    if (this.#events++ % EVENTS_PER_HOLD === 0) this.#holds.push(positions.issue(merged.event.timeNs));
    reader.merger.take();
    pair.progress.events++;
    this.#lastEventAt = now;
    this.#batch.add(merged, changes, this.#holds.at(-1));
    if (this.#batch.removals !== removals) this.#lastRemovalAt = now;
  }

  #closesAt(): number {
    const { reader, writes } = this.parts;
    const afterReading = reader.merger.isLive ? 0 : this.#lastEventAt + CATCH_UP_IDLE_MS;
    const afterQueue = writes.queued > BUSY_QUEUE ? this.#openedAt + BUSY_BATCH_MS : 0;
    const afterRemovals = this.#batch.removals ? this.#lastRemovalAt + REMOVAL_IDLE_MS : 0;
    return Math.min(Math.max(afterReading, afterQueue, afterRemovals), this.#openedAt + REMOVAL_BATCH_MS);
  }

  /** If a guard throws, the holds stay, and the checkpoint stays before the batch. */
  async #flush(): Promise<void> {
    const { writes, positions, guard, rules, submit } = this.parts;
    const { removals } = this.#batch;
    if (removals && guard.isOn) await guard.checkRemovals(removals, writes.signal);
    const changes = this.#batch.changes();
    await writes.checkDeletes(changes);
    for (const change of changes) {
      if (writes.isFull) await writes.room();
      submit(change);
    }
    for (const hold of this.#holds) positions.release(hold);
    this.#batch = new Batch(rules);
    this.#holds = [];
    this.#events = 0;
  }
}
