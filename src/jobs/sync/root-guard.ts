// Keeps the removal of the source root from emptying the target. The log names a folder's contents before the folder,
// so a guard that waited for the root's own event would be too late.
import type { PositionTracker } from '../../checkpoint/position-tracker.js';
import { type CheckpointRecord, positionOf } from '../../checkpoint/record.js';
import { resumePoint } from '../../checkpoint/resume.js';
import { decodeEntry, type LogEvent } from '../../log/event.js';
import { logHasEvent, scanLog } from '../../log/log-scan.js';
import { readSourceTime } from '../../log/log-source.js';
import type { Removals } from '../../plan/stretch.js';
import { removesRoot } from '../../plan/event-changes.js';
import { createdAtNs } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { earlier, NS_PER_SECOND } from '../../support/time.js';
import { pause } from '../../support/waiting.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { readRoot, RootGoneError } from '../roots.js';

/** So many removals at once may be the start of the root's. */
const MASS_REMOVAL = 200;
const BURST_PAUSE_MS = 500;
/** How many removals must come between two looks at the log for the burst to count as going on. */
const BURST_REMOVALS = 20;
/** Sooner than this after a removal, the other direction of a two-way sync has not yet restored the root. */
const FRESH_NS = NS_PER_SECOND;

export class RootGuard {
  /** The log is known to have no removal of the root from the position up to here. */
  #clearUntilNs = 0n;
  /** An earlier removal of the root is harmless. */
  readonly #guardsFromNs: bigint;

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    private readonly positions: Pick<PositionTracker, 'read'>,
    { beganAtNs, stores }: CheckpointRecord,
    private readonly untilNs: bigint | undefined,
  ) {
    // A one-way job ignores a removal from before it began, since the root was made again. A two-way job must not: its
    // target has originals, which a replay would remove.
    this.#guardsFromNs = options.targetIsNewer ? earlier(beganAtNs, positionOf(stores)) : beganAtNs;
  }

  get isOn(): boolean {
    return !this.options.allowRootRemoval && this.pair.source.root !== '/';
  }

  /** For an event that removes or renames the root. */
  async checkEvent(event: LogEvent): Promise<void> {
    const root = await readRoot(this.pair, this.pair.source);
    if (!(await this.#isHarmless(event, root))) throw new RootGoneError(this.pair.source.root);
  }

  async checkRemovals({ count, firstNs, lastNs }: Removals, signal: AbortSignal): Promise<void> {
    const root = await readRoot(this.pair, this.pair.source);
    if (!root && this.untilNs === undefined) throw new RootGoneError(this.pair.source.root);
    // A root that the other direction has restored has its old creation time.
    const mayBeRestored = this.options.targetIsNewer !== undefined && this.pair.clock.nowNs - firstNs > FRESH_NS;
    const isSuspect = !root || createdAtNs(root) > firstNs || mayBeRestored || count >= MASS_REMOVAL;
    if (!isSuspect || lastNs <= this.#clearUntilNs) return;
    await this.#lookAhead(this.#checkedUntilNs() ?? firstNs, lastNs, signal);
  }

  /** One filer's events come in order, so `checkEvent` has seen all that has been read. */
  #checkedUntilNs(): bigint | undefined {
    const { stores, topology } = this.pair.source;
    const [store] = stores;
    const isOneFiler = stores.length === 1 && store?.processes === 1 && topology.incomplete === undefined;
    const cursor = isOneFiler ? this.positions.read().get(store.signature) : undefined;
    return cursor && resumePoint(cursor);
  }

  /** Reads the log to its end, and on for as long as it brings hardly anything but removals. */
  async #lookAhead(fromNs: bigint, lastNs: bigint, signal: AbortSignal): Promise<void> {
    const { pair } = this;
    for (let sinceNs = fromNs, isFirst = true; ; isFirst = false) {
      const nowNs = await readSourceTime(pair);
      const untilNs = earlier(nowNs, this.untilNs ?? nowNs);
      const seen = { events: 0, removals: 0, lastRemovalNs: isFirst ? lastNs : sinceNs };
      const rootEvents: LogEvent[] = [];
      const wants = (event: LogEvent): boolean => {
        const { before, after, timeNs } = event;
        if (pair.scope.relative((before ?? after)?.path ?? '') === undefined) return removesRoot(event, pair.scope);
        seen.events++;
        if (before && (!after || pair.scope.relative(after.path) === undefined)) {
          seen.removals++;
          seen.lastRemovalNs = timeNs;
        }
        return removesRoot(event, pair.scope);
      };
      await scanLog(pair, {
        sinceNs,
        untilNs,
        signal,
        directRead: this.options.directRead,
        wants,
        visit: (event) => void rootEvents.push(event),
      });
      const root = rootEvents.length > 0 ? await readRoot(pair, pair.source) : undefined;
      for (const event of rootEvents)
        if (!(await this.#isHarmless(event, root))) throw new RootGoneError(pair.source.root);
      this.#clearUntilNs = sinceNs = untilNs;
      const isRecent = Number(untilNs - seen.lastRemovalNs) < BURST_PAUSE_MS * 1e6;
      const isBurst = seen.removals >= BURST_REMOVALS && seen.removals > 0.9 * seen.events;
      if (untilNs < nowNs || !isRecent || !(isFirst || isBurst)) return;
      await pause(BURST_PAUSE_MS, signal);
    }
  }

  async #isHarmless({ timeNs, before, after }: LogEvent, root: Entry | undefined): Promise<boolean> {
    if (!root || !before) return false;
    if (timeNs < this.#guardsFromNs) return true;
    const moved = after && decodeEntry(after);
    const isSameFolder =
      moved !== undefined &&
      createdAtNs(moved) === createdAtNs(root) &&
      moved.attributes?.inode === root.attributes?.inode;
    // Two copies of one folder look the same too.
    return isSameFolder && (await this.#isRenamedBack(timeNs));
  }

  async #isRenamedBack(sinceNs: bigint): Promise<boolean> {
    const { pair, options } = this;
    const { root } = pair.source;
    return logHasEvent(pair, {
      sinceNs,
      untilNs: await readSourceTime(pair),
      directRead: options.directRead,
      wants: ({ before, after }) => before !== undefined && before.path !== root && after?.path === root,
    });
  }
}
