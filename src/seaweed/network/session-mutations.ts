import { NumberMap } from '../../support/number-map.js';
import { SeaweedFiler, StreamMutateEntryRequest, StreamMutateEntryResponse } from '../generated/filer.js';
import { aim, NO_BYTES, readerOf } from '../wire.js';
import type { GrpcChannel } from './grpc-channel.js';
import type { Call, CallListener, GrpcSession } from './grpc-session.js';
import { STALL_MS, type Waiter } from './mutation-stream.js';

const reader = readerOf(NO_BYTES);

/** A StreamMutateEntry call on a session. It lasts for as long as some change is unanswered. */
export class SessionMutations implements CallListener {
  #call: Call | undefined;
  #waiters = new NumberMap<Waiter>();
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
    return new Promise((resolve, reject) => this.#waiters.add(requestId, { resolve, reject }));
  }

  onMessage(bytes: Buffer, start: number, end: number): void {
    const { requestId, isLast, error } = StreamMutateEntryResponse.read(aim(reader, bytes, start, end), end);
    const waiter = isLast ? this.#waiters.take(requestId) : undefined;
    if (!waiter) return;
    waiter.resolve(error);
    if (this.#waiters.size > 0 || !this.#call) return;
    this.session.cancel(this.#call);
    this.#call = undefined;
  }

  onEnd(): void {
    const waiters = this.#waiters.values();
    [this.#call, this.#waiters] = [undefined, new NumberMap()];
    const reason = this.session.hasStalled
      ? `no change was answered for ${STALL_MS / 1000} s`
      : 'the connection was cut';
    const error = this.channel.failure({ fault: 'unreachable', reason });
    // The next changes go through grpc-js, which can say why.
    this.session.close();
    for (const waiter of waiters) waiter.reject(error);
  }
}
