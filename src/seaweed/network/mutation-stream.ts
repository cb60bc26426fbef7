import { ServerError } from '../../support/errors.js';
import { NumberMap } from '../../support/number-map.js';
import { SeaweedFiler, StreamMutateEntryRequest, type StreamMutateEntryResponse } from '../generated/filer.js';
import { unreachable } from './connection-faults.js';
import { streamOn } from './grpc-channel.js';
import type { Call, GrpcConnection } from './grpc-connection.js';
import type { GrpcServer } from './grpc-server.js';

const CHECK_INTERVAL_MS = 5000;
/** Generous, because deleting a bucket is one request. */
const STALL_MS = 60_000;

interface Waiter {
  resolve(error: string): void;
  reject(error: unknown): void;
}

/** One StreamMutateEntry call. Once it has ended, for whatever reason, the next mutation needs a new one. */
export class MutationStream {
  isEnded = false;
  readonly #call: Call;
  readonly #waiters = new NumberMap<Waiter>();
  readonly #watchdog: NodeJS.Timeout;
  #lastRequestId = 0;
  #silentMs = 0;

  constructor(
    private readonly server: GrpcServer,
    private readonly connection: GrpcConnection,
  ) {
    this.#call = streamOn(server, connection, SeaweedFiler.StreamMutateEntry, {
      onAnswer: (answer) => this.#onAnswer(answer),
      onEnd: (error) => this.#end(error ?? server.failure(unreachable('it ended the stream of changes'))),
    });
    this.#watchdog = setInterval(() => this.#check(), CHECK_INTERVAL_MS).unref();
  }

  /** Gives the filer's error text, or ''. */
  send(request: StreamMutateEntryRequest): Promise<string> {
    return new Promise((resolve, reject) => {
      request.requestId = ++this.#lastRequestId;
      const bytes = StreamMutateEntryRequest.encode(request);
      if (this.#waiters.size === 0) this.#silentMs = 0;
      this.#waiters.add(request.requestId, { resolve, reject });
      this.#call.write(bytes);
    });
  }

  #onAnswer({ requestId, isLast, error }: StreamMutateEntryResponse): void {
    this.#silentMs = 0;
    if (isLast) this.#waiters.take(requestId)?.resolve(error);
  }

  /** Ends a stalled stream. Also ends an idle one, which would delay a filer's shutdown and a retired connection. */
  #check(): void {
    this.#silentMs += CHECK_INTERVAL_MS;
    const isIdle = this.#waiters.size === 0;
    if (this.#silentMs <= (isIdle ? CHECK_INTERVAL_MS : STALL_MS)) return;
    if (!isIdle) this.connection.retire();
    this.#end(this.server.failure(unreachable(`no change was answered for ${STALL_MS / 1000} s`)));
  }

  #end(cause: ServerError): void {
    if (this.isEnded) return;
    this.isEnded = true;
    clearInterval(this.#watchdog);
    this.#call.cancel();
    // Whatever the status says, each of these changes may or may not have been made.
    const error = cause.fault === 'denied' ? cause : new ServerError('unreachable', cause.message, { cause });
    for (const waiter of this.#waiters.values()) waiter.reject(error);
  }
}
