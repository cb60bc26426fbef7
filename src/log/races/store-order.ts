// Where requests raced for a path, the log's order may differ from the store's. This asks the store which one won.
import pLimit from 'p-limit';
import type { Entry } from '../../seaweed/generated/filer.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { MiB } from '../../support/bytes.js';
import { decodeEntry, detach, type EntrySketch, type LogEvent } from '../event.js';
import type { Feed, FeedItem } from '../feed.js';
import { RACE_NS, RecentWrites, type Write } from './recent-writes.js';

export interface StoreOrderOptions {
  readonly feed: Feed;
  readonly sinceNs: bigint;
  /** The events are to lead to a past state. */
  readonly isPast: boolean;
  /** What the store has now. */
  lookup(path: string): Promise<Entry | undefined>;
  /** Visits the events from `fromNs` up to `sinceNs`, with their old entries, echoes included. */
  readEarlier(fromNs: bigint, visit: (event: LogEvent, isEcho?: boolean) => void): Promise<void>;
}

const WAITING_BYTES = 4 * MiB;
const LOOKUPS_AT_ONCE = 128;

/**
 * Sits in front of a feed, and passes items on in order. An event that does not chain waits for a lookup. If the store
 * has what an earlier event wrote, a correcting event is added that puts this entry back.
 *
 * A correction only ever repeats a state that the log has already shown. Anything else in the store is a later change,
 * which has an event of its own. So a correction cannot take the target past the reading's bound.
 */
export class StoreOrder {
  readonly #writes = new RecentWrites();
  readonly #limit = pLimit(LOOKUPS_AT_ONCE);
  /** Settles when the last item that had to wait is in the feed. */
  #tail: Promise<void> = Promise.resolve();
  #waitingBytes = 0;
  #failure: { readonly error: unknown } | undefined;
  #earlier: 'unread' | 'reading' | 'read' = 'unread';
  /** The paths of echoes that came before the earlier events were read. */
  readonly #earlyEchoes = new Set<string>();
  /** The `resumeNs` of the last item that was passed on. */
  #resumeNs: bigint;

  constructor(private readonly options: StoreOrderOptions) {
    this.#resumeNs = options.sinceNs;
  }

  /** While true, nothing may be pushed. The feed's `room` is notified when that changes. */
  get isFull(): boolean {
    return this.#failure !== undefined || this.#earlier === 'reading' || this.#waitingBytes >= WAITING_BYTES;
  }

  /** `scanned` is the item's event before it was detached. */
  push(item: FeedItem, scanned: LogEvent | undefined): void {
    if (!item.event && scanned && mayBeEcho(scanned)) this.#forget(scanned);
    const corrections = item.event && scanned && this.#check(item.event, scanned);
    if (!corrections && this.#waitingBytes === 0) return this.#pass(item);
    this.#waitingBytes += item.bytes;
    this.#tail = Promise.all([corrections, this.#tail])
      .then(([events = []]) => {
        if (!this.#failure) this.#passCorrected(item, events);
        this.#waitingBytes -= item.bytes;
      })
      .catch((error: unknown) => void (this.#failure ??= { error }))
      .finally(() => this.options.feed.room.notifyAll());
  }

  throwIfFailed(): void {
    if (this.#failure) throw this.#failure.error;
  }

  /** Waits until all that was pushed is in the feed. */
  async drain(): Promise<void> {
    await this.#tail;
    this.throwIfFailed();
  }

  #check(event: LogEvent, scanned: LogEvent): Promise<LogEvent[]> | undefined {
    const { sinceNs } = this.options;
    if (this.#earlier !== 'unread' || event.timeNs > sinceNs + RACE_NS) return this.#settle(event, scanned.before);
    // This event's rival may be one that an earlier run applied, or whose effect a comparison copied.
    this.#earlier = 'reading';
    const { before } = detach(scanned, true);
    const remember = (earlier: LogEvent, isEcho = false): void =>
      isEcho ? this.#forget(earlier) : void this.#writes.note(detach(earlier), earlier.before);
    return this.options.readEarlier(event.timeNs - RACE_NS, remember).then(async () => {
      this.#earlier = 'read';
      for (const path of this.#earlyEchoes) this.#writes.forget(path);
      this.#earlyEchoes.clear();
      return (await this.#settle(event, before)) ?? [];
    });
  }

  /**
   * Forgets the paths of an echo. A removal before the echo would stay a rival, and win if another removed the path.
   */
  #forget({ before, after, timeNs }: LogEvent): void {
    const isEarly = this.#earlier === 'unread' && timeNs <= this.options.sinceNs + RACE_NS;
    for (const entry of [before, after]) {
      if (entry && isEarly) this.#earlyEchoes.add(entry.path);
      else if (entry) this.#writes.forget(entry.path);
    }
  }

  #settle(event: LogEvent, before: EntrySketch | undefined): Promise<LogEvent[]> | undefined {
    const contested = this.#writes.note(event, before);
    if (contested.length === 0) return undefined;
    const corrections = contested.map((write) => this.#limit(() => this.#correct(write)));
    return Promise.all(corrections).then((events) => events.filter((correction) => correction !== undefined));
  }

  async #correct(write: Write): Promise<LogEvent | undefined> {
    const { path, entry, event, rivals } = write;
    // A newer event has taken over the rivals, and makes its own lookup.
    if (!this.#writes.isLatest(write)) return undefined;
    const stored = await this.options.lookup(path);
    // An absence has no version to compare, so it may come from a delete after the moment that is wanted.
    if (!stored && this.options.isPast) return undefined;
    const winner = [write, ...rivals].find((rival) => sameVersion(rival.entry && decodeEntry(rival.entry), stored));
    if (!winner || winner === write) return undefined;
    return { ...winner.event, timeNs: event.timeNs, before: entry, after: winner.entry };
  }

  #passCorrected(item: FeedItem, corrections: readonly LogEvent[]): void {
    if (corrections.length === 0) return this.#pass(item);
    // The position may pass the event only together with its corrections.
    for (const event of [item.event, ...corrections.slice(0, -1)]) {
      this.#pass({ ...item, event, resumeNs: this.#resumeNs });
    }
    this.#pass({ ...item, event: corrections.at(-1) });
  }

  #pass(item: FeedItem): void {
    this.#resumeNs = item.resumeNs;
    this.options.feed.push(item);
  }
}

/** Whether the event may be a replicated write. A client's event has only its own filer's signature. */
export function mayBeEcho({ signatures, fromOtherCluster }: LogEvent): boolean {
  return fromOtherCluster || signatures.length > 1;
}
