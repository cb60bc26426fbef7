// A filer before 4.28 sends no heartbeats, so only the end of a bounded stream shows that its log is drained.
import type { LogFileChunkRef } from '../../seaweed/generated/filer.js';
import type { Filer, SubscriptionKind } from '../../seaweed/transport.js';
import { earlier } from '../../support/time.js';
import { referencesSince } from '../files/listing.js';
import type { StreamDecoder } from '../stream-decoder.js';
import { hasEventsInMemory } from './memory-probe.js';
import { STAMP_DISORDER_NS } from './repeats.js';

export interface Polling {
  readonly filer: Filer;
  readonly kind: SubscriptionKind;
  readonly decoder: StreamDecoder;
  /** `untilNs`, if that time has already passed. */
  readonly boundNs: bigint | undefined;
  readonly untilNs: bigint | undefined;
  readonly signal: AbortSignal;
  /** See `AttemptParts.confirm`. A stream calls it by itself. */
  confirm(): Promise<void>;
  /** Whether log files are to be read directly, though the filer cannot name them. */
  listsFiles(): Promise<boolean>;
  /** Feeds the decoder one subscription, which ends at its bound or, without one, when it falls silent. */
  stream(boundNs: bigint | undefined): Promise<void>;
  /** Feeds the decoder the events that the first stream, which ended at `boundNs`, may have skipped. */
  readRest(boundNs: bigint): Promise<void>;
  onDrained(): void;
}

/** Catches up to the present, listens until the stream falls silent, and catches up again. */
export async function readByPolling(polling: Polling): Promise<void> {
  const { filer, kind, decoder, untilNs, signal } = polling;
  for (let hasMemory = false, isFirst = true; ; isFirst = false) {
    const boundNs = polling.boundNs ?? (await filer.nowNs());
    hasMemory ||= await hasEventsInMemory(filer, kind, signal);
    if (!hasMemory || (await polling.listsFiles())) {
      const references: LogFileChunkRef[] = [];
      for await (const reference of referencesSince(filer, decoder.resumeNs)) references.push(reference);
      await polling.confirm();
      await decoder.readListed(references);
    }
    if (hasMemory && !decoder.isDone) await polling.stream(boundNs);
    if (isFirst) await polling.readRest(boundNs);
    // The next stream starts here, a little early, so as not to miss an event that is being logged just now.
    decoder.markDrained(polling.boundNs ?? earlier(boundNs - STAMP_DISORDER_NS, untilNs ?? boundNs));
    polling.onDrained();
    if (!decoder.isDone) await polling.stream(undefined);
    if (decoder.isDone) return;
  }
}
