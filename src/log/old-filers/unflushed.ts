// On a shared store before 4.44, a stream continues from the newest event that any filer has flushed, or from that
// file's minute. So the stream skips older events that another filer has yet to flush.
import type { Cluster } from '../../seaweed/cluster.js';
import type { Store } from '../../seaweed/topology.js';
import type { Filer } from '../../seaweed/transport.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { pause } from '../../support/waiting.js';
import type { LogEvent } from '../event.js';
import { referencesSince } from '../files/listing.js';
import { eventsOf, type PeerSearch, reportSilence } from '../late-peer-events.js';
import { subscribe } from '../subscription.js';
import { hasEventsInMemory } from './memory-probe.js';
import { MINUTE_NS } from './start.js';

/** A filer flushes each minute, and the writing takes a moment. */
export const FLUSH_NS = MINUTE_NS + 5n * NS_PER_SECOND;
const POLL_MS = 1000;

/**
 * Asks each filer for the events in its memory. A request covers one minute at most, so that no log file with a later
 * minute can move its start forward. An event may arrive more than once.
 */
export async function* findUnflushedEvents(
  source: Cluster,
  store: Store,
  search: PeerSearch,
): AsyncGenerator<LogEvent> {
  const { pathPrefix, signal } = search;
  if (search.sinceNs >= search.untilNs) return;
  for (const filer of store.filers) {
    try {
      if (!source.has('heartbeats') && !(await hasEventsInMemory(filer, 'local', signal))) continue;
      for (let sinceNs = search.sinceNs; sinceNs < search.untilNs;) {
        const untilNs = earlier(search.untilNs, sinceNs + MINUTE_NS - ((sinceNs + 1n) % MINUTE_NS));
        const request = { kind: 'local', pathPrefix, sinceNs, untilNs, references: true } as const;
        for await (const event of eventsOf(subscribe(filer, request, signal), 'heartbeat')) {
          if (event.timeNs > search.sinceNs) yield event;
        }
        sinceNs = untilNs;
      }
    } catch (error) {
      reportSilence(filer, error, search);
    }
  }
}

export interface FlushWait {
  readonly sinceNs: bigint;
  readonly untilNs: bigint;
  readonly signal: AbortSignal;
  onWait(): void;
}

/** Before 4.18 the unflushed events cannot be requested, so this waits until the log files contain them. */
export async function waitForFlushes(filer: Filer, store: Store, wait: FlushWait): Promise<void> {
  const { sinceNs, untilNs, signal, onWait } = wait;
  for (;;) {
    const nowNs = await filer.nowNs();
    if (nowNs > untilNs + FLUSH_NS) return;
    const flushes = new Map<string, bigint>();
    for await (const { filerId, chunks } of referencesSince(filer, later(sinceNs, nowNs - FLUSH_NS))) {
      flushes.set(filerId, chunks.map((chunk) => chunk.modifiedTsNs).reduce(later, flushes.get(filerId) ?? 0n));
    }
    const flushedPastBound = [...flushes.values()].filter((flushedNs) => flushedNs > untilNs);
    if (flushes.size === 0 || flushedPastBound.length >= store.processes) return;
    onWait();
    await pause(POLL_MS, signal);
    signal.throwIfAborted();
  }
}
