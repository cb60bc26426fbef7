// Keeps one cluster's History up with its log, and knows how far it has come.
import type { Feed } from '../../log/feed.js';
import { LogReader, planStreams } from '../../log/log-reader.js';
import { Echoes } from '../../plan/echoes.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import type { ClusterClock } from '../../seaweed/clock.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { Progress } from '../../support/progress.js';
import type { Reporter } from '../../support/reporter.js';
import type { Retrier } from '../../support/retry.js';
import { earlier, later, msToNs } from '../../support/time.js';
import { Condition } from '../../support/waiting.js';
import type { History } from './history.js';

export interface HistoryOptions {
  readonly history: History;
  readonly cluster: Cluster;
  readonly clock: ClusterClock;
  readonly other: Cluster;
  readonly sinceNs: bigint;
  readonly retrier: Retrier;
  readonly reporter: Reporter;
}

// An idle filer says only every five seconds that it has nothing more, so a short silence is taken to mean that. The
// silence is counted in pauses, not in time: while this process is stalled, events may be waiting unread.
const PAUSE_MS = 50;
const SILENT_PAUSES = 4;
/** Pauses are counted only for this long after someone has asked, so that an idle sync sleeps. */
const ALERT_MS = 1500;
/** Longer than a silent stream is kept open. An event that has not come by then was lost in a crash. */
const OVERDUE_MS = 160_000;

export class HistoryReader {
  /** Settles when the reading ends: by `close`, or by a failure that retrying cannot mend. */
  readonly ended: Promise<void>;
  readonly #log: LogReader;
  readonly #signatures: string;
  readonly #advanced = new Condition();
  /** For each feed, its frontier, and the cluster's time after each recent pause in which the frontier stood still. */
  readonly #stands = new Map<Feed, { readonly frontierNs: bigint; readonly looksNs: bigint[] }>();
  #knownUntilNs = 0n;
  #expected = { timeNs: 0n, at: -Infinity };
  #askedAt = -Infinity;
  #wake: (() => void) | undefined;

  constructor(readonly options: HistoryOptions) {
    const { history, cluster, clock, other, sinceNs, retrier, reporter } = options;
    // A filer that crashes loses the end of its log.
    for (const { startedAtNs = 0n } of cluster.stores) history.noteGap(startedAtNs);
    this.#signatures = cluster.signatures.sort().join();
    this.#log = new LogReader(planStreams(cluster), () => ({ sinceNs, isCovered: false }), {
      source: cluster,
      clock,
      sourceChunks: new ChunkReader(cluster, true),
      retrier,
      reporter,
      // The job that copies from this cluster reads the same log, and reports its troubles.
      progress: new Progress(),
      untilNs: undefined,
      presentNs: clock.nowNs,
      wants: () => true,
      onGap: () => history.noteGap(clock.nowNs),
    });
    const echoes = new Echoes(cluster, other, true);
    this.ended = this.#read(echoes).finally(() => this.close());
  }

  get isClosed(): boolean {
    return this.#log.isClosed;
  }

  get readsEveryStore(): boolean {
    return this.#signatures === this.options.cluster.signatures.sort().join();
  }

  /** The copying has read an event of this time, so a silence before it is a stalled stream. */
  expect(timeNs: bigint): void {
    if (timeNs > this.#expected.timeNs) this.#expected = { timeNs, at: performance.now() };
  }

  /** Resolves once the history has every change up to this time, or the reader is closed. */
  async reach(timeNs: bigint): Promise<void> {
    for (;;) {
      this.#askedAt = performance.now();
      this.#wake?.();
      if ((this.#knownUntilNs >= timeNs && !this.#isStalled()) || this.#log.isClosed) return;
      await this.#advanced.wait();
    }
  }

  close(): void {
    this.#log.close();
    this.#advanced.notifyAll();
  }

  #isStalled(): boolean {
    const { timeNs, at } = this.#expected;
    return performance.now() - at < OVERDUE_MS && this.#log.merger.feeds.every(({ frontierNs }) => frontierNs < timeNs);
  }

  async #read(echoes: Echoes): Promise<void> {
    const { merger } = this.#log;
    while (!this.#log.isClosed) {
      for (let next = merger.peek(performance.now()); next; next = merger.peek(performance.now())) {
        merger.take();
        if (!echoes.isSweep(next.event)) this.options.history.add(next.event, echoes.isEcho(next.event));
      }
      this.#log.throwIfFailed();
      this.#advance();
      if (performance.now() - this.#askedAt < ALERT_MS) await this.#log.wait(PAUSE_MS);
      else await new Promise<void>((wake) => void this.#log.wait().then((this.#wake = wake)));
      this.#wake = undefined;
    }
  }

  /** Like the copying, this goes on without a store that is down, unless all are. */
  #advance(): void {
    const { feeds } = this.#log.merger;
    const times = feeds.filter(({ state }) => state !== 'down').map((feed) => this.#reachOf(feed));
    if (times.length < feeds.length) this.options.history.noteGap(this.options.clock.nowNs);
    if (times.length > 0) this.#knownUntilNs = later(this.#knownUntilNs, times.reduce(earlier));
    this.#advanced.notifyAll();
  }

  #reachOf(feed: Feed): bigint {
    const { frontierNs } = feed;
    const stand = this.#stands.get(feed);
    if (stand?.frontierNs !== frontierNs || feed.state !== 'live' || feed.peek()) {
      this.#stands.set(feed, { frontierNs, looksNs: [] });
      return frontierNs;
    }
    const { looksNs } = stand;
    const { nowNs } = this.options.clock;
    if (nowNs - (looksNs.at(-1) ?? 0n) >= msToNs(PAUSE_MS * 0.9)) looksNs.push(nowNs);
    if (looksNs.length > SILENT_PAUSES + 1) looksNs.shift();
    return looksNs.length > SILENT_PAUSES ? (looksNs[0] as bigint) : frontierNs;
  }
}
