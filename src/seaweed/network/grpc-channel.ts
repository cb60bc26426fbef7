import { status } from '@grpc/grpc-js';
import { messageOf, type ServerError } from '../../support/errors.js';
import { pause } from '../../support/waiting.js';
import type { Codec } from '../wire.js';
import type { Call, CallStatus, GrpcConnection } from './grpc-connection.js';
import type { GrpcServer } from './grpc-server.js';

export interface Method<Request, Response> {
  readonly path: string;
  readonly request: Codec<Request>;
  readonly response: Codec<Response>;
}

/** Decides whether a connection leads to the right server. */
export interface ConnectionCheck {
  hasPassed(connection: GrpcConnection): boolean;
  noteCall(connection: GrpcConnection): void;
  /** Closes the connection and rejects if it leads to another server. */
  run(connection: GrpcConnection): Promise<void>;
}

export interface StreamListener<Response> {
  onAnswer(answer: Response, bytes: number): void;
  /** Called once, with no error if the call succeeded. Not called after `cancel`. */
  onEnd(error?: ServerError): void;
}

/** The pause between connection attempts, so that a server that is down sees few however many calls retry. */
const BETWEEN_ATTEMPTS_MS = 100;

/** Calls to one server. A connection is opened and checked at the first call, and again after it breaks. */
export class GrpcChannel<Connection extends GrpcConnection = GrpcConnection> {
  #current: Connection | undefined;
  #opening: Promise<Connection> | undefined;
  #openedAt = -Infinity;

  constructor(
    readonly server: GrpcServer,
    private readonly openConnection: () => Promise<Connection> | Connection,
    private readonly check?: ConnectionCheck,
  ) {}

  /** The connection, if a call can go out on it at once. */
  get ready(): Connection | undefined {
    const connection = this.#current;
    if (!connection?.isOpen || this.check?.hasPassed(connection) === false) return undefined;
    this.check?.noteCall(connection);
    return connection;
  }

  /** A connection that may not have been checked yet. */
  async open(): Promise<Connection> {
    if (this.#current?.isOpen) return this.#current;
    return (this.#opening ??= this.#reopen().finally(() => (this.#opening = undefined)));
  }

  async connect(): Promise<Connection> {
    const connection = await this.open();
    await this.check?.run(connection);
    this.check?.noteCall(connection);
    return connection;
  }

  async call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    timeoutMs: number,
  ): Promise<Response> {
    return callOn(this.server, this.ready ?? (await this.connect()), method, request, timeoutMs);
  }

  async #reopen(): Promise<Connection> {
    const waitMs = this.#openedAt + BETWEEN_ATTEMPTS_MS - performance.now();
    if (waitMs > 0) await pause(waitMs);
    this.#openedAt = performance.now();
    return (this.#current = await this.openConnection());
  }
}

/** A call with one answer. */
export async function callOn<Request, Response>(
  server: GrpcServer,
  connection: GrpcConnection,
  { path, request, response }: Method<Request, Response>,
  message: Request,
  timeoutMs: number,
): Promise<Response> {
  requireOpen(server, connection);
  const bytes = await connection.ask(path, request.encode(message), timeoutMs).catch(async (outcome: CallStatus) => {
    throw await explainOn(server, connection, outcome);
  });
  server.hasAnswered = true;
  try {
    return response.decode(bytes);
  } catch (error) {
    throw undecodable(server, error);
  }
}

/** A call with many answers. */
export function streamOn<Response>(
  server: GrpcServer,
  connection: GrpcConnection,
  { path, response }: Omit<Method<unknown, Response>, 'request'>,
  listener: StreamListener<Response>,
): Call {
  requireOpen(server, connection);
  const call = connection.start(path, {
    onMessage(bytes) {
      let answer: Response;
      try {
        answer = response.decode(bytes);
      } catch (error) {
        call.cancel();
        return listener.onEnd(undecodable(server, error));
      }
      listener.onAnswer(answer, bytes.length);
    },
    onEnd(outcome) {
      if (outcome.code === status.OK) listener.onEnd();
      else void explainOn(server, connection, outcome).then((error) => listener.onEnd(error));
    },
  });
  return call;
}

/**
 * Turns a status into an error, and retires the connection if the server was unreachable. A firewall may have forgotten
 * the connection, or the proxy at its end may lead to another server next.
 */
async function explainOn(server: GrpcServer, connection: GrpcConnection, outcome: CallStatus): Promise<ServerError> {
  const error = await server.explain(outcome, connection);
  if (error.fault === 'unreachable') connection.retire();
  return error;
}

export function requireOpen(server: GrpcServer, connection: GrpcConnection): void {
  if (!connection.isOpen) throw server.failure({ fault: 'unreachable', reason: 'the connection was cut' });
}

function undecodable(server: GrpcServer, error: unknown): ServerError {
  return server.failure({ fault: 'failed', reason: `its answer cannot be decoded: ${messageOf(error)}` });
}
