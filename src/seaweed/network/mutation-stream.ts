import type { ClientDuplexStream, ServiceError } from '@grpc/grpc-js';
import { ServerError } from '../../support/errors.js';
import { SeaweedFiler, StreamMutateEntryRequest, type StreamMutateEntryResponse } from '../generated/filer.js';
import type { GrpcChannel } from './grpc-channel.js';

const CHECK_INTERVAL_MS = 5000;
/** Generous, because deleting a bucket is one request. */
export const STALL_MS = 60_000;

export interface Waiter {
  resolve(error: string): void;
  reject(error: unknown): void;
}

/** One StreamMutateEntry call. Once it has ended, for whatever reason, the next mutation needs a new one. */
export class MutationStream {
  ended = false;
  readonly #call: ClientDuplexStream<Buffer, StreamMutateEntryResponse>;
  readonly #waiters = new Map<number, Waiter>();
  readonly #watchdog = setInterval(() => this.#check(), CHECK_INTERVAL_MS).unref();
  #lastRequestId = 0;
  #silentMs = 0;

  constructor(private readonly channel: GrpcChannel) {
    try {
      this.#call = channel.converse(SeaweedFiler.StreamMutateEntry);
    } catch (error) {
      clearInterval(this.#watchdog);
      throw error;
    }
    this.#call.on('data', (answer: StreamMutateEntryResponse) => this.#onAnswer(answer));
    this.#call.on('error', (error: ServiceError) => this.#end(() => channel.explain(error)));
    this.#call.on('end', () => this.#endBecause('it ended the stream of changes'));
  }

  /** Gives the filer's error text, or ''. */
  send(request: StreamMutateEntryRequest): Promise<string> {
    return new Promise((resolve, reject) => {
      request.requestId = ++this.#lastRequestId;
      const bytes = StreamMutateEntryRequest.encode(request);
      if (this.#waiters.size === 0) this.#silentMs = 0;
      this.#waiters.set(request.requestId, { resolve, reject });
      if (!this.ended) this.#call.write(bytes);
    });
  }

  #onAnswer({ requestId, isLast, error }: StreamMutateEntryResponse): void {
    this.#silentMs = 0;
    if (!isLast) return;
    this.#waiters.get(requestId)?.resolve(error);
    this.#waiters.delete(requestId);
  }

  /** Also ends a stream that is merely idle, which would hold up a filer's shutdown. */
  #check(): void {
    this.#silentMs += CHECK_INTERVAL_MS;
    if (this.#silentMs > STALL_MS) this.#endBecause(`no change was answered for ${STALL_MS / 1000} s`);
  }

  #endBecause(reason: string): void {
    this.#end(() => Promise.resolve(this.channel.failure({ fault: 'unreachable', reason })));
  }

  #end(explain: () => Promise<ServerError>): void {
    if (this.ended) return;
    this.ended = true;
    clearInterval(this.#watchdog);
    this.#call.cancel();
    if (this.#waiters.size === 0) return;
    void explain().then((cause) => {
      // Whatever the status says, each of these changes may or may not have been made.
      const error = cause.fault === 'denied' ? cause : new ServerError('unreachable', cause.message, { cause });
      for (const waiter of this.#waiters.values()) waiter.reject(error);
      this.#waiters.clear();
    });
  }
}
