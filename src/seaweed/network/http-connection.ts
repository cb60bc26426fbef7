import type { OnReadOpts, Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { Client } from 'undici';
import buildConnector from 'undici/lib/core/connect.js';
import HttpClient from 'undici/lib/dispatcher/client.js';
import { KiB } from '../../support/bytes.js';
import { type AnswerListener, AnswerReceiver, type BodySink, type HttpAnswer } from './http-answer.js';

export const IDLE_TIMEOUT_MS = 30_000;
const CONNECT_TIMEOUT_MS = 5000;
/** Servers close a connection that has been idle for 30 s. */
const KEEP_ALIVE_MS = 20_000;

/** All connections for large requests read into this. Node would allocate for each read, and read 64 KiB at most. */
let sharedReadBuffer: Buffer | undefined;
const SHARED_READ_BYTES = 256 * KiB;

export interface HttpRequest {
  readonly method: 'GET' | 'PUT' | 'DELETE';
  readonly path: string;
  /** Names and values in turn. */
  readonly headers: string[];
  readonly body: Buffer | Buffer[] | null;
  readonly sink: BodySink | undefined;
}

export interface ConnectionOptions {
  readonly server: string;
  /** Undefined for plain HTTP. */
  readonly context: SecureContext | undefined;
  readonly verifiesServer: boolean;
  readonly small: boolean;
  /** Ends connection attempts too, which destroying a client does not. */
  readonly closing: AbortSignal;
  onHead(answer: HttpAnswer): void;
  onError(error: Error, connection: HttpConnection): void;
}

/** One connection, which is made again when it breaks. */
export class HttpConnection implements AnswerListener {
  inFlight = 0;
  /** True while requests are held back, to leave together at the end of this turn of the event loop. */
  isGathering = false;
  readonly client: Client;
  #socket: Socket | undefined;
  #mayLendData = false;

  constructor(readonly options: ConnectionOptions) {
    const { server, context, verifiesServer, small, closing } = options;
    this.client = new HttpClient(`${context ? 'https' : 'http'}://${server}`, {
      headersTimeout: IDLE_TIMEOUT_MS,
      bodyTimeout: IDLE_TIMEOUT_MS,
      keepAliveTimeout: KEEP_ALIVE_MS,
      connect: (address, callback) => {
        let socket: Socket | undefined;
        const connect = buildConnector({
          timeout: CONNECT_TIMEOUT_MS,
          signal: closing,
          ...(context && { secureContext: context, rejectUnauthorized: verifiesServer }),
          ...(!small && { onread: this.#sharedReading(() => socket) }),
        });
        connect(address, (...outcome) => {
          this.#socket = socket = outcome[1] ?? undefined;
          callback(...outcome);
        });
      },
    });
  }

  /** With `gather`, one system call sends all of a turn's requests. That spares the server as many. */
  send({ method, path, headers, body, sink }: HttpRequest, gather: boolean): Promise<HttpAnswer> {
    return new Promise((resolve, reject) => {
      const corked = gather && !this.isGathering ? this.#socket : undefined;
      corked?.cork();
      this.inFlight++;
      // Sending a chunk twice under its id is harmless. undici takes any iterable as a body; its types do not.
      const request = { method, path, headers, body: body as Buffer | null, idempotent: true, blocking: false };
      this.client.dispatch(request, new AnswerReceiver(this, sink, resolve, reject));
      if (!corked) return;
      this.isGathering = true;
      // Only now, because undici puts off its own writing to an idle socket in the same way.
      setImmediate(() => {
        this.isGathering = false;
        corked.uncork();
      });
    });
  }

  onHead(answer: HttpAnswer, sink: BodySink | undefined): void {
    this.#mayLendData = sink?.copiesData === true;
    this.options.onHead(answer);
  }

  onEnd(error?: Error): void {
    this.inFlight--;
    this.#mayLendData = false;
    if (error) this.options.onError(error, this);
  }

  #sharedReading(socketOf: () => Socket | undefined): OnReadOpts {
    const buffer = (sharedReadBuffer ??= Buffer.allocUnsafeSlow(SHARED_READ_BYTES));
    const callback = (length: number): boolean => {
      const [socket, piece] = [socketOf(), buffer.subarray(0, length)];
      socket?.push(this.#mayLendData ? piece : Buffer.from(piece));
      // undici then takes it at once, before another read can overwrite it.
      socket?.emit('readable');
      return true;
    };
    return { buffer, callback };
  }
}
