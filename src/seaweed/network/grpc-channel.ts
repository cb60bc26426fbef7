import {
  connectivityState,
  Metadata,
  status,
  type Client,
  type ClientDuplexStream,
  type ClientReadableStream,
  type ServiceError,
} from '@grpc/grpc-js';
import { ServerError } from '../../support/errors.js';
import { childController } from '../../support/waiting.js';
import { formatAddress, type ServerAddress } from '../endpoint.js';
import type { Codec } from '../wire.js';
import type { Access } from './access.js';
import { networkReason, quote, type Diagnosis } from './connection-faults.js';
import { dial, type Dialled } from './grpc-dial.js';
import { probeTls } from './tls-probe.js';

export interface Method<Request, Response> {
  readonly path: string;
  readonly request: Codec<Request>;
  readonly response: Codec<Response>;
}

const CONNECT_TIMEOUT_MS = 5000;

/** One connection to a server's gRPC port, made at the first call and again after it breaks. */
export class GrpcChannel {
  readonly #closing = childController();
  #dialled: Dialled | undefined;
  #connectTimer: NodeJS.Timeout | undefined;
  #probe: Promise<Diagnosis | undefined> | undefined;
  #hasAnswered = false;

  constructor(
    private readonly role: 'filer' | 'master',
    private readonly address: ServerAddress,
    private readonly access: Access,
  ) {}

  /** The ServerError of a call that failed with a gRPC status has that status as its cause. */
  call<Request, Response>(
    { path, request, response }: Method<Request, Response>,
    message: Request,
    timeoutMs: number,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + timeoutMs };
      this.#client().makeUnaryRequest(path, request.encode, response.decode, message, options, (error, answer) => {
        if (error) return void this.explain(error).then(reject);
        this.#hasAnswered = true;
        resolve(answer as Response);
      });
    });
  }

  /** The answers stay encoded. */
  read<Request>({ path, request }: Method<Request, unknown>, message: Request): ClientReadableStream<Buffer> {
    return this.#client().makeServerStreamRequest(path, request.encode, (bytes) => bytes, message, new Metadata());
  }

  converse<Request, Response>(method: Method<Request, Response>): ClientDuplexStream<Buffer, Response> {
    return this.#client().makeBidiStreamRequest(method.path, (bytes: Buffer) => bytes, method.response.decode);
  }

  async explain(error: ServiceError): Promise<ServerError> {
    return this.failure(await this.#diagnose(error), error);
  }

  failure({ fault, reason }: Diagnosis, cause?: unknown): ServerError {
    const server = `${this.access.side} ${this.role} ${formatAddress(this.address)}`;
    return new ServerError(fault, `${server}: ${reason}`, { cause });
  }

  close(): void {
    this.#closing.abort();
    this.#hangUp();
  }

  #client(): Client {
    if (this.#closing.signal.aborted) throw this.failure({ fault: 'unreachable', reason: 'the connection is closed' });
    if (this.#dialled && this.#state() === connectivityState.READY) return this.#dialled.client;
    const context = this.access.grpcTls?.context();
    // A new connection is about to be made, so this is when a renewed certificate takes over.
    if (this.#dialled?.context !== context) this.#hangUp();
    this.#dialled ??= dial(this.address, context);
    this.#limitConnecting(this.#dialled);
    return this.#dialled.client;
  }

  /** grpc-js would wait for ever on a port that accepts a connection and says nothing. */
  #limitConnecting(dialled: Dialled): void {
    if (this.#connectTimer) return;
    const timer = setTimeout(() => this.#hangUp(), CONNECT_TIMEOUT_MS).unref();
    this.#connectTimer = timer;
    dialled.client.waitForReady(Infinity, (error) => {
      if (error || this.#connectTimer !== timer) return;
      clearTimeout(timer);
      this.#connectTimer = undefined;
    });
  }

  #state(): connectivityState | undefined {
    return this.#dialled?.client.getChannel().getConnectivityState(false);
  }

  #hangUp(): void {
    clearTimeout(this.#connectTimer);
    this.#dialled?.destroy();
    this.#connectTimer = this.#dialled = undefined;
  }

  async #diagnose(error: ServiceError): Promise<Diagnosis> {
    if (this.#closing.signal.aborted) return { fault: 'unreachable', reason: 'the connection is closed' };
    const reason = quote(error.details ?? error.message);
    switch (error.code) {
      case status.UNAVAILABLE:
      case status.CANCELLED:
        return this.#diagnoseConnection(error.details);
      case status.DEADLINE_EXCEEDED:
        return { fault: 'unreachable', reason: `no answer in time on gRPC port ${this.address.grpcPort}` };
      case status.INTERNAL:
        return /RST_STREAM|Write error/.test(reason) ? this.#diagnoseConnection(reason) : { fault: 'failed', reason };
      case status.RESOURCE_EXHAUSTED:
        return { fault: 'busy', reason };
      case status.UNAUTHENTICATED:
      case status.PERMISSION_DENIED:
        return { fault: 'denied', reason };
      case status.UNIMPLEMENTED:
        return reason.includes('unknown service')
          ? { fault: 'denied', reason: `this is no ${this.role} but another kind of server; ${this.#portAdvice()}` }
          : { fault: 'failed', reason: `this SeaweedFS is too old (${reason})` };
      default:
        return { fault: 'failed', reason };
    }
  }

  async #diagnoseConnection(details: string): Promise<Diagnosis> {
    const unreachable = (reason: string): Diagnosis => ({ fault: 'unreachable', reason });
    // The connection stands, so these are the server's own words.
    if (this.#state() === connectivityState.READY) return unreachable(quote(details));
    const port = `gRPC port ${this.address.grpcPort}`;
    if (details.includes('Channel closed')) return unreachable(`no answer in time on ${port}`);
    const advice = this.#hasAnswered || this.role === 'master' ? '' : `; ${this.#portAdvice()}`;
    const reason = networkReason(details);
    if (reason) return unreachable(reason === 'connection refused' ? `${reason} on ${port}${advice}` : reason);
    const probed = { host: this.address.host, port: this.address.grpcPort, protocol: 'grpc' } as const;
    this.#probe ??= probeTls(probed, this.access, this.#closing.signal).finally(() => (this.#probe = undefined));
    const tls = await this.#probe;
    if (tls) return tls;
    return unreachable(
      /Protocol error/i.test(details) ? `${port} does not speak gRPC${advice}` : 'the connection was cut',
    );
  }

  #portAdvice(): string {
    return `give a running ${this.role}'s HTTP port, or host:port.grpcPort if its gRPC port is not 10000 higher`;
  }
}

/** The gRPC status behind a failed call, if it has one. */
export function statusOf(error: unknown): Pick<ServiceError, 'code' | 'details'> | undefined {
  return error instanceof ServerError ? (error.cause as ServiceError | undefined) : undefined;
}
