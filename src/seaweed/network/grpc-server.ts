// One gRPC port: opens connections to it, and describes their failures by what any of them has learnt.
import { connect } from 'node:net';
import type { SecureContext } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { EACH_ADDRESS, proxyVariableNote } from '../../support/connecting.js';
import { ServerError } from '../../support/errors.js';
import { childController } from '../../support/waiting.js';
import { formatAddress, type ServerAddress } from '../endpoint.js';
import type { Access } from './access.js';
import {
  asTransient,
  codeOf,
  type Diagnosis,
  diagnoseTls,
  errorOf,
  networkReason,
  quote,
  unreachable,
} from './connection-faults.js';
import { type CallStatus, CONNECT_TIMEOUT_MS, type GrpcConnection } from './grpc-connection.js';
import { GrpcJsConnection } from './grpc-js-connection.js';
import { NOT_GRPC } from './grpc-messages.js';
import { Http2Connection } from './http2-connection.js';
import { probeTls } from './tls-probe.js';

/** A gRPC server answers 200 to everything, so any other HTTP status is a proxy's. */
const PROXY_STATUS = /^Received HTTP status code (\d+)/;
const LOST_CONNECTION = /^(No connection established|Connection dropped|Channel closed|Name resolution|Call cancelled)/;
const BROKEN_STREAM = /RST_STREAM|Write error|Failed to start HTTP\/2 stream/;

export class GrpcServer {
  hasAnswered = false;
  readonly #closing = childController();
  readonly #connections = new Set<GrpcConnection>();
  #lastAttempt: GrpcJsConnection | undefined;
  #probe: Promise<Diagnosis | undefined> | undefined;

  constructor(
    private readonly role: 'filer' | 'master',
    private readonly address: ServerAddress,
    private readonly access: Access,
  ) {}

  async openGrpcJs(): Promise<GrpcJsConnection> {
    // Without this probe, attempts that grpc-js cannot cancel would pile up for as long as the network drops packets.
    if (this.#lastAttempt?.isAbandoned) await this.#probePort();
    return (this.#lastAttempt = this.#open((context) => new GrpcJsConnection(this.address, context)));
  }

  openHttp2(): Http2Connection {
    return this.#open((context) => new Http2Connection(this.address, context));
  }

  /** Closes the present connections. New ones can be opened. */
  hangUp(): void {
    for (const connection of this.#connections) connection.close();
    this.#connections.clear();
  }

  close(): void {
    this.#closing.abort();
    this.hangUp();
  }

  /** A status that the server itself gave becomes the error's cause. */
  async explain(outcome: CallStatus, connection: GrpcConnection): Promise<ServerError> {
    const proxyStatus = PROXY_STATUS.exec(outcome.details)?.[1];
    if (proxyStatus !== undefined) return this.failure(diagnoseProxy(Number(proxyStatus), this.access));
    if (outcome.details === NOT_GRPC) return this.failure(unreachable(`${NOT_GRPC}, and may be a proxy's page`));
    return this.failure(await this.#diagnose(outcome, connection), outcome);
  }

  failure(diagnosis: Diagnosis, cause?: unknown): ServerError {
    return errorOf(this.name, diagnosis, cause);
  }

  get name(): string {
    return `${this.access.side} ${this.role} ${formatAddress(this.address)}`;
  }

  /** Each new connection takes the certificates of the moment, which is how renewed ones take over. */
  #open<Connection extends GrpcConnection>(make: (context: SecureContext | undefined) => Connection): Connection {
    if (this.#closing.signal.aborted) throw this.failure(unreachable('the connection is closed'));
    for (const old of this.#connections) if (old.isClosed) this.#connections.delete(old);
    const connection = make(this.access.grpcTls?.context());
    this.#connections.add(connection);
    return connection;
  }

  /** Throws unless the port takes a connection. */
  #probePort(): Promise<void> {
    const { host, grpcPort: port } = this.address;
    const { signal } = this.#closing;
    const socket = connect({ host, port, timeout: CONNECT_TIMEOUT_MS, ...EACH_ADDRESS });
    const hangUp = (): void => void socket.destroy();
    signal.addEventListener('abort', hangUp);
    return new Promise<void>((resolve, reject) => {
      const fail = (error?: unknown): void => reject(this.failure(this.#unconnected(networkReason(error))));
      socket.on('connect', resolve).on('error', fail).on('timeout', fail).on('close', fail);
    }).finally(() => {
      signal.removeEventListener('abort', hangUp);
      hangUp();
    });
  }

  async #diagnose({ code, details }: CallStatus, connection: GrpcConnection): Promise<Diagnosis> {
    if (this.#closing.signal.aborted) return unreachable('the connection is closed');
    const reason = quote(details);
    switch (code) {
      case status.UNAVAILABLE:
      case status.CANCELLED:
        // If the connection is still open, the text comes from the server or from a proxy in front of it.
        return connection.isOpen && !LOST_CONNECTION.test(reason)
          ? unreachable(reason)
          : this.#diagnoseConnection(details, connection);
      case status.DEADLINE_EXCEEDED:
        return this.#unconnected();
      case status.INTERNAL:
        return BROKEN_STREAM.test(reason) ? this.#diagnoseConnection(details, connection) : { fault: 'failed', reason };
      case status.RESOURCE_EXHAUSTED:
        return { fault: 'busy', reason };
      case status.UNAUTHENTICATED:
      case status.PERMISSION_DENIED:
        return { fault: 'denied', reason };
      case status.UNIMPLEMENTED:
        if (!reason.includes('unknown service'))
          return { fault: 'failed', reason: `this SeaweedFS is too old (${reason})` };
        return this.#unlessAnswered({
          fault: 'denied',
          reason: `this is no ${this.role} but another kind of server; ${this.#portAdvice()}`,
        });
      default:
        return { fault: 'failed', reason };
    }
  }

  async #diagnoseConnection(details: string, { error }: GrpcConnection): Promise<Diagnosis> {
    if (codeOf(error) === 'CONNECT_TIMEOUT') return this.#unconnected();
    const reason = networkReason(error) ?? networkReason(details);
    if (reason) return this.#unconnected(reason);
    const tls = (error ? diagnoseTls(error, this.access, 'grpc') : undefined) ?? (await this.#probeTls());
    if (tls) return this.#unlessAnswered(tls);
    if (!/Protocol error/i.test(details)) return unreachable('the connection was cut');
    return unreachable(`gRPC port ${this.address.grpcPort} does not speak gRPC${this.#firstAdvice()}`);
  }

  #unconnected(reason = 'no answer in time'): Diagnosis {
    const advice = reason === 'connection refused' ? this.#firstAdvice() : '';
    const note = this.hasAnswered || this.role === 'master' ? '' : proxyVariableNote();
    return unreachable(`${reason} on gRPC port ${this.address.grpcPort}${advice}${note}`);
  }

  /** Calls that fail together share one probe. Settings that have worked need none. */
  #probeTls(): Promise<Diagnosis | undefined> | undefined {
    if (this.hasAnswered) return undefined;
    const port = { host: this.address.host, port: this.address.grpcPort, protocol: 'grpc' } as const;
    return (this.#probe ??= probeTls(port, this.access, this.#closing.signal).finally(() => (this.#probe = undefined)));
  }

  #unlessAnswered(diagnosis: Diagnosis): Diagnosis {
    return this.hasAnswered ? asTransient(diagnosis) : diagnosis;
  }

  #firstAdvice(): string {
    return this.hasAnswered || this.role === 'master' ? '' : `; ${this.#portAdvice()}`;
  }

  #portAdvice(): string {
    return `give a running ${this.role}'s HTTP port, or host:port.grpcPort if its gRPC port is not 10000 higher`;
  }
}

/** grpc-js would take a proxy's 404 for a server that lacks the call. */
function diagnoseProxy(httpStatus: number, { grpcTls }: Access): Diagnosis {
  const reason = `a proxy answered a gRPC call with HTTP status ${httpStatus}`;
  if (httpStatus === 413) return { fault: 'too large', reason: `${reason}; raise its limit on a request's size` };
  if (httpStatus === 429) return { fault: 'busy', reason };
  if (httpStatus === 404)
    return unreachable(`${reason}: it may have no route for this host name${grpcTls ? '' : ' without TLS'}`);
  // nginx completes the handshake, and refuses the certificate afterwards with a 400.
  if (httpStatus === 400 && grpcTls) return unreachable(`${reason}: it may not trust the client certificate`);
  if (httpStatus >= 502) return unreachable(`${reason}: the server behind it is down or out of its reach`);
  return { ...unreachable(reason), suspectsSettings: httpStatus === 401 || httpStatus === 403 };
}

/** The gRPC status behind a failed call, if the server gave one. */
export function statusOf(error: unknown): CallStatus | undefined {
  return error instanceof ServerError ? (error.cause as CallStatus | undefined) : undefined;
}
