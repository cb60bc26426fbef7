import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { Client, Dispatcher } from 'undici';
import buildConnector from 'undici/lib/core/connect.js';
import HttpClient from 'undici/lib/dispatcher/client.js';
import type { ClientTls } from './access.js';
import { codeOf } from './connection-faults.js';

export const IDLE_TIMEOUT_MS = 30_000;
const CONNECT_TIMEOUT_MS = 5000;
/** Servers close a connection that has been idle for 30 s. */
const KEEP_ALIVE_MS = 20_000;
const PIPELINE_DEPTH = 16;
/** A server answers one connection's requests in turn, so pipelining starts only once this many are busy. */
const SPREAD_CONNECTIONS = 8;
const MOST_SHARED_CONNECTIONS = 128;
/** An older volume server can stall for 30 s on a request that arrived before the last one was answered. */
const OLDEST_PIPELINING_VERSION = { major: 4, minor: 44 };
const LONGEST_KEPT_BODY_BYTES = 2048;

export interface HttpRequest {
  readonly method: 'GET' | 'PUT' | 'DELETE';
  readonly path: string;
  /** Names and values in turn. */
  readonly headers: string[];
  readonly body: Buffer | Buffer[] | null;
  /** Where the body of a 200 or 206 goes. */
  readonly sink?: BodySink;
}

export interface BodySink {
  onStart(answer: HttpAnswer): void;
  onData(piece: Buffer): void;
}

export class HttpAnswer {
  /** The start of a body that went to no sink. */
  text = '';

  constructor(
    readonly status: number,
    private readonly rawHeaders: readonly Buffer[],
  ) {}

  /** `name` is in lower case. Gives '' for one that is not there. */
  header(name: string): string {
    for (let index = 0; index < this.rawHeaders.length; index += 2) {
      const key = this.rawHeaders[index] as Buffer;
      if (key.length !== name.length || key.toString('latin1').toLowerCase() !== name) continue;
      return (this.rawHeaders[index + 1] as Buffer).toString('latin1');
    }
    return '';
  }
}

/** What a sink threw, kept apart from the errors of the connection. */
export class SinkError extends Error {}

interface Connection {
  readonly client: Client;
  readonly context: SecureContext | undefined;
  socket: Socket | undefined;
  inFlight: number;
}

/** The connections to one server for one size of request. Only small requests are pipelined. */
export class HttpConnections {
  #connections: Connection[] = [];
  /** How many requests a connection carries at once. It is 1 until an answer shows that the server can take more. */
  #depth = 1;
  #knowsServer = false;
  /** It takes the turn's further requests too, so that they leave together. */
  #lastChosen: Connection | undefined;

  constructor(
    private readonly server: string,
    private readonly tls: ClientTls | undefined,
    private readonly use: { readonly small: boolean; readonly mayPipeline: boolean },
    /** Ends connection attempts too, which destroying a client does not. */
    private readonly closing: AbortSignal,
  ) {}

  /** Resolves with any complete answer, whatever its status. */
  send({ method, path, headers, body, sink }: HttpRequest): Promise<HttpAnswer> {
    return new Promise((resolve, reject) => {
      const connection = (this.#lastChosen = this.#choose());
      let answer: HttpAnswer;
      let receiver: BodySink | undefined;
      const handler: Dispatcher.DispatchHandler = {
        onConnect() {},
        onHeaders: (status, rawHeaders) => {
          answer = new HttpAnswer(status, rawHeaders);
          if (!this.#knowsServer) this.#learn(answer.header('server'));
          receiver = status === 200 || status === 206 ? sink : undefined;
          try {
            receiver?.onStart(answer);
          } catch (cause) {
            throw new SinkError('', { cause });
          }
          return true;
        },
        onData(piece) {
          try {
            if (receiver) receiver.onData(piece);
            else if (answer.status >= 300 && answer.text.length < LONGEST_KEPT_BODY_BYTES) answer.text += String(piece);
          } catch (cause) {
            throw new SinkError('', { cause });
          }
          return true;
        },
        onComplete() {
          connection.inFlight--;
          resolve(answer);
        },
        onError: (error) => {
          connection.inFlight--;
          // What comes back at this address may be another version.
          this.#knowsServer = false;
          reject(error);
          // undici would send the requests behind this one again, and let each time out in its turn.
          if (codeOf(error).endsWith('_TIMEOUT')) this.#drop(connection, error);
        },
      };
      if ((connection.inFlight++ > 0 || this.#connections.length >= SPREAD_CONNECTIONS) && this.#depth > 1)
        this.#gather(connection.socket);
      // Sending a chunk twice under its id is harmless. undici takes any iterable as a body; its types do not.
      const options = { method, path, headers, body: body as Buffer | null, idempotent: true, blocking: false };
      connection.client.dispatch(options, handler);
    });
  }

  close(): void {
    for (const connection of this.#connections) this.#drop(connection, null);
  }

  /** Sends one turn's requests in one system call. That spares the server as many. */
  #gather(socket: Socket | undefined): void {
    if (!socket || socket.writableCorked > 0) return;
    socket.cork();
    setImmediate(() => socket.uncork());
  }

  #learn(serverHeader: string): void {
    const [, major, minor] = /^SeaweedFS Volume .*?(\d+)\.(\d+)/.exec(serverHeader) ?? [];
    const oldest = OLDEST_PIPELINING_VERSION;
    const isRecent = (Number(major) - oldest.major || Number(minor) - oldest.minor) >= 0;
    this.#knowsServer = true;
    this.#depth = this.use.small && this.use.mayPipeline && isRecent ? PIPELINE_DEPTH : 1;
    for (const { client } of this.#connections) client.pipelining = this.#depth;
  }

  #choose(): Connection {
    const context = this.tls?.context();
    if (this.#connections[0] && this.#connections[0].context !== context) this.#retireOld();
    const last = this.#lastChosen;
    const isBusy = this.#connections.length >= SPREAD_CONNECTIONS;
    if (isBusy && last?.socket?.writableCorked && last.inFlight < this.#depth && last.context === context) return last;
    let best: Connection | undefined;
    for (const connection of this.#connections) {
      if (connection.context !== context) continue;
      if (connection.inFlight === 0) return connection;
      if (!best || connection.inFlight < best.inFlight) best = connection;
    }
    const count = this.#connections.length;
    if (best && this.use.small && count >= SPREAD_CONNECTIONS) {
      // Until the first answer, a burst would open a connection for each request.
      const depth = this.#knowsServer ? this.#depth : PIPELINE_DEPTH;
      if (best.inFlight < depth || count >= MOST_SHARED_CONNECTIONS) return best;
    }
    const client = this.#open(context, (socket) => (connection.socket = socket));
    const connection: Connection = { client, context, socket: undefined, inFlight: 0 };
    this.#connections.push(connection);
    return connection;
  }

  /** After a certificate is renewed, each older connection is dropped once it is idle. */
  #retireOld(): void {
    const context = this.tls?.context();
    for (const connection of this.#connections) {
      if (connection.context !== context && connection.inFlight === 0) this.#drop(connection, null);
    }
  }

  #drop(connection: Connection, error: Error | null): void {
    this.#connections = this.#connections.filter((other) => other !== connection);
    if (this.#lastChosen === connection) this.#lastChosen = undefined;
    connection.client.destroy(error, () => {});
  }

  #open(secureContext: SecureContext | undefined, onSocket: (socket: Socket) => void): Client {
    const connect = buildConnector({
      timeout: CONNECT_TIMEOUT_MS,
      signal: this.closing,
      ...(secureContext && { secureContext, rejectUnauthorized: this.tls?.verifiesServer !== false }),
    });
    return new HttpClient(`${this.tls ? 'https' : 'http'}://${this.server}`, {
      pipelining: this.#depth,
      headersTimeout: IDLE_TIMEOUT_MS,
      bodyTimeout: IDLE_TIMEOUT_MS,
      keepAliveTimeout: KEEP_ALIVE_MS,
      connect: (options, callback) =>
        connect(options, (...outcome) => {
          if (outcome[1]) onSocket(outcome[1]);
          callback(...outcome);
        }),
    });
  }
}
