// Cuts a folded stretch of the log into batches, each of which takes one lane from a state of the source to a later one.
import { later } from '../support/time.js';
import type { Change, Hold } from './change.js';
import type { Scope } from './scope.js';

export interface Batch {
  readonly lane: string;
  /** In an order that is safe to apply. */
  readonly changes: readonly Change[];
  /** The hold at which the lane's next batch begins. Unset if that lies in a later stretch. */
  readonly next: Hold | undefined;
  /** The time of its latest event. */
  readonly latestNs: bigint;
}

interface Part {
  readonly start: Hold;
  readonly changes: Change[];
  latestNs: bigint;
}

/** A cut lies at a hold, and only where no change stands for events on both sides, so that it costs no folding. */
export class BatchCutter {
  readonly #lanes = new Map<string, { readonly parts: Part[]; lastOrder: number }>();

  constructor(private readonly scope: Pick<Scope, 'laneOf'>) {}

  /** An event under `hold` has changed the path, and was folded with events from `since` on. */
  note(path: string, timeNs: bigint, hold: Hold, since: Hold = hold): void {
    const name = this.scope.laneOf(path);
    let lane = this.#lanes.get(name);
    if (!lane) this.#lanes.set(name, (lane = { parts: [], lastOrder: -1 }));
    const { parts } = lane;
    if (hold.order > lane.lastOrder) parts.push({ start: hold, changes: [], latestNs: timeNs });
    lane.lastOrder = hold.order;
    let last = parts.at(-1) as Part;
    for (; parts.length > 1 && last.start.order > since.order; last = parts.at(-1) as Part)
      timeNs = later(timeNs, (parts.pop() as Part).latestNs);
    if (timeNs > last.latestNs) last.latestNs = timeNs;
  }

  /** The batches in the order of their first events. Each change has been noted. */
  cut(changes: readonly Change[]): Batch[] {
    for (const change of changes) {
      const { parts = [] } = this.#lanes.get(this.scope.laneOf(change.path)) ?? {};
      (parts.findLast(({ start }) => start.order <= (change.hold as Hold).order) as Part).changes.push(change);
    }
    return [...this.#lanes]
      .flatMap(([lane, { parts }]) => parts.map((part, index) => ({ ...part, lane, next: parts[index + 1]?.start })))
      .sort((a, b) => a.start.order - b.start.order);
  }
}
