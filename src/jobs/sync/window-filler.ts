// Moves events from the merge through a stretch to the write path, and decides when a stretch is closed.
import type { WritePath } from '../../apply/write-path.js';
import type { PositionTracker } from '../../checkpoint/position-tracker.js';
import { positionOf } from '../../checkpoint/record.js';
import type { LogReader } from '../../log/log-reader.js';
import type { MergedEvent } from '../../log/merger.js';
import { Stretch, type StretchRules } from '../../plan/stretch.js';
import type { Change, Hold } from '../../plan/change.js';
import { removesRoot } from '../../plan/event-changes.js';
import { MiB } from '../../support/bytes.js';
import { msToNs } from '../../support/time.js';
import type { Pair } from '../pair.js';
import type { RootGuard } from './root-guard.js';

export interface WindowFillerParts {
  readonly pair: Pair;
  readonly reader: LogReader;
  readonly writes: WritePath;
  readonly positions: PositionTracker;
  readonly guard: RootGuard;
  readonly rules: StretchRules;
  /** Later events must wait. */
  limitNs(): bigint | undefined;
  /** Each change passes through here just before it is submitted. */
  admit(change: Change): Change;
  /** What the last reading has left open. */
  readonly carried: OpenStretch | undefined;
  /** Another reading will follow at once if this one leaves its stretch open. */
  readonly mayCarry: boolean;
}

export interface OpenStretch {
  readonly stretch: Stretch;
  readonly holds: Hold[];
}

/** The checkpoint moves, and batches are cut, in steps of this many events, or of about this much data. */
const EVENTS_PER_HOLD = 256;
const DATA_PER_HOLD = 16 * MiB;
/** While history is read, a pause this long is no mere gap between two messages. */
const CATCH_UP_IDLE_MS = 200;
/** With more than this waiting to start, closing a stretch early gains nothing and folds less. */
const BUSY_QUEUE = 16;
const BUSY_STRETCH_MS = 1000;
/** Removals wait for more of their kind, so that the guards see all of a mass removal. */
const REMOVAL_IDLE_MS = 100;
/** After this long with no more of its events, a folder's rename counts as complete. */
export const RENAME_IDLE_MS = 100;
const LONGEST_STRETCH_MS = 2000;
/** A stretch that has had its time waits this much longer if its last event is part of a folder's rename. */
const RENAME_GRACE_MS = 1000;

export class WindowFiller {
  #stretch: Stretch;
  /** Released once the stretch's changes have them. */
  #holds: Hold[];
  /** Since the latest hold. */
  #events = 0;
  #dataBytes = 0;
  #openedAt = 0;
  #lastEventAt = 0;
  #lastRemovalAt = 0;
  #lastRenameAt = -Infinity;
  #endsInRename = false;

  constructor(private readonly parts: WindowFillerParts) {
    const { carried, rules } = parts;
    this.#stretch = carried?.stretch ?? new Stretch(rules);
    this.#holds = carried?.holds ?? [];
    if (!carried) return;
    this.#endsInRename = true;
    this.#openedAt = this.#lastEventAt = this.#lastRenameAt = performance.now();
  }

  /**
   * Ends when the log is read to its bound, or the reader is closed. What was taken is then submitted, unless the bound
   * may lie amid a folder's rename: that stretch is given back.
   */
  async run(): Promise<OpenStretch | undefined> {
    const { reader, writes, limitNs, mayCarry } = this.parts;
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
    if (mayCarry && !reader.isClosed && this.#endsInRename && this.#mayBeAmidRename())
      return { stretch: this.#stretch, holds: this.#holds };
    await this.#flush();
    return undefined;
  }

  /** Gives a promise only if it has to wait. */
  #take(merged: MergedEvent, now: number): Promise<void> | void {
    const { pair, guard } = this.parts;
    const changes = this.#stretch.plan(merged);
    const isGuarded = guard.isOn && removesRoot(merged.event, pair.scope);
    if (!isGuarded && this.#stretch.accepts(changes)) return this.#add(merged, changes, now);
    return (async () => {
      // The event stays in the merge meanwhile, so the cursors do not pass it.
      if (isGuarded) await guard.checkEvent(merged.event);
      await this.#flush(merged);
      this.#add(merged, changes, performance.now());
    })();
  }

  #add(merged: MergedEvent, changes: readonly Change[], now: number): void {
    const { pair, reader, positions } = this.parts;
    const { removals, renamedAtNs } = this.#stretch;
    const dataBytes = changes[0]?.movedFrom === undefined ? (changes[0]?.size ?? 0) : 0;
    if (this.#holds.length === 0) this.#openedAt = now;
    if (this.#holds.length === 0 || this.#events === EVENTS_PER_HOLD || this.#dataBytes + dataBytes > DATA_PER_HOLD) {
      this.#holds.push(positions.issue(merged.event.timeNs));
      this.#events = this.#dataBytes = 0;
    }
    this.#events++;
    this.#dataBytes += dataBytes;
    reader.merger.take();
    pair.progress.events++;
    this.#lastEventAt = now;
    this.#stretch.add(merged, changes, this.#holds.at(-1) as Hold);
    if (this.#stretch.removals !== removals) this.#lastRemovalAt = now;
    this.#endsInRename = this.#stretch.renamedAtNs !== renamedAtNs;
    if (this.#endsInRename) this.#lastRenameAt = now;
  }

  #closesAt(): number {
    const { reader, writes } = this.parts;
    const afterReading = reader.merger.isLive ? 0 : this.#lastEventAt + CATCH_UP_IDLE_MS;
    const afterQueue = writes.queued > BUSY_QUEUE ? this.#openedAt + BUSY_STRETCH_MS : 0;
    const afterRemovals = this.#stretch.removals ? this.#lastRemovalAt + REMOVAL_IDLE_MS : 0;
    const afterRename = this.#lastRenameAt + RENAME_IDLE_MS;
    return Math.min(
      Math.max(afterReading, afterQueue, afterRemovals, afterRename),
      this.#openedAt + LONGEST_STRETCH_MS + (this.#endsInRename ? RENAME_GRACE_MS : 0),
    );
  }

  /** No event says that a folder's rename has ended. */
  #mayBeAmidRename(following?: MergedEvent): boolean {
    const { reader, positions, rules } = this.parts;
    const { renamedAtNs } = this.#stretch;
    if (renamedAtNs === undefined) return false;
    if (following) return rules.folderRenames?.continuedBy(following.event) !== undefined;
    return reader.merger.isFinished
      ? positionOf(positions.read().values()) < renamedAtNs + msToNs(RENAME_IDLE_MS)
      : performance.now() < this.#lastRenameAt + RENAME_IDLE_MS;
  }

  /** If a guard throws, the holds stay, and the checkpoint stays before the stretch. `following` did not fit into it. */
  async #flush(following?: MergedEvent): Promise<void> {
    const { writes, positions, guard, rules, admit } = this.parts;
    const { removals, renamedAtNs } = this.#stretch;
    const unfinishedNs = this.#mayBeAmidRename(following) ? renamedAtNs : undefined;
    if (removals && guard.isOn) await guard.checkRemovals(removals, writes.signal);
    const changes = this.#stretch.changes();
    await writes.checkDeletes(changes);
    if (rules.policy.isOrdered) {
      for (const { next, ...batch } of this.#stretch.batchesOf(changes)) {
        if (writes.isFull) await writes.room();
        // A lane that stops amid a folder's rename counts as ahead of itself.
        const latestNs = batch.latestNs === unfinishedNs ? unfinishedNs + 1n : batch.latestNs;
        writes.submitBatch({
          ...batch,
          latestNs,
          changes: batch.changes.map(admit),
          readNs: positions.readNsBefore(next),
        });
      }
    } else {
      for (const change of changes) {
        if (writes.isFull) await writes.room();
        writes.submit(admit(change));
      }
    }
    for (const hold of this.#holds) positions.release(hold);
    this.#stretch = new Stretch(rules);
    this.#holds = [];
  }
}
