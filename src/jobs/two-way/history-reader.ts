// Keeps one cluster's History up with its log, and knows how far it has come.
import type { Feed } from '../../log/feed.js';
import { LogReader, planStreams } from '../../log/log-reader.js';
import { Echoes } from '../../plan/echoes.js';
import { rootOf, Scope } from '../../plan/scope.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import type { ClusterClock } from '../../seaweed/clock.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { Progress } from '../../support/progress.js';
import type { Reporter } from '../../support/reporter.js';
import type { Retrier } from '../../support/retry.js';
import { earlier, later, msToNs } from '../../support/time.js';
import { Condition } from '../../support/waiting.js';
import { History } from './history.js';

export interface HistoryOptions {
  readonly cluster: Cluster;
  readonly clock: ClusterClock;
  readonly other: Cluster;
  readonly sinceNs: bigint;
  readonly retrier: Retrier;
  readonly reporter: Reporter;
}

// An idle filer says only every five seconds that it has nothing more, so a short silence must say it. That is
// counted in pauses, not in time: while this process is held up, events may be waiting unread.
const PAUSE_MS = 50;
const SILENT_PAUSES = 4;

export class HistoryReader {
  readonly history: History;
  /** Settles when the reading ends: by `close`, or by a failure that retrying cannot mend. */
  readonly ended: Promise<void>;
  readonly #log: LogReader;
  readonly #signatures: string;
  readonly #advanced = new Condition();
  /** For each feed, its frontier and the cluster's time after each of the last pauses in which it stood there. */
  readonly #stands = new Map<Feed, { readonly frontierNs: bigint; readonly looksNs: bigint[] }>();
  #knownUntilNs = 0n;

  constructor(readonly options: HistoryOptions) {
    const { cluster, clock, other, sinceNs, retrier, reporter } = options;
    const scope = new Scope(rootOf(cluster), rootOf(other), {});
    this.history = new History(scope, sinceNs);
    // A filer that crashes loses the end of its log.
    for (const { startedAtNs = 0n } of cluster.stores) this.history.noteGap(startedAtNs);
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
      onGap: () => this.history.noteGap(clock.nowNs),
    });
    const echoes = new Echoes(cluster, other, true);
    this.ended = this.#read(echoes).finally(() => this.close());
  }

  get readsEveryStore(): boolean {
    return this.#signatures === this.options.cluster.signatures.sort().join();
  }

  /** Resolves once the history holds every change up to this time. False if the reader was closed first. */
  async reach(timeNs: bigint): Promise<boolean> {
    while (this.#knownUntilNs < timeNs && !this.#log.isClosed) await this.#advanced.wait();
    return !this.#log.isClosed;
  }

  close(): void {
    this.#log.close();
    this.#advanced.notifyAll();
  }

  async #read(echoes: Echoes): Promise<void> {
    const { merger } = this.#log;
    while (!this.#log.isClosed) {
      for (let next = merger.peek(performance.now()); next; next = merger.peek(performance.now())) {
        merger.take();
        this.history.add(next.event, echoes.isEcho(next.event));
      }
      this.#log.throwIfFailed();
      this.#advance();
      await this.#log.wait(PAUSE_MS);
    }
  }

  /** Like the copying, this goes on without a store that is down, unless all are. */
  #advance(): void {
    const { feeds } = this.#log.merger;
    const times = feeds.filter(({ state }) => state !== 'down').map((feed) => this.#reachOf(feed));
    if (times.length < feeds.length) this.history.noteGap(this.options.clock.nowNs);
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
