// One attempt to read a store's log through one of its filers, by the method that the filer's version needs.
import { ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import type { Cluster } from '../seaweed/cluster.js';
import { formatAddress } from '../seaweed/endpoint.js';
import type { Store } from '../seaweed/topology.js';
import type { Filer, SubscriptionKind } from '../seaweed/transport.js';
import { ServerError } from '../support/errors.js';
import { nameOf, parentOf } from '../support/paths.js';
import { Attempts } from '../support/retry.js';
import { later, NS_PER_SECOND } from '../support/time.js';
import { childController } from '../support/waiting.js';
import type { Feed } from './feed.js';
import type { LogChunkRead } from './files/log-chunk-read.js';
import { LogFiles } from './files/log-files.js';
import { findLostChunk } from './files/lost-chunks.js';
import { FilterThreads } from './files/filter-threads.js';
import { findLatePeerEvents } from './late-peer-events.js';
import type { ReadOptions } from './log-source.js';
import { readByPolling } from './old-filers/polling.js';
import { Repeats } from './old-filers/repeats.js';
import { earlyStart } from './old-filers/start.js';
import { findUnflushedEvents, FLUSH_NS, waitForFlushes } from './old-filers/unflushed.js';
import type { StoreOrder } from './races/store-order.js';
import { LIVE_DISORDER_NS, StreamDecoder } from './stream-decoder.js';
import { subscribe } from './subscription.js';

/** What one attempt leaves to the next. */
export interface ReadState {
  resumeNs: bigint;
  readsDirectly: boolean;
}

export interface AttemptParts {
  readonly store: Store;
  readonly filer: Filer;
  readonly feed: Feed;
  readonly order: StoreOrder | undefined;
  readonly state: ReadState;
  onProgress(): void;
  /** Reports any gap that the filer's answers would hide. Nothing may reach the feed before this has settled. */
  confirm(): Promise<void>;
  checkCoverage(): Promise<void>;
  /** Called while the reading waits for the filers to flush their logs. */
  onFlushWait(): void;
}

const FLUSH_NOTICE_SECONDS = 4;
const LISTING_SECONDS = 10;
/** As often as a newer filer sends a heartbeat. */
const POLL_SECONDS = 5;
const RECENT_NS = 300n * NS_PER_SECOND;
/** A slow reader can be overtaken by a purge while its stream stays open. */
const RECHECK_AFTER_MS = 3_600_000;

export class ReadAttempt {
  readonly #sinceNs: bigint;
  readonly #files: LogFiles;
  readonly #repeats: Repeats | undefined;
  readonly #decoder: StreamDecoder;

  constructor(
    private readonly options: ReadOptions,
    private readonly parts: AttemptParts,
  ) {
    const { source, retrier, skipsFolders, onGap } = options;
    const { feed, order, state } = parts;
    // The watched folder's name is in every event at or below it: as the entry's name, or in its parent's path.
    const needle = source.root === '/' ? undefined : Buffer.from(nameOf(watchedPathOf(source)));
    const sinceNs = (this.#sinceNs = state.resumeNs);
    const filterThreads = new FilterThreads(options);
    const fetch = (read: LogChunkRead): Promise<readonly Buffer[]> => this.#fetch(read);
    const files = (this.#files = new LogFiles({ needle, skipsFolders, filterThreads, fetch, onGap }));
    const repeats = (this.#repeats = source.has('exactStart') ? undefined : new Repeats(sinceNs));
    this.#decoder = new StreamDecoder({ ...options, feed, order, files, sinceNs, repeats, signal: retrier.signal });
  }

  /** Ends when the bound is reached. */
  async run(): Promise<void> {
    const { source, untilNs, presentNs } = this.options;
    // A filer ends a bounded stream as soon as it is drained, even if the bound is still to come.
    const boundNs = untilNs !== undefined && untilNs <= presentNs ? untilNs : undefined;
    try {
      if (boundNs !== undefined) await this.#waitForFlushes(boundNs);
      await (source.has('heartbeats') ? this.#listen(boundNs) : this.#poll(boundNs));
    } finally {
      this.#files.close();
      this.parts.state.resumeNs = this.#decoder.resumeNs;
    }
  }

  async #listen(boundNs: bigint | undefined): Promise<void> {
    if (boundNs === undefined) return this.#stream(undefined);
    // A peer's event can be queued behind a later one, which must not end the stream. Older servers queue nothing.
    const mayLag = !this.parts.feed.isOrdered && this.options.source.has('exactStart');
    await this.#stream(mayLag ? boundNs + LIVE_DISORDER_NS : boundNs);
    await this.#readPeers(boundNs);
    this.#decoder.markDrained(boundNs);
  }

  #poll(boundNs: bigint | undefined): Promise<void> {
    const { source, untilNs, retrier } = this.options;
    const { filer, feed, confirm, onProgress } = this.parts;
    return readByPolling({
      filer,
      kind: this.#kind,
      decoder: this.#decoder,
      boundNs,
      untilNs,
      signal: retrier.signal,
      confirm,
      listsFiles: async () => !source.has('fileReferences') && (await this.#mustReadDirectly()),
      stream: (endNs) => this.#stream(endNs),
      readRest: (endNs) => this.#readPeers(endNs),
      onDrained() {
        onProgress();
        feed.setState('live');
      },
    });
  }

  /** Feeds the decoder one subscription, until the subscription ends or the decoder is done. */
  async #stream(boundNs: bigint | undefined): Promise<void> {
    const { state, onProgress, checkCoverage } = this.parts;
    const decoder = this.#decoder;
    this.#repeats?.rewind();
    const checkedAt = performance.now();
    for await (const message of this.#messages(boundNs)) {
      const hadReferences = decoder.hasReferences;
      await decoder.accept(message);
      if (decoder.resumeNs > state.resumeNs) onProgress();
      state.resumeNs = decoder.resumeNs;
      if (decoder.isDone) return;
      const isStale = performance.now() - checkedAt > RECHECK_AFTER_MS;
      if (isStale && !hadReferences && decoder.hasReferences) await checkCoverage();
    }
    if (decoder.hasReferences) await decoder.readReferences();
  }

  get #kind(): SubscriptionKind {
    return this.parts.feed.isOrdered ? 'local' : 'aggregated';
  }

  /** A filer would skip a lost log chunk silently. Read directly, its volume is waited for, and the rest is read. */
  async #mustReadDirectly(): Promise<boolean> {
    const { filer, state } = this.parts;
    const { sourceChunks, retrier } = this.options;
    state.readsDirectly ||= !!(await findLostChunk(filer, sourceChunks, this.#decoder.resumeNs, retrier.signal));
    return state.readsDirectly;
  }

  /**
   * One subscription's messages, with a fallback. An aggregated stream names a log file only two or three minutes after
   * the file began, and falls silent if its memory does not reach back that far. The rest is then requested as streamed
   * events, which wait only for each filer's next flush.
   */
  async *#messages(untilNs: bigint | undefined): AsyncGenerator<Uint8Array> {
    const { filer, confirm } = this.parts;
    const decoder = this.#decoder;
    const { source, sourceChunks: chunks, retrier, presentNs, comparedAtNs = 0n, onGap } = this.options;
    const sinceNs = source.has('exactStart') ? decoder.resumeNs : await earlyStart(filer, decoder.resumeNs);
    const references = source.has('fileReferences') && (await this.#mustReadDirectly());
    const pathPrefix = watchedPathOf(source);
    const request = { kind: this.#kind, pathPrefix, sinceNs, untilNs, references, onAnswer: confirm } as const;
    const mayHandOver = !this.parts.feed.isOrdered && references && source.has('exactStart');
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

  /** After an aggregated stream, asks each filer for the events that it may have lacked. */
  async #readPeers(untilNs: bigint): Promise<void> {
    const decoder = this.#decoder;
    if (this.parts.feed.isOrdered || decoder.isDone) return;
    const { source, presentNs, retrier, onGap } = this.options;
    const search = { pathPrefix: watchedPathOf(source), untilNs, signal: retrier.signal, onGap };
    // Older events came from the log files, which are the same for every filer.
    const events = source.has('exactStart')
      ? findLatePeerEvents(this.parts.store.filers, {
          ...search,
          sinceNs: later(decoder.heardNs, presentNs - RECENT_NS),
        })
      : findUnflushedEvents(source, this.parts.store, {
          ...search,
          sinceNs: later(this.#sinceNs, presentNs - FLUSH_NS),
        });
    for await (const event of events) await decoder.acceptPeerEvent(event);
  }

  /** Only a reading whose events are applied is worth the wait, which can take a minute. */
  async #waitForFlushes(untilNs: bigint): Promise<void> {
    const { filer, store, onFlushWait: onWait } = this.parts;
    const { source, leadsTo, retrier } = this.options;
    if (store.processes < 2 || !leadsTo || source.has('fileReferences')) return;
    await waitForFlushes(filer, store, { sinceNs: this.#sinceNs, untilNs, signal: retrier.signal, onWait });
  }

  async #fetch(read: LogChunkRead): Promise<readonly Buffer[]> {
    const { sourceChunks: chunks, retrier, progress } = this.options;
    const attempts = new Attempts(retrier, `reading log chunk ${fileIdOf(read.chunk)}`);
    // Giving up on a log chunk loses its deletes, so a missing volume gets longer than a restart takes.
    const patienceMs = Math.min(retrier.limitMs / 2, 90_000);
    for (;;) {
      try {
        const bytes = await chunks.read(read, (blob) => read.open(blob));
        progress.logBytesRead += read.length;
        return bytes;
      } catch (error) {
        if (error instanceof ChunkUnavailableError && error.isFinal(patienceMs)) throw error;
        await attempts.failed(error);
      }
    }
  }

  #noteSilence(seconds: number): void {
    const mayAwaitFlush =
      !this.parts.feed.isOrdered && this.parts.feed.state !== 'live' && this.options.source.has('exactStart');
    if (mayAwaitFlush && seconds >= FLUSH_NOTICE_SECONDS) this.parts.onFlushWait();
  }
}

function endedEarly(filer: Filer): ServerError {
  return new ServerError('unreachable', `source filer ${formatAddress(filer.address)} ended the subscription`);
}

/** The root or, inside a bucket, that bucket: some stores log a bucket's removal but not that of its contents. */
function watchedPathOf(source: Cluster): string {
  for (let path = source.root; path !== '/'; path = parentOf(path)) if (source.isBucket(path)) return path;
  return source.root;
}
