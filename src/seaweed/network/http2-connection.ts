// gRPC on node:http2, for listings and changes, which come by the thousand. grpc-js spends several times as long on one
// of their messages as weedsync does on its content. Statuses are worded as grpc-js words them.
import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from 'node:http2';
import { unescape } from 'node:querystring';
import { connect as connectTcp, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext, TLSSocket } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { EACH_ADDRESS, serverNameOf } from '../../support/connecting.js';
import { messageOf } from '../../support/errors.js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import { type Call, type CallListener, type CallStatus, GrpcConnection, WINDOW_BYTES } from './grpc-connection.js';
import { framed, MessageReader } from './grpc-messages.js';
import { GRPC_TLS } from './tls-probe.js';
import { streamOver } from './tls-stream.js';

/** An idle connection is ended, because a firewall might forget it. */
const IDLE_MS = 30_000;
const REQUEST_HEADERS = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
const CUT: CallStatus = { code: status.UNAVAILABLE, details: 'Connection dropped' };

export class Http2Connection extends GrpcConnection {
  readonly #socket: Socket;
  readonly #session: ClientHttp2Session;
  readonly #idleTimer = setTimeout(() => this.retire(), IDLE_MS).unref();

  constructor({ host, grpcPort: port }: ServerAddress, secureContext: SecureContext | undefined) {
    super();
    const address = { host, port, ...EACH_ADDRESS };
    const socket = (this.#socket = secureContext
      ? connectTls({ ...address, ...GRPC_TLS, secureContext, servername: serverNameOf(host) })
      : connectTcp(address));
    const session = (this.#session = connect(`${secureContext ? 'https' : 'http'}://${hostAndPort(host, port)}`, {
      createConnection: () => (socket instanceof TLSSocket ? streamOver(socket) : socket),
      settings: { enablePush: false, initialWindowSize: WINDOW_BYTES },
      // The callers bound what is under way. At its own limit, Node would refuse calls.
      maxSessionMemory: Number.MAX_SAFE_INTEGER,
    }));
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES));
    session.on('goaway', () => this.retire()).on('close', () => this.close());
    for (const part of [socket, session]) part.on('error', (error: Error) => (this.error ??= error));
  }

  start(path: string, listener: CallListener): Call {
    if (this.#session.destroyed || this.#session.closed) {
      this.retire();
      setImmediate(() => listener.onEnd(CUT));
      return { write() {}, end() {}, cancel() {} };
    }
    const stream = this.#session.request({ ...REQUEST_HEADERS, ':path': path });
    const endCall = this.beginCall();
    const messages = new MessageReader();
    let isOver = false;
    let outcome: CallStatus | undefined;
    const end = (last?: CallStatus): void => {
      if (isOver) return;
      isOver = true;
      if (!stream.closed) stream.close(constants.NGHTTP2_CANCEL);
      endCall();
      if (last) listener.onEnd(last);
    };
    const onMessage = (bytes: Buffer): void => void (isOver || listener.onMessage(bytes));
    const onEnd = (): void => end(outcome && (outcome.code !== status.OK || messages.isAtBoundary) ? outcome : CUT);
    this.#idleTimer.refresh();
    const onData = (bytes: Buffer): void => {
      try {
        if (!isOver) messages.push(bytes, onMessage);
      } catch (error) {
        end({ code: status.INTERNAL, details: messageOf(error) });
      }
    };
    stream.on('response', (headers) => {
      outcome = statusIn(headers);
      if (!outcome && headers[':status'] !== 200)
        end({ code: status.UNKNOWN, details: `Received HTTP status code ${headers[':status']}` });
      // Data is read only now, because over TLS the bytes of a proxy's page could come before its status.
      stream.on('data', onData);
    });
    stream.on('trailers', (headers: IncomingHttpHeaders) => (outcome = statusIn(headers)));
    stream.on('end', onEnd).on('close', () => {
      const isOverload = stream.rstCode === constants.NGHTTP2_ENHANCE_YOUR_CALM;
      // A status counts only once all messages before it have been read.
      end(isOverload ? { code: status.RESOURCE_EXHAUSTED, details: 'it asks for less load' } : CUT);
    });
    // The `close` event that follows ends the call.
    stream.on('error', () => {});
    return {
      write: (message) => isOver || stream.write(framed(message)),
      end: (message) => isOver || stream.end(framed(message)),
      cancel: () => end(),
    };
  }

  protected destroy(): void {
    clearTimeout(this.#idleTimer);
    setImmediate(() => {
      this.#session.destroy();
      this.#socket.destroy();
    });
  }
}

function statusIn(headers: IncomingHttpHeaders): CallStatus | undefined {
  const code = String(headers['grpc-status']);
  if (!/^\d+$/.test(code)) return undefined;
  return { code: Number(code), details: unescape(String(headers['grpc-message'] ?? '')) };
}
