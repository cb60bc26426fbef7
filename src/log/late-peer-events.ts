// An aggregated stream ends when its filer has sent all it has, even if a peer's events have not reached that filer.
import { messageOf, ServerError } from '../support/errors.js';
import { formatAddress } from '../seaweed/endpoint.js';
import type { Filer } from '../seaweed/transport.js';
import { keyOf, type LogEvent, scanMessage } from './event.js';
import { subscribe } from './subscription.js';

export interface PeerSearch {
  readonly pathPrefix: string;
  /** The aggregated stream's last time. The filer delays each message until it has all older ones. */
  readonly sinceNs: bigint;
  readonly untilNs: bigint;
  readonly signal: AbortSignal;
  onGap(reason: string): void;
}

/** Asks each filer for its own events of that span. */
export async function* findLatePeerEvents(filers: readonly Filer[], search: PeerSearch): AsyncGenerator<LogEvent> {
  const { pathPrefix, sinceNs, untilNs, signal } = search;
  if (sinceNs >= untilNs) return;
  const request = { kind: 'local', pathPrefix, sinceNs, untilNs, references: false } as const;
  // Every filer sends the events that were flushed to the shared store, so they arrive more than once.
  const seen = new Set<string>();
  for (const filer of filers) {
    try {
      for await (const event of eventsOf(subscribe(filer, request, signal))) {
        if (event.timeNs <= sinceNs || seen.has(keyOf(event))) continue;
        seen.add(keyOf(event));
        yield event;
      }
    } catch (error) {
      reportSilence(filer, error, search);
    }
  }
}

/** A filer that does not answer leaves a gap. Any other error is thrown. */
export function reportSilence(filer: Filer, error: unknown, { signal, onGap }: PeerSearch): void {
  if (signal.aborted || !(error instanceof ServerError)) throw error;
  onGap(`source filer ${formatAddress(filer.address)} did not give its latest events: ${messageOf(error)}`);
}

/** With its memory empty, an old filer sends heartbeats instead of ending a bounded stream. */
export async function* eventsOf(messages: AsyncIterable<Uint8Array>, endsAt?: 'heartbeat'): AsyncGenerator<LogEvent> {
  for await (const bytes of messages) {
    const first = scanMessage(bytes);
    if (first.kind === endsAt && first.timeNs > 0n) return;
    for (const { event } of [first, ...first.batch.map((inner) => scanMessage(inner))]) if (event) yield event;
  }
}
