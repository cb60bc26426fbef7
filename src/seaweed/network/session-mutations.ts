import { SeaweedFiler, StreamMutateEntryRequest, StreamMutateEntryResponse } from '../generated/filer.js';
import { aim, NO_BYTES, readerOf } from '../wire.js';
import type { GrpcChannel } from './grpc-channel.js';
import type { Call, CallListener, GrpcSession } from './grpc-session.js';
import { STALL_MS, type Waiter } from './mutation-stream.js';

const reader = readerOf(NO_BYTES);

/** A StreamMutateEntry call on a session. It lasts for as long as some change is unanswered. */
export class SessionMutations implements CallListener {
  #call: Call | undefined;
  /** Not a Map: one that is always being filled and emptied keeps what it once held from being collected young. */
  #waiters: Record<number, Waiter | undefined> = {};
  #unanswered = 0;
  #lastRequestId = 0;

  constructor(
    readonly session: GrpcSession,
    private readonly channel: GrpcChannel,
  ) {}

  /** Gives the filer's error text, or ''. Undefined, with nothing sent, if the session has no room for it. */
  send(request: StreamMutateEntryRequest): Promise<string> | undefined {
    const { session } = this;
    const requestId = (request.requestId = ++this.#lastRequestId);
    const bytes = StreamMutateEntryRequest.encode(request);
    const isSent = this.#call
      ? session.write(this.#call, bytes)
      : (this.#call = session.start(SeaweedFiler.StreamMutateEntry.path, bytes, this, STALL_MS, false));
    if (!isSent) return undefined;
    this.#unanswered++;
    return new Promise((resolve, reject) => (this.#waiters[requestId] = { resolve, reject }));
  }

  onMessage(bytes: Buffer, start: number, end: number): void {
    const { requestId, isLast, error } = StreamMutateEntryResponse.read(aim(reader, bytes, start, end), end);
    const waiter = isLast ? this.#waiters[requestId] : undefined;
    if (!waiter) return;
    delete this.#waiters[requestId];
    waiter.resolve(error);
    if (--this.#unanswered > 0 || !this.#call) return;
    this.session.cancel(this.#call);
    this.#call = undefined;
  }

  onEnd(): void {
    const waiters = Object.values(this.#waiters);
    [this.#call, this.#waiters, this.#unanswered] = [undefined, {}, 0];
    const reason = this.session.hasStalled
      ? `no change was answered for ${STALL_MS / 1000} s`
      : 'the connection was cut';
    const error = this.channel.failure({ fault: 'unreachable', reason });
    // The next changes go through grpc-js, which can say why.
    this.session.close();
    for (const waiter of waiters) waiter?.reject(error);
  }
}
