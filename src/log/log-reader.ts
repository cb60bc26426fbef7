import { Feed } from './feed.js';
import { LIVE_PATIENCE_MS, Merger } from './merger.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Store } from '../seaweed/topology.js';
import { later } from '../support/time.js';
import { Condition, childController } from '../support/waiting.js';
import type { LogEvent } from './event.js';
import type { ReadOptions } from './log-source.js';
import { mayBeEcho, StoreOrder } from './races/store-order.js';
import { StoreReader, type StoreStart } from './store-reader.js';

export interface StreamPlan {
  readonly store: Store;
  /** One aggregated stream, rather than the filer's own events. */
  readonly aggregated: boolean;
}

/**
 * Chooses the streams that together deliver every event. Filers with stores of their own are each subscribed to
 * locally, because an aggregated stream can lose a peer's flushed events. Filers that share a store need the aggregated
 * stream, because a local one skips its unflushed events when a peer has flushed later ones.
 */
export function planStreams({ stores, topology }: Cluster, storesKnown = 0): StreamPlan[] {
  // A job that has read several stores knows the layout, even while some filer cannot be reached.
  if (topology.incomplete && storesKnown <= 1) return stores.slice(0, 1).map((store) => ({ store, aggregated: true }));
  return stores.map((store) => ({ store, aggregated: store.processes > 1 }));
}

export function describeAggregatedRisk(reason: string): string {
  return (
    `the source's filers cannot all be found: ${reason}. Using one filer's aggregated stream, which can miss ` +
    "another filer's older events if each has a store of its own; name every filer in a comma list to avoid that"
  );
}

/** The source's log as one sequence of events. ReadAttempt starts at once and lasts until `close`. */
export class LogReader {
  readonly merger: Merger;
  readonly readers: readonly StoreReader[];
  readonly #changed = new Condition();
  readonly #closing: ReturnType<typeof childController>;
  readonly #failures: unknown[] = [];

  constructor(
    plans: readonly StreamPlan[],
    startOf: (store: Store) => StoreStart,
    options: ReadOptions,
    othersNs = 0n,
  ) {
    this.#closing = childController(options.retrier.signal);
    const { signal } = this.#closing;
    const retrier = options.retrier.withSignal(signal);
    const onGap = (reason: string): void => void (signal.aborted || options.onGap(reason));
    this.readers = plans.map((plan) => {
      const { store, aggregated } = plan;
      const start = startOf(store);
      const feed = new Feed(store.signature, start.sinceNs, !aggregated, this.#changed);
      const own = { ...options, ...start.span, retrier, onGap };
      return new StoreReader(store, feed, start, own, own.leadsTo && storeOrderOf(plan, feed, start.sinceNs, own));
    });
    const feeds = this.readers.map((reader) => reader.feed);
    this.merger = new Merger(feeds, othersNs);
    signal.addEventListener('abort', () =>
      [this.#changed, ...feeds.map((feed) => feed.room)].forEach((condition) => condition.notifyAll()),
    );
    for (const reader of this.readers) {
      // One store's failure is thrown only after the others are read to their end.
      void reader
        .run()
        .catch((error: unknown) => void (signal.aborted || this.#failures.push(error)))
        .finally(() => reader.feed.setState('ended'));
    }
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  /** Resolves when there may be more to take, or after `timeoutMs`. */
  async wait(timeoutMs?: number): Promise<void> {
    if (this.isClosed || this.merger.isFinished) return;
    await this.#changed.wait(this.merger.waiting ? Math.min(timeoutMs ?? Infinity, LIVE_PATIENCE_MS / 2) : timeoutMs);
  }

  throwIfFailed(): void {
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  /** Gives each event to `visit` until the bound is reached or the reader is closed. */
  async forEach(visit: (event: LogEvent) => Promise<void> | void): Promise<void> {
    try {
      while (!this.isClosed) {
        const next = this.merger.peek();
        if (next) {
          this.merger.take();
          const visited = visit(next.event);
          if (visited) await visited;
        } else if (this.merger.isFinished) break;
        else await this.wait();
      }
      this.throwIfFailed();
    } finally {
      this.close();
    }
  }

  close(): void {
    this.#closing.abort();
    this.#closing.release();
  }
}

function storeOrderOf(plan: StreamPlan, feed: Feed, sinceNs: bigint, options: ReadOptions): StoreOrder {
  const { source, retrier, leadsTo } = options;
  return new StoreOrder({
    feed,
    sinceNs,
    isPast: leadsTo === 'past',
    lookup: (path) => retrier.run(`looking up ${path} on the source`, () => source.lookup(path, plan.store)),
    readEarlier(fromNs, visit) {
      // A filer would stall a stream from before its start until the next flush, and a restart is a gap anyway.
      const start = { sinceNs: later(fromNs, plan.store.startedAtNs ?? 0n), isCovered: true };
      const rereading = { untilNs: sinceNs, leadsTo: undefined, keepsOldEntries: true, onGap() {} };
      const wants = (event: LogEvent): boolean => mayBeEcho(event) || options.wants(event);
      const reader = new LogReader([plan], () => start, { ...options, ...rereading, wants, onSubscribed: undefined });
      return reader.forEach((event) => visit(event, !options.wants(event)));
    },
  });
}
