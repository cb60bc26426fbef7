import { randomInt } from 'node:crypto';
import { ServerError } from '../support/errors.js';
import { formatAddress } from '../seaweed/endpoint.js';
import { SubscribeMetadataRequest } from '../seaweed/generated/filer.js';
import type { Filer, SubscriptionKind } from '../seaweed/transport.js';
import { childController, settlesWithin } from '../support/waiting.js';

export interface SubscriptionOptions {
  readonly kind: SubscriptionKind;
  readonly pathPrefix: string;
  readonly sinceNs: bigint;
  readonly untilNs: bigint | undefined;
  readonly references: boolean;
  /** Defaults to a new id, so that a filer never mistakes a reconnect for a duplicate. */
  readonly clientId?: number;
  /** Awaited at the filer's first answer, be that a message or the end of the stream. */
  onAnswer?(): Promise<void>;
  /** Called each second in which a message was wanted and none came. */
  onSilence?(seconds: number): void;
  /** Called before each message. The function that it returns is run if the message does not arrive at once. */
  workForLull?(): (() => Promise<void>) | undefined;
}

// Heartbeats come every 5 s, but filers may stall an aggregated stream, heartbeats included, for two minutes.
const SILENCE_LIMIT_SECONDS = { local: 20, aggregated: 150 } as const;
const LULL_MS = 20;

export function newClientId(): number {
  return randomInt(1, 2 ** 31);
}

/** One subscription's encoded messages. Throws when the filer stays silent for too long. */
export async function* subscribe(
  filer: Filer,
  options: SubscriptionOptions,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const request = SubscribeMetadataRequest.create({
    clientName: 'weedsync',
    clientId: options.clientId ?? newClientId(),
    clientEpoch: 1,
    pathPrefix: options.pathPrefix,
    sinceNs: options.sinceNs,
    untilNs: options.untilNs ?? 0n,
    clientSupportsBatching: true,
    clientSupportsMetadataChunks: options.references,
    clientSupportsIdleHeartbeat: true,
  });
  const call = childController(signal);
  // Undefined while the caller is busy with a message, which is no fault of the filer's.
  let silentSeconds: number | undefined = 0;
  const watch = setInterval(() => {
    if (silentSeconds === undefined) return;
    silentSeconds++;
    options.onSilence?.(silentSeconds);
    if (silentSeconds < SILENCE_LIMIT_SECONDS[options.kind]) return;
    const message = `source filer ${formatAddress(filer.address)} sent nothing for ${silentSeconds} s`;
    call.abort(new ServerError('unreachable', message));
  }, 1000);
  const messages = filer.subscribe(options.kind, request, call.signal)[Symbol.asyncIterator]();
  try {
    for (let isFirst = true; ; isFirst = false) {
      const next = messages.next();
      const work = options.workForLull?.();
      if (work && !(await settlesWithin(LULL_MS, next))) {
        silentSeconds = undefined;
        await work();
        silentSeconds = 0;
      }
      const step = await next;
      silentSeconds = undefined;
      if (isFirst) {
        call.signal.throwIfAborted();
        await options.onAnswer?.();
      }
      if (step.done) break;
      yield step.value;
      silentSeconds = 0;
    }
    call.signal.throwIfAborted();
  } catch (error) {
    throw call.signal.aborted ? call.signal.reason : error;
  } finally {
    clearInterval(watch);
    call.abort();
    call.release();
    await messages.return?.();
  }
}
