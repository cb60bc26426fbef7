// Moves events from the merge through a window to the write path, and decides when a window is closed.
import type { WritePath } from '../../apply/write-path.js';
import type { PositionTracker } from '../../checkpoint/position-tracker.js';
import type { LogEvent } from '../../log/event.js';
import type { LogReader } from '../../log/log-reader.js';
import type { MergedEvent } from '../../log/merger.js';
import { type ChangeRules, plannedOperationsOf, possibleNewParents, removesRoot } from '../../plan/changes.js';
import type { LatestChanges } from '../../plan/latest-changes.js';
import { createOperation, type Hold, type Operation } from '../../plan/operation.js';
import { Window } from '../../plan/window.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import type { RootGuard } from './root-guard.js';
import { isHistorical } from './start.js';

export interface WindowFillerParts {
  readonly pair: Pair;
  readonly reader: LogReader;
  readonly writes: WritePath;
  readonly positions: PositionTracker;
  /** Kept only where the source has several stores. */
  readonly latestChanges: LatestChanges | undefined;
  readonly guard: RootGuard;
  readonly options: SyncOptions;
  /** Later events must wait. */
  limitNs(): bigint | undefined;
  submit(operation: Operation): void;
}

/** The checkpoint moves in steps of this many events at most. */
const EVENTS_PER_HOLD = 256;
/** While history is read, a pause this long is no mere gap between two messages. */
const CATCH_UP_IDLE_MS = 200;
/** With more than this waiting to start, closing a window early gains nothing and folds less. */
const BUSY_QUEUE = 16;
const BUSY_WINDOW_MS = 1000;
/** Removals wait for more of their kind, so that the guards see a mass removal whole. */
const REMOVAL_IDLE_MS = 100;
const REMOVAL_WINDOW_MS = 2000;

export class WindowFiller {
  #window = new Window();
  /** Released once the window's operations have them. */
  #holds: Hold[] = [];
  /** Folders that a rename may have made, unless an event of the window gives their state. */
  readonly #newParents = new Map<string, Hold | undefined>();
  readonly #loggedFolders = new Set<string>();
  #events = 0;
  #openedAt = 0;
  #lastEventAt = 0;
  #removals: { count: number; firstNs: bigint; lastNs: bigint } | undefined;
  #lastRemovalAt = 0;

  readonly #rules: ChangeRules;

  constructor(private readonly parts: WindowFillerParts) {
    const { pair, options } = parts;
    // The source's present is no substitute for a past state.
    const mayConsult = !isHistorical(options);
    this.#rules = {
      keepDeleted: options.keepDeleted === true,
      keepRenamed: options.keepRenamed === true,
      // The source may be replaced by another version while a follower reads.
      get refreshesPointers() {
        return mayConsult && !pair.source.isAtLeast(4, 44);
      },
      sharesLinks: mayConsult && (options.shard?.count ?? 1) > 1,
    };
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
  #take(merged: MergedEvent, now: number): Promise<void> | undefined {
    const { pair, guard } = this.parts;
    const operations = plannedOperationsOf(merged, pair.scope, this.#rules);
    const { event } = merged;
    const isGuarded = guard.isOn && removesRoot(event, pair.scope);
    if (isGuarded || this.#window.isFull || !operations.every((operation) => this.#window.accepts(operation))) {
      return (async () => {
        // The event stays in the merge meanwhile, so the cursors do not pass it.
        if (isGuarded) await guard.checkEvent(event);
        await this.#flush();
        this.#add(event, operations, performance.now());
      })();
    }
    this.#add(event, operations, now);
    return undefined;
  }

  #add(event: LogEvent, operations: readonly Operation[], now: number): void {
    const { timeNs, before, after } = event;
    const { pair, reader, positions, latestChanges } = this.parts;
    if (this.#events === 0) this.#openedAt = now;
    if (this.#events++ % EVENTS_PER_HOLD === 0) this.#holds.push(positions.issue(timeNs));
    reader.merger.take();
    pair.progress.events++;
    this.#lastEventAt = now;
    for (const path of isHistorical(this.parts.options) ? [] : possibleNewParents(event, pair.scope))
      if (!this.#loggedFolders.has(path) && !this.#newParents.has(path)) this.#newParents.set(path, this.#holds.at(-1));
    // With --keep-deleted, no operation says that the folder is gone.
    if (before?.isDirectory && before.path !== after?.path)
      this.#loggedFolders.delete(pair.scope.relative(before.path) ?? '');
    for (const operation of operations) {
      if (operation.isDirectory && operation.entry) this.#loggedFolders.add(operation.path);
      else if (operation.isDirectory) this.#loggedFolders.delete(operation.path);
      if (operation.consultSource && isHistorical(this.parts.options)) latestChanges?.trimRename(operation);
      if (latestChanges && !latestChanges.admit(operation) && operation.consultSource) continue;
      // For a past state, the source's present is the last resort.
      if (latestChanges && isHistorical(this.parts.options) && latestChanges.canJudge(operation))
        operation.consultSource = false;
      operation.hold = this.#holds.at(-1);
      if (!operation.entry && operation.removal !== 'renamed') {
        this.#removals ??= { count: 0, firstNs: timeNs, lastNs: timeNs };
        this.#removals.count++;
        this.#removals.lastNs = timeNs;
        this.#lastRemovalAt = now;
      }
      this.#window.add(operation);
    }
  }

  #closesAt(): number {
    const { reader, writes } = this.parts;
    const afterReading = reader.merger.isLive ? 0 : this.#lastEventAt + CATCH_UP_IDLE_MS;
    const afterQueue = writes.queued > BUSY_QUEUE ? this.#openedAt + BUSY_WINDOW_MS : 0;
    const afterRemovals = this.#removals ? this.#lastRemovalAt + REMOVAL_IDLE_MS : 0;
    return Math.min(Math.max(afterReading, afterQueue, afterRemovals), this.#openedAt + REMOVAL_WINDOW_MS);
  }

  /** If a guard throws, the holds stay, and the checkpoint stays before the window. */
  async #flush(): Promise<void> {
    const { writes, positions, guard, submit } = this.parts;
    const operations = this.#window.operations();
    if (this.#removals && guard.isOn) await guard.checkRemovals(this.#removals, writes.signal);
    await writes.checkDeletes(operations);
    // Only the source can say what they are.
    for (const [path, hold] of [...this.#newParents].sort(([a], [b]) => a.length - b.length))
      operations.push(
        createOperation(path, { isDirectory: true, isFolderUpdate: true, consultSource: true, cause: 'retry', hold }),
      );
    for (const operation of operations) {
      if (writes.isFull) await writes.room();
      submit(operation);
    }
    for (const hold of this.#holds) positions.release(hold);
    this.#window = new Window();
    this.#holds = [];
    this.#newParents.clear();
    this.#loggedFolders.clear();
    this.#events = 0;
    this.#removals = undefined;
  }
}
