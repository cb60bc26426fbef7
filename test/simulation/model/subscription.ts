import { ServerError } from '../../../src/support/errors.js';
import {
  EventNotification,
  type SubscribeMetadataRequest,
  SubscribeMetadataResponse as Response,
} from '../../../src/seaweed/generated/filer.js';
import type { SubscriptionKind } from '../../../src/seaweed/transport.js';
import { earlier, later, msToNs } from '../../../src/support/time.js';
import { idOf } from './chunks.js';
import type { ModelFiler } from './filer.js';
import { logFiles, type LoggedEvent, MINUTE_NS, rebased } from './log-files.js';

const HEARTBEAT_MS = 5000;
const PEER_HEARTBEAT_MS = 250;
const READ_THROUGH_MS = 50;
const HELD_RETRY_MS = 2000;

/** One stream of a filer: first what the store's log files hold, then what is in memory. */
export class Subscription {
  #cursorNs: bigint;
  readonly #aggregated: boolean;
  readonly #sentChunks = new Map<string, number>();

  constructor(
    readonly filer: ModelFiler,
    readonly kind: SubscriptionKind,
    readonly request: SubscribeMetadataRequest,
  ) {
    this.#cursorNs = request.sinceNs;
    this.#aggregated = kind === 'aggregated' && filer.cluster.running.length > 1;
  }

  /** A number asks the caller to wait that many milliseconds, or until the cluster changes. */
  *messages(): Generator<Response | number> {
    const { filer, request } = this;
    for (;;) {
      for (const peer of filer.cluster.running) peer.flushIfDue();
      // A flush while the files are being sent adds events that they lack.
      const provenNs = earlier(filer.flushedThroughNs, yield* this.#readFiles());
      const evictedNs = this.#evictedNs;
      if (this.#cursorNs < evictedNs && provenNs < evictedNs) {
        if (request.untilNs && provenNs >= request.untilNs) return;
        yield HELD_RETRY_MS;
        continue;
      }
      // A first read from memory repeats an event that lies exactly at `since`.
      if (this.#cursorNs === request.sinceNs && this.#cursorNs > evictedNs) this.#cursorNs--;
      for (let heartbeatAt = 0; this.#cursorNs >= this.#evictedNs || this.#evictedNs === evictedNs;) {
        const memory = this.#aggregated ? filer.cluster.events : filer.memory;
        const fresh = memory.filter(({ tsNs }) => tsNs > later(this.#cursorNs, evictedNs) && this.#inRange(tsNs));
        const arrived = fresh.filter(({ tsNs }) => tsNs <= this.#deliveredNs);
        if (arrived.length > 0) {
          yield* this.#send(arrived);
          continue;
        }
        // It holds its own events until its peers have caught up, but cannot know of a peer's that is on its way.
        if (fresh.some((event) => filer.memory.includes(event))) {
          yield 5;
          continue;
        }
        // A bounded stream ends once it is drained, even if its bound is still to come.
        if (request.untilNs) return;
        const intervalMs = !this.#aggregated && filer.cluster.running.length > 1 ? PEER_HEARTBEAT_MS : HEARTBEAT_MS;
        if (Date.now() < heartbeatAt) {
          yield fresh.length > 0 ? 5 : heartbeatAt - Date.now();
          continue;
        }
        heartbeatAt = Date.now() + intervalMs;
        if (!request.clientSupportsIdleHeartbeat) continue;
        const flushedTsNs = this.#aggregated ? 0n : filer.flushedThroughNs;
        yield Response.create({ tsNs: filer.cluster.nowNs(), flushedTsNs });
        // A flush report has no time of its own.
        if (flushedTsNs && intervalMs === HEARTBEAT_MS) yield Response.create({ flushedTsNs });
      }
    }
  }

  /** Memory lacks what came before this. */
  get #evictedNs(): bigint {
    return this.#aggregated ? this.filer.startedAtNs : this.filer.evictedNs;
  }

  /** The time up to which the events of its peers have reached this filer. */
  get #deliveredNs(): bigint {
    const { cluster } = this.filer;
    return cluster.nowNs() - msToNs(this.#aggregated ? (cluster.layout.replayLagMs ?? 0) : 0);
  }

  #inRange(tsNs: bigint): boolean {
    return this.request.untilNs === 0n || tsNs <= this.request.untilNs;
  }

  /** Gives the time up to which the files were known to be complete. */
  *#readFiles(): Generator<Response | number, bigint> {
    const { filer, request } = this;
    let stopNs = filer.cluster.nowNs();
    if (this.#aggregated) {
      // Held to what every filer has flushed. References name whole files, so they stay a further minute behind.
      stopNs = filer.cluster.running.map((peer) => peer.flushedThroughNs).reduce(earlier);
      if (request.clientSupportsMetadataChunks) stopNs -= MINUTE_NS + (stopNs % MINUTE_NS) + 1n;
    }
    if (request.untilNs) stopNs = earlier(stopNs, request.untilNs);
    if (stopNs <= this.#cursorNs) return stopNs;
    const files = logFiles(filer).filter(
      ({ reference: { fileTsNs } }) => fileTsNs > this.#cursorNs - 2n * MINUTE_NS && fileTsNs <= stopNs,
    );
    const eventsOf = ({ path }) => filer.cluster.flushedEvents.get(path)!;

    if (!request.clientSupportsMetadataChunks) {
      const readable = files.filter(({ reference }) => reference.chunks.every((chunk) => this.#isThere(chunk)));
      if (this.kind === 'aggregated')
        filer.cluster.onSkipped(files.filter((file) => !readable.includes(file)).flatMap(eventsOf));
      const events = readable.flatMap(eventsOf).filter(({ tsNs }) => tsNs > this.#cursorNs && tsNs <= stopNs);
      yield* this.#send(events.sort((a, b) => Number(a.tsNs - b.tsNs)));
      return stopNs;
    }

    const unsent = files.filter(({ path, reference }) => reference.chunks.length > (this.#sentChunks.get(path) ?? 0));
    if (unsent.length === 0) return stopNs;
    const logFileRefs = unsent.map(({ path, reference }) => {
      const chunks = rebased(reference.chunks.slice(this.#sentChunks.get(path) ?? 0));
      this.#sentChunks.set(path, reference.chunks.length);
      return { ...reference, chunks };
    });
    // On a shared store this can be a peer's event, which takes a local stream past its own unflushed ones.
    const lastNs = unsent.map((file) => eventsOf(file).at(-1)!.tsNs).reduce(later, this.#cursorNs);
    this.#cursorNs = earlier(lastNs, stopNs);
    while (logFileRefs.length > 0) yield Response.create({ logFileRefs: logFileRefs.splice(0, 64) });
    // The filer reads its newest file through, to find the marker's time.
    yield READ_THROUGH_MS;
    yield Response.create({ eventNotification: EventNotification.create(), tsNs: this.#cursorNs });
    return stopNs;
  }

  #isThere(chunk): boolean {
    const needle = this.filer.cluster.volumes.get(idOf(chunk));
    if (needle?.deleted) throw new ServerError('failed', 'reading from persisted logs: 404 Not Found');
    return needle !== undefined;
  }

  /** Only a reader that is two minutes behind gets batches. */
  *#send(events: LoggedEvent[]): Generator<Response> {
    const { request, filer } = this;
    this.#cursorNs = events.at(-1)?.tsNs ?? this.#cursorNs;
    const messages = events
      .filter(({ paths }) => paths.some((path) => path.startsWith(request.pathPrefix)))
      .map((event) => event.message);
    for (let first; (first = messages.shift());) {
      const behind = request.clientSupportsBatching && filer.cluster.nowNs() - first.tsNs > 2n * MINUTE_NS;
      yield behind ? { ...first, events: messages.splice(0, 255) } : first;
    }
  }
}
