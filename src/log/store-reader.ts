// Keeps one store's feed filled: checks that the log reaches back far enough, and tries again after a failure.
import { formatAddress } from '../seaweed/endpoint.js';
import type { Store } from '../seaweed/topology.js';
import type { Filer } from '../seaweed/transport.js';
import { messageOf } from '../support/errors.js';
import { Attempts } from '../support/retry.js';
import { ahead, settleAll } from '../support/waiting.js';
import { checkCoverage, type LogState } from './coverage.js';
import { scanMessage } from './event.js';
import type { Feed } from './feed.js';
import type { ReadOptions } from './log-source.js';
import { hasEventsInMemory } from './old-filers/memory-probe.js';
import type { StoreOrder } from './races/store-order.js';
import { ReadAttempt, type ReadState } from './read-attempt.js';
import { subscribe } from './subscription.js';

export interface StoreStart {
  readonly sinceNs: bigint;
  /** Skips the first coverage check: the caller has just read up to here, or ignores what came before. */
  readonly isCovered: boolean;
  readonly logState?: LogState;
  /** Overrides the reading's bounds with times by this store's own clock, where the clocks may differ. */
  readonly span?: Pick<ReadOptions, 'untilNs' | 'presentNs'>;
}

/** The longest pause between reconnects. Attempts cost a filer nothing, and changes wait this long after an outage. */
const RECONNECT_MS = 700;

export class StoreReader {
  logState: LogState | undefined;
  /** Set if a subscription broke, which may mean that a filer restarted: how far it had come. */
  brokenAtNs: bigint | undefined;
  readonly #state: ReadState;
  #isCovered: boolean;
  #hasToldOfFlushWait = false;

  constructor(
    readonly store: Store,
    readonly feed: Feed,
    start: StoreStart,
    private readonly options: ReadOptions,
    private readonly order: StoreOrder | undefined,
  ) {
    this.#state = { resumeNs: start.sinceNs, readsDirectly: options.directRead !== false };
    this.#isCovered = start.isCovered;
    this.logState = start.logState;
  }

  async run(): Promise<void> {
    const { source, retrier, progress, untilNs } = this.options;
    const subject = `the log of ${formatAddress(source.filerOf(this.store).address)}`;
    const attempts = new Attempts(retrier, `reading ${subject}`, RECONNECT_MS);
    const onProgress = (): void => {
      attempts.progressed();
      progress.troubles.delete(subject);
    };
    try {
      while (untilNs === undefined || this.#state.resumeNs < untilNs) {
        try {
          await source.ask((filer) => this.#readOnce(filer, onProgress), this.store);
        } catch (error) {
          retrier.signal.throwIfAborted();
          this.order?.throwIfFailed();
          this.brokenAtNs ??= this.#state.resumeNs;
          // A filer never gets past a corrupt log file. Read directly, the file is only a gap, which can be mended.
          if (messageOf(error).includes('reading from persisted logs')) this.#state.readsDirectly = true;
          this.feed.setState('down');
          progress.troubles.set(subject, messageOf(error));
          await attempts.failed(error);
        }
      }
      await this.order?.drain();
    } finally {
      progress.troubles.delete(subject);
    }
  }

  async #readOnce(filer: Filer, onProgress: () => void): Promise<void> {
    const { store, feed, order, options } = this;
    const coverage = ahead(this.#checkCoverage(filer));
    const attempt = new ReadAttempt(options, {
      store,
      filer,
      feed,
      order,
      state: this.#state,
      onProgress,
      confirm: async () => void (await settleAll([coverage, options.onSubscribed?.() ?? Promise.resolve()])),
      checkCoverage: () => this.#checkCoverage(filer),
      onFlushWait: () => this.#tellOfFlushWait(),
    });
    await settleAll([attempt.run(), coverage]);
  }

  async #checkCoverage(filer: Filer): Promise<void> {
    const remembers = async (): Promise<boolean> => this.#isCovered || (await this.#remembersEarlierEvent(filer));
    const question = { sinceNs: this.#state.resumeNs, earlier: this.logState, isShared: !this.feed.isOrdered };
    const { state, gap } = await checkCoverage(filer, { ...question, remembers });
    if (gap && !this.#isCovered) this.options.onGap(gap);
    this.logState = state;
    this.#isCovered = false;
  }

  async #remembersEarlierEvent(filer: Filer): Promise<boolean> {
    const untilNs = this.#state.resumeNs;
    const probe = { kind: 'local', pathPrefix: '/', sinceNs: 0n, untilNs, references: false } as const;
    const { source, retrier } = this.options;
    if (untilNs === 0n || !this.feed.isOrdered) return false;
    if (!source.has('heartbeats') && !(await hasEventsInMemory(filer, 'local', retrier.signal))) return false;
    for await (const bytes of subscribe(filer, probe, retrier.signal)) {
      const { kind, timeNs } = scanMessage(bytes);
      if (timeNs > 0n) return kind === 'event' && timeNs <= untilNs;
    }
    return false;
  }

  #tellOfFlushWait(): void {
    if (this.#hasToldOfFlushWait) return;
    this.#hasToldOfFlushWait = true;
    this.options.reporter.info(
      "the source's filers are holding the stream until each has flushed its log, which can take about 70 s",
    );
  }
}
