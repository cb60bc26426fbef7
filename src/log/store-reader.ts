// Keeps one store's feed filled: checks that the log reaches back far enough, subscribes, and reconnects.
import type { ChunkRead } from '../seaweed/chunks/chunk-read.js';
import { ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import type { Cluster } from '../seaweed/cluster.js';
import { formatAddress } from '../seaweed/endpoint.js';
import type { Store } from '../seaweed/topology.js';
import type { Filer, SubscriptionKind } from '../seaweed/transport.js';
import { messageOf, ServerError } from '../support/errors.js';
import { nameOf, parentOf } from '../support/paths.js';
import { Attempts } from '../support/retry.js';
import { later, NS_PER_SECOND } from '../support/time.js';
import { childController } from '../support/waiting.js';
import { checkCoverage, type LogState } from './coverage.js';
import { type LogEvent, scanMessage } from './event.js';
import type { Feed } from './feed.js';
import { LogFiles } from './files/log-files.js';
import { findLostChunk } from './files/lost-chunks.js';
import { findLatePeerEvents } from './late-peer-events.js';
import type { LogSource } from './log-source.js';
import { hasEventsInMemory } from './old-filers/memory-probe.js';
import { readByPolling } from './old-filers/polling.js';
import { Repeats } from './old-filers/repeats.js';
import { earlyStart } from './old-filers/start.js';
import { findUnflushedEvents, FLUSH_NS, waitForFlushes } from './old-filers/unflushed.js';
import type { StoreOrder } from './races/store-order.js';
import { LIVE_DISORDER_NS, StreamDecoder } from './stream-decoder.js';
import { subscribe } from './subscription.js';

export interface ReadOptions extends LogSource {
  /** Undefined to follow. */
  readonly untilNs: bigint | undefined;
  /** The source's time now. */
  readonly presentNs: bigint;
  /** Unless false, flushed history is read straight from the volume servers. */
  readonly directRead?: boolean;
  /** When the trees were last compared, which made up for what the log had lost until then. */
  readonly comparedAtNs?: bigint;
  /** Events keep the old entry of an update or a rename too. */
  readonly keepsOldEntries?: boolean;
  /** Set if the events are to be applied. Where requests raced for a path, one more then gives it the store's state. */
  readonly leadsTo?: 'present' | 'past';
  wants(event: LogEvent): boolean;
  /** Called before the cursors pass the span that may be missing. */
  onGap(reason: string): void;
}

export interface StoreStart {
  readonly sinceNs: bigint;
  /** The caller has just read up to here, or does not mind what came before. */
  readonly isCovered: boolean;
  readonly logState?: LogState;
  /** By this store's own clock, where that may differ from the others'. */
  readonly span?: Pick<ReadOptions, 'untilNs' | 'presentNs'>;
}

/** A call so often costs a filer nothing, and writes wait for it once the filer is back. */
const RECONNECT_MS = 700;
const HOLD_NOTICE_SECONDS = 4;
const LISTING_SECONDS = 10;
/** As often as a newer filer sends a heartbeat. */
const POLL_SECONDS = 5;
const RECENT_NS = 300n * NS_PER_SECOND;
/** A slow reader can be overtaken by a purge while its stream stays open. */
const RECHECK_AFTER_MS = 3_600_000;

export class StoreReader {
  logState: LogState | undefined;
  /** Whether a subscription broke, which may mean that a filer restarted. */
  wasInterrupted = false;
  #resumeNs: bigint;
  #isCovered: boolean;
  #toldOfHold = false;
  #readsDirectly: boolean;

  constructor(
    readonly store: Store,
    readonly feed: Feed,
    start: StoreStart,
    private readonly options: ReadOptions,
    private readonly order: StoreOrder | undefined,
  ) {
    this.#resumeNs = start.sinceNs;
    this.#isCovered = start.isCovered;
    this.logState = start.logState;
    this.#readsDirectly = options.directRead !== false;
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
      while (untilNs === undefined || this.#resumeNs < untilNs) {
        try {
          await source.ask((filer) => this.#readOnce(filer, onProgress), this.store);
        } catch (error) {
          retrier.signal.throwIfAborted();
          this.order?.throwIfFailed();
          this.wasInterrupted = true;
          // A filer never gets past a corrupt log file. Read directly, it is a gap that can be mended.
          if (messageOf(error).includes('reading from persisted logs')) this.#readsDirectly = true;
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
    const { source, untilNs, presentNs, retrier, onGap } = this.options;
    const { feed, order } = this;
    const { signal } = retrier;
    await this.#checkCoverage(filer);
    // A root's name is in every event at or below it: as the entry's name, or in its folder's path.
    const needle = source.root === '/' ? undefined : Buffer.from(nameOf(watchedPathOf(source)));
    const files = new LogFiles({ needle, fetch: (read) => this.#fetch(read), onGap });
    const sinceNs = this.#resumeNs;
    const repeats = source.has('exactStart') ? undefined : new Repeats(sinceNs);
    const decoder = new StreamDecoder({ ...this.options, feed, order, files, sinceNs, repeats, signal });
    // A filer ends a bounded stream as soon as it is drained, even if the bound is still to come.
    const boundNs = untilNs !== undefined && untilNs <= presentNs ? untilNs : undefined;
    const stream = (streamBoundNs: bigint | undefined): Promise<void> => {
      repeats?.rewind();
      return this.#stream(filer, decoder, streamBoundNs, onProgress);
    };
    const readRest = (restUntilNs: bigint): Promise<void> => this.#readPeers(decoder, sinceNs, restUntilNs);
    try {
      if (boundNs !== undefined) await this.#waitForFlushes(filer, boundNs);
      if (!source.has('heartbeats')) {
        const listsFiles = async (): Promise<boolean> =>
          !source.has('fileReferences') && (await this.#mustReadDirectly(filer, decoder.resumeNs));
        const onDrained = (): void => {
          onProgress();
          feed.setState('live');
        };
        const steps = { listsFiles, stream, readRest, onDrained };
        return await readByPolling({ filer, kind: this.#kind, decoder, boundNs, untilNs, signal, ...steps });
      }
      // A peer's event can be queued behind a later one, which must not end the stream. Older servers queue nothing.
      await stream(boundNs && !feed.isOrdered && source.has('exactStart') ? boundNs + LIVE_DISORDER_NS : boundNs);
      if (boundNs === undefined) return;
      await readRest(boundNs);
      decoder.markDrained(boundNs);
    } finally {
      files.close();
      this.#resumeNs = decoder.resumeNs;
    }
  }

  /** Gives the decoder one subscription, until that ends or the decoder is done. */
  async #stream(
    filer: Filer,
    decoder: StreamDecoder,
    boundNs: bigint | undefined,
    onProgress: () => void,
  ): Promise<void> {
    const checkedAt = performance.now();
    for await (const message of this.#messages(filer, decoder, boundNs)) {
      const hadReferences = decoder.hasReferences;
      await decoder.accept(message);
      if (decoder.resumeNs > this.#resumeNs) onProgress();
      this.#resumeNs = decoder.resumeNs;
      if (decoder.isDone) return;
      const isStale = performance.now() - checkedAt > RECHECK_AFTER_MS;
      if (isStale && !hadReferences && decoder.hasReferences) await this.#checkCoverage(filer);
    }
    if (decoder.hasReferences) await decoder.readReferences();
  }

  get #kind(): SubscriptionKind {
    return this.feed.isOrdered ? 'local' : 'aggregated';
  }

  /** The direct reader waits for a volume that may come back, and reads what follows a chunk that will not. */
  async #mustReadDirectly(filer: Filer, sinceNs: bigint): Promise<boolean> {
    const { sourceChunks, retrier } = this.options;
    return (this.#readsDirectly ||= (await findLostChunk(filer, sourceChunks, sinceNs, retrier.signal)) !== undefined);
  }

  /**
   * An aggregated stream refers to a log file only two or three minutes after it began, and falls silent if
   * its memory does not reach back that far. Streamed, the same events wait only for each filer's next flush.
   */
  async *#messages(filer: Filer, decoder: StreamDecoder, untilNs: bigint | undefined): AsyncGenerator<Uint8Array> {
    const { source, sourceChunks: chunks, retrier, presentNs, comparedAtNs = 0n, onGap } = this.options;
    const sinceNs = source.has('exactStart') ? decoder.resumeNs : await earlyStart(filer, decoder.resumeNs);
    const references = source.has('fileReferences') && (await this.#mustReadDirectly(filer, decoder.resumeNs));
    const request = { kind: this.#kind, pathPrefix: watchedPathOf(source), sinceNs, untilNs, references } as const;
    const mayHandOver = !this.feed.isOrdered && references && source.has('exactStart');
    const isPolled = untilNs === undefined && !source.has('heartbeats');
    const handOver = childController(retrier.signal);
    const onSilence = (seconds: number): void => {
      // The first silence of a long log is more likely the filer listing its files.
      const isListing = decoder.filesEndNs === sinceNs && sinceNs < presentNs - RECENT_NS && seconds < LISTING_SECONDS;
      if (mayHandOver && decoder.filesEndNs !== undefined && !decoder.hasReferences && !isListing) handOver.abort();
      else if (isPolled && seconds >= POLL_SECONDS) handOver.abort();
      else this.#noteSilence(seconds);
    };
    const workForLull = (): (() => Promise<void>) | undefined =>
      decoder.hasReferences ? () => decoder.readOlderReferences() : undefined;
    try {
      yield* subscribe(filer, { ...request, onSilence, workForLull }, handOver.signal);
      if (untilNs === undefined) throw endedEarly(filer);
      return;
    } catch (error) {
      if (!handOver.signal.aborted || retrier.signal.aborted) throw error;
    } finally {
      handOver.release();
    }
    if (isPolled) return;
    const rest = { ...request, sinceNs: decoder.filesEndNs ?? decoder.resumeNs, references: false };
    const loss = await findLostChunk(filer, chunks, later(rest.sinceNs, comparedAtNs), retrier.signal);
    if (loss) onGap(loss);
    yield* subscribe(filer, { ...rest, onSilence: (seconds) => this.#noteSilence(seconds) }, retrier.signal);
    if (untilNs === undefined) throw endedEarly(filer);
  }

  /** After an aggregated stream from `startNs`, asks each filer for the events that it may have lacked. */
  async #readPeers(decoder: StreamDecoder, startNs: bigint, untilNs: bigint): Promise<void> {
    if (this.feed.isOrdered || decoder.isDone) return;
    const { source, presentNs, retrier, onGap } = this.options;
    const search = { pathPrefix: watchedPathOf(source), untilNs, signal: retrier.signal, onGap };
    // What is older came from the log files, which all filers see alike.
    const events = source.has('exactStart')
      ? findLatePeerEvents(this.store.filers, { ...search, sinceNs: later(decoder.heardNs, presentNs - RECENT_NS) })
      : findUnflushedEvents(source, this.store, { ...search, sinceNs: later(startNs, presentNs - FLUSH_NS) });
    for await (const event of events) await decoder.acceptPeerEvent(event);
  }

  /** Only a reading that is applied is worth a minute's wait. */
  async #waitForFlushes(filer: Filer, untilNs: bigint): Promise<void> {
    const { source, leadsTo, retrier } = this.options;
    if (this.store.processes < 2 || !leadsTo || source.has('fileReferences')) return;
    const onWait = (): void => this.#tellOfHold();
    await waitForFlushes(filer, this.store, { sinceNs: this.#resumeNs, untilNs, signal: retrier.signal, onWait });
  }

  async #checkCoverage(filer: Filer): Promise<void> {
    const remembers = async (): Promise<boolean> => this.#isCovered || (await this.#remembersEarlierEvent(filer));
    const { state, gap } = await checkCoverage(filer, this.#resumeNs, this.logState, remembers);
    if (gap && !this.#isCovered) this.options.onGap(gap);
    this.logState = state;
    this.#isCovered = false;
  }

  async #remembersEarlierEvent(filer: Filer): Promise<boolean> {
    const untilNs = this.#resumeNs;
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

  async #fetch(read: ChunkRead): Promise<readonly Buffer[]> {
    const { sourceChunks: chunks, retrier, progress } = this.options;
    const attempts = new Attempts(retrier, `reading log chunk ${fileIdOf(read.chunk)}`);
    // Giving up on a log chunk loses its deletes, so a missing volume gets longer than a restart takes.
    const patienceMs = Math.min(retrier.limitMs / 2, 90_000);
    for (;;) {
      try {
        const bytes = await chunks.readPieces(read);
        progress.logBytesRead += read.length;
        return bytes;
      } catch (error) {
        if (error instanceof ChunkUnavailableError && error.isFinal(patienceMs)) throw error;
        await attempts.failed(error);
      }
    }
  }

  #noteSilence(seconds: number): void {
    const mayBeHeld = !this.feed.isOrdered && this.feed.state !== 'live' && this.options.source.has('exactStart');
    if (mayBeHeld && seconds >= HOLD_NOTICE_SECONDS) this.#tellOfHold();
  }

  #tellOfHold(): void {
    if (this.#toldOfHold) return;
    this.#toldOfHold = true;
    this.options.reporter.info(
      "the source's filers are holding the stream until each has flushed its log, which can take about 70 s",
    );
  }
}

function endedEarly(filer: Filer): ServerError {
  return new ServerError('unreachable', `source filer ${formatAddress(filer.address)} ended the subscription`);
}

/** The root or, inside a bucket, that bucket: some stores log its removal and nothing of what it held. */
function watchedPathOf(source: Cluster): string {
  for (let path = source.root; path !== '/'; path = parentOf(path)) if (source.isBucket(path)) return path;
  return source.root;
}
