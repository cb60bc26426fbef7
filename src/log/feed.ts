import type { LogEvent } from './event.js';
import { MiB } from '../support/bytes.js';
import { later } from '../support/time.js';
import { Condition } from '../support/waiting.js';

/** An event or, without one, a watermark: the stream has nothing more up to this time. */
export interface FeedItem {
  readonly timeNs: bigint;
  /** Once this item is applied, a subscription that starts at this time misses nothing. */
  readonly resumeNs: bigint;
  readonly event: LogEvent | undefined;
  readonly bytes: number;
}

export type FeedState =
  /** ReadAttempt history. The merge waits for the feed, however long that takes. */
  | 'behind'
  /** At the present. The merge waits only briefly, because silence most likely means no events. */
  | 'live'
  /** Failing. The merge goes on without the feed. */
  | 'down'
  | 'ended';

/** In a longer queue, events would survive into V8's old generation, which is slow to collect. */
const QUEUE_BYTES = MiB;

/** The bounded queue between one store's subscription and the merge. */
export class Feed {
  state: FeedState = 'behind';
  /** The latest time that the merge has taken from this feed. */
  frontierNs: bigint;
  /** The latest time of an event that the merge has taken. */
  latestEventNs: bigint;
  /** Where to resume once everything that the merge has taken is applied. */
  resumeNs: bigint;
  readonly room = new Condition();
  #items: FeedItem[] = [];
  #head = 0;
  #bytes = 0;

  constructor(
    readonly signature: number,
    sinceNs: bigint,
    /** False if the feed carries several filers' events, which may arrive out of order. */
    readonly isOrdered: boolean,
    /** Notified whenever the merge may be able to go on. */
    private readonly changed: Condition,
  ) {
    this.frontierNs = this.latestEventNs = this.resumeNs = sinceNs;
  }

  get isFull(): boolean {
    return this.#bytes >= QUEUE_BYTES;
  }

  setState(state: FeedState): void {
    this.state = state;
    this.changed.notifyAll();
  }

  push(item: FeedItem): void {
    const last = this.#items.length - 1;
    const previous = this.#items[last];
    // A watermark replaces the one before it, unless that one is at the head: the merge's heap is keyed by the head.
    if (!item.event && last > this.#head && previous && !previous.event && previous.timeNs <= item.timeNs) {
      this.#bytes -= previous.bytes;
      this.#items[last] = item;
    } else this.#items.push(item);
    this.#bytes += item.bytes;
    this.changed.notifyAll();
  }

  peek(): FeedItem | undefined {
    return this.#items[this.#head];
  }

  shift(): void {
    const item = this.#items[this.#head++] as FeedItem;
    if (this.#head * 2 >= this.#items.length) {
      this.#items = this.#items.slice(this.#head);
      this.#head = 0;
    }
    this.#bytes -= item.bytes;
    this.frontierNs = later(this.frontierNs, item.timeNs);
    this.resumeNs = later(this.resumeNs, item.resumeNs);
    if (item.event) this.latestEventNs = later(this.latestEventNs, item.timeNs);
    if (this.#bytes < QUEUE_BYTES / 2) this.room.notifyAll();
  }
}
