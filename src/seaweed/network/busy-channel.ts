import { type FastPath, usesFastPath } from '../../support/fast-paths.js';
import { type ConnectionCheck, GrpcChannel } from './grpc-channel.js';

const FEW_CALLS = 16;

/** Moves one kind of call to a node:http2 connection while there are many. A run that asks little is spared it. */
export class BusyChannel {
  readonly #busy: GrpcChannel | undefined;
  #callsWithout = 0;

  constructor(
    private readonly usual: GrpcChannel,
    check: ConnectionCheck,
    fastPath: FastPath,
  ) {
    const { server } = usual;
    if (usesFastPath(fastPath)) this.#busy = new GrpcChannel(server, () => server.openHttp2(), check);
  }

  /** The channel for the next call, which never waits for the second connection. A call that hints at more counts as several. */
  next(countsAs = 1): GrpcChannel {
    if (this.#busy?.ready) return this.#busy;
    // While the usual connection is down, another would only fail too.
    if (this.usual.ready && (this.#callsWithout += countsAs) >= FEW_CALLS) {
      this.#callsWithout = 0;
      this.#busy?.connect().catch(() => {});
    }
    return this.usual;
  }

  /** The same for a call that stands for many requests. */
  nextForBatch(): GrpcChannel {
    return this.next(FEW_CALLS / 4);
  }
}
