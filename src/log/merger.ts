import MinHeap from 'tinyqueue';
import { compareNs } from '../support/time.js';
import type { LogEvent } from './event.js';
import type { Feed, FeedItem } from './feed.js';

export interface MergedEvent {
  readonly event: LogEvent;
  /** A newer event was returned before this one, so its entry may be out of date. */
  readonly late: boolean;
}

/** How long an event waits for a live feed to confirm that it has nothing older. */
export const LIVE_PATIENCE_MS = 500;

/**
 * Merges the stores' feeds by time.
 *
 * An event is returned once no feed can still bring an older one: each other feed has a later item queued, or has
 * already passed the event's time. A feed that is reading history is waited for without limit.
 *
 * A feed that is down, or live and silent, would stall all the others, so the merge goes on without it. An older event
 * that such a feed brings afterwards is marked late. Applying a late event as it stands could undo a newer change of
 * its path.
 *
 * Nothing is lost by going on, because each feed has its own cursor, which passes only the items taken from that feed.
 */
export class Merger {
  /** Waits even for feeds that are down or silent, so that no event is late. For a scan that needs every feed. */
  waitsForAll = false;
  readonly #ready = new MinHeap<Feed>([], (a, b) =>
    compareNs((a.peek() as FeedItem).timeNs, (b.peek() as FeedItem).timeNs),
  );
  /** The feeds with nothing queued, each with the time since which an event has waited for it. */
  readonly #empty = new Map<Feed, number | undefined>();

  constructor(
    readonly feeds: readonly Feed[],
    /** The latest position of any store without a feed. Earlier runs applied that store's events up to there. */
    private readonly othersNs = 0n,
  ) {
    for (const feed of feeds) this.#empty.set(feed, undefined);
  }

  get isFinished(): boolean {
    return this.feeds.every((feed) => feed.state === 'ended' && !feed.peek());
  }

  /** Whether the feeds that work have all reached the present. */
  get isLive(): boolean {
    return this.feeds.every((feed) => feed.state !== 'behind');
  }

  /** The oldest item that is queued but not yet taken. */
  get waiting(): FeedItem | undefined {
    return this.#ready.peek()?.peek();
  }

  /** For each store's signature, where its log resumes. */
  cursors(): ReadonlyMap<number, bigint> {
    return new Map(this.feeds.map((feed) => [feed.signature, feed.resumeNs]));
  }

  /** The next event, without taking it. Undefined if there is none yet, or if it is after `limitNs`. */
  peek(nowMs?: number, limitNs?: bigint): MergedEvent | undefined {
    for (;;) {
      if (this.#empty.size > 0) this.#takeRefilled();
      const feed = this.#ready.peek();
      const item = feed?.peek();
      if (!feed || !item) return undefined;
      if (!item.event) this.take();
      else if ((limitNs !== undefined && item.timeNs > limitNs) || this.#mustWait(item, nowMs)) return undefined;
      else return { event: item.event, late: this.#isLate(feed, item) };
    }
  }

  /** Moves the cursors past what `peek` gave. */
  take(): void {
    const feed = this.#ready.peek() as Feed;
    feed.shift();
    if (feed.peek() && this.#ready.length === 1) return;
    this.#ready.pop();
    if (feed.peek()) this.#ready.push(feed);
    else this.#empty.set(feed, undefined);
  }

  #takeRefilled(): void {
    for (const feed of this.#empty.keys()) {
      if (!feed.peek()) continue;
      this.#empty.delete(feed);
      this.#ready.push(feed);
    }
  }

  #mustWait(item: FeedItem, nowMs: number | undefined): boolean {
    if (this.#empty.size === 0) return false;
    nowMs ??= performance.now();
    let mustWait = false;
    for (const [feed, sinceMs] of this.#empty) {
      if (feed.state === 'ended' || feed.frontierNs >= item.timeNs) continue;
      if (this.waitsForAll) return true;
      if (feed.state === 'down') continue;
      if (sinceMs === undefined) this.#empty.set(feed, nowMs);
      mustWait ||= feed.state === 'behind' || nowMs - (sinceMs ?? nowMs) < LIVE_PATIENCE_MS;
    }
    return mustWait;
  }

  #isLate(from: Feed, { timeNs }: FeedItem): boolean {
    if (timeNs < this.othersNs) return true;
    return this.feeds.some((feed) => (feed !== from || !feed.isOrdered) && feed.latestEventNs > timeNs);
  }
}
