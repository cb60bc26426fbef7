// Keeps a GrpcSession to a filer while there is much to ask. A run that asks little is spared the connection.
import type { ServerAddress } from '../endpoint.js';
import type { Access } from './access.js';
import type { Method } from './grpc-channel.js';
import { GrpcSession } from './grpc-session.js';

const FEW_CALLS = 16;
const IDLE_MS = 30_000;

export interface Outcome<Response> {
  /** Set if the call ended well. */
  readonly response: Response | undefined;
  /** Undefined if the call was cut. */
  readonly status: number | undefined;
  readonly hasStalled: boolean;
}

export class BusyLine {
  #session: GrpcSession | undefined;
  #callsWithout = 0;
  #isClosed = false;

  constructor(
    private readonly address: ServerAddress,
    private readonly access: Access,
  ) {}

  /** Undefined if this call is to go through grpc-js. One that hints at many more counts as several. */
  session(countsAs = 1): GrpcSession | undefined {
    if (this.#session?.isReady) return this.#session;
    if (this.#isClosed || (this.#session && !this.#session.isEnded)) return undefined;
    if ((this.#callsWithout += countsAs) < FEW_CALLS) return undefined;
    this.#callsWithout = 0;
    this.#session = new GrpcSession(this.address, this.access.grpcTls?.context(), IDLE_MS);
    return undefined;
  }

  /** A call with one answer that stands for many requests. Undefined, with nothing sent, if it is to go through grpc-js. */
  call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    timeoutMs: number,
  ): Promise<Outcome<Response>> | undefined {
    const session = this.session(FEW_CALLS / 4);
    if (!session) return undefined;
    let response: Response | undefined;
    let onEnd!: (status: number | undefined) => void;
    const outcome = new Promise<Outcome<Response>>((resolve) => {
      onEnd = (status) =>
        resolve({ response: status === 0 ? response : undefined, status, hasStalled: session.hasStalled });
    });
    const onMessage = (bytes: Buffer, start: number, end: number): void =>
      void (response = method.response.decode(bytes.subarray(start, end)));
    return session.start(method.path, method.request.encode(request), { onMessage, onEnd }, timeoutMs) && outcome;
  }

  close(): void {
    this.#isClosed = true;
    this.#session?.close();
  }
}
