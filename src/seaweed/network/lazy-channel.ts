import { type FastPath, usesFastPath } from '../../support/fast-paths.js';
import { type ConnectionCheck, GrpcChannel } from './grpc-channel.js';

const FEW_CALLS = 16;

/** Opens a second, faster connection on node:http2 once one kind of call is frequent. A short run never pays for it. */
export class LazyChannel {
  readonly #lazy: GrpcChannel | undefined;
  #callsWithout = 0;

  constructor(
    private readonly usual: GrpcChannel,
    check: ConnectionCheck,
    fastPath: FastPath,
  ) {
    const { server } = usual;
    if (usesFastPath(fastPath)) this.#lazy = new GrpcChannel(server, () => server.openHttp2(), check);
  }

  /**
   * The channel for the next call. Never waits for the second connection. `countsAs` weighs a call that predicts more.
   */
  next(countsAs = 1): GrpcChannel {
    if (this.#lazy?.ready) return this.#lazy;
    // While the usual connection is down, another would only fail too.
    if (this.usual.ready && (this.#callsWithout += countsAs) >= FEW_CALLS) {
      this.#callsWithout = 0;
      this.#lazy?.connect().catch(() => {});
    }
    return this.usual;
  }

  /** Like `next`, for a call that stands for many requests. */
  nextForBatch(): GrpcChannel {
    return this.next(FEW_CALLS / 4);
  }
}
