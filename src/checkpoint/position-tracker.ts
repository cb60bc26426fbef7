import type { Feed } from '../log/feed.js';
import type { Hold } from '../plan/change.js';
import { invariant } from '../support/invariant.js';
import { earlier, later } from '../support/time.js';
import type { Cursor, StoreRecord } from './record.js';
import { resumePoint } from './resume.js';

/** For each store's signature. */
export type Cursors = ReadonlyMap<number, Readonly<Cursor>>;

interface OpenHold extends Hold {
  /** The cursors before the first event that the hold stands for. */
  readonly cursors: Cursors;
  readonly timeNs: bigint | undefined;
  users: number;
}

/** Knows how far the log is read, and how far it is applied: up to the oldest hold that is not released. */
export class PositionTracker {
  /** Oldest first. */
  readonly #open = new Set<OpenHold>();
  #milestones: { readonly order: number; reach(): void }[] = [];
  #issued = 0;
  #read: Cursors = new Map();
  #feeds: readonly Feed[] = [];

  track(stores: readonly StoreRecord[]): void {
    const read = this.read();
    this.#read = new Map(stores.map((store) => [store.signature, read.get(store.signature) ?? { ...store }]));
  }

  /** From now on, these feeds move the cursors. */
  attach(feeds: readonly Feed[]): void {
    this.#read = this.read();
    this.#feeds = feeds;
  }

  read(): Cursors {
    const cursors = new Map(this.#read);
    for (const { signature, resumeNs, latestEventNs } of this.#feeds) {
      const before = cursors.get(signature);
      if (!before) continue;
      const positionNs = later(before.positionNs, resumeNs);
      cursors.set(signature, {
        positionNs,
        lastEventNs: later(before.lastEventNs, earlier(latestEventNs, positionNs)),
      });
    }
    return cursors;
  }

  /** A store that is not in the map has not moved. */
  applied(): Cursors {
    return this.#oldest()?.cursors ?? this.read();
  }

  /** All that is read is applied. */
  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  /** The time of the oldest event that is not applied. */
  get oldestEventNs(): bigint | undefined {
    for (const { timeNs } of this.#open) if (timeNs !== undefined) return timeNs;
    return undefined;
  }

  /** The time of the latest event that has been taken from the merge. */
  get latestEventNs(): bigint {
    return [...this.read().values()]
      .map(({ lastEventNs }) => lastEventNs)
      .concat(this.#feeds.map((feed) => feed.latestEventNs))
      .reduce(later);
  }

  /** A hold with one user. Must be called before the event at `timeNs` is taken from the merge. */
  issue(timeNs?: bigint): Hold {
    const hold: OpenHold = { order: this.#issued++, cursors: this.read(), timeNs, users: 1 };
    this.#open.add(hold);
    return hold;
  }

  /** Every store is read up to here before the hold's first event, or else by now. */
  readNsBefore(hold: Hold | undefined): bigint {
    const cursors = hold ? (hold as OpenHold).cursors : this.read();
    return [...cursors.values()].map((cursor) => resumePoint(cursor)).reduce(earlier);
  }

  retain(hold: Hold | undefined): void {
    if (hold) (hold as OpenHold).users++;
  }

  release(hold: Hold | undefined): void {
    if (!hold) return;
    invariant(this.#open.has(hold as OpenHold), 'the checkpoint never passes a change that is not done');
    if (--(hold as OpenHold).users > 0) return;
    this.#open.delete(hold as OpenHold);
    this.#reachMilestones();
  }

  afterAllSoFar(reach: () => void): void {
    this.#milestones.push({ order: this.#issued, reach });
    this.#reachMilestones();
  }

  #oldest(): OpenHold | undefined {
    return this.#open.values().next().value;
  }

  #reachMilestones(): void {
    while (this.#milestones[0] && this.#milestones[0].order <= (this.#oldest()?.order ?? Infinity))
      this.#milestones.shift()?.reach();
  }
}
