// A connection through grpc-js, which carries every kind of call.
import type { Socket } from 'node:net';
import { getDefaultHighWaterMark, setDefaultHighWaterMark } from 'node:stream';
import { connect as connectTls, type SecureContext } from 'node:tls';
import {
  CallCredentials,
  ChannelCredentials,
  type ChannelOptions,
  Client,
  type ClientReadableStream,
  connectivityState,
  status,
} from '@grpc/grpc-js';
import { noteConnected, serverNameOf } from '../../support/connecting.js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import {
  type Call,
  type CallListener,
  type CallStatus,
  CONNECT_TIMEOUT_MS,
  GrpcConnection,
  LARGEST_MESSAGE_BYTES,
  WINDOW_BYTES,
} from './grpc-connection.js';
import { GRPC_TLS } from './tls-probe.js';
import { streamOver } from './tls-stream.js';

const CHANNEL_OPTIONS: ChannelOptions = {
  // With a limit, grpc-js would read the start of a proxy's error page as a huge length, and lose the HTTP status.
  'grpc.max_receive_message_length': -1,
  'grpc.max_send_message_length': LARGEST_MESSAGE_BYTES,
  'grpc-node.flow_control_window': WINDOW_BYTES,
  // Servers hang up on a client that pings more often than every 20 s.
  'grpc.keepalive_time_ms': 25_000,
  'grpc.keepalive_timeout_ms': 20_000,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.service_config_disable_resolution': 1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
};

const asItIs = (bytes: Buffer): Buffer => bytes;

export class GrpcJsConnection extends GrpcConnection {
  /** Set if closed while connecting. grpc-js cannot cancel that attempt, which lasts until the system's timeout. */
  isAbandoned = false;
  readonly #client: Client;
  readonly #sockets: Socket[] = [];
  readonly #connectTimer = setTimeout(() => this.#giveUp(), CONNECT_TIMEOUT_MS).unref();
  #wasReady = false;

  constructor(
    private readonly address: ServerAddress,
    private readonly context: SecureContext | undefined,
  ) {
    super();
    const credentials = new SocketCredentials(context !== undefined, (socket) => this.#secure(socket));
    this.#client = new Client(`dns:${hostAndPort(address.host, address.grpcPort)}`, credentials, CHANNEL_OPTIONS);
    this.#watch();
  }

  override ask(path: string, message: Buffer, timeoutMs: number): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + timeoutMs };
      this.#client.makeUnaryRequest(path, asItIs, asItIs, message, options, (error, answer) => {
        endCall();
        if (error) reject(error);
        else resolve(answer as Buffer);
      });
      const endCall = this.beginCall();
    });
  }

  start(path: string, listener: CallListener): Call {
    const stream = this.#client.makeBidiStreamRequest(path, asItIs, asItIs);
    const endCall = this.beginCall();
    let isOver = false;
    const end = (outcome: CallStatus): void => {
      isOver = true;
      if (endCall()) listener.onEnd(outcome);
    };
    stream.on('data', (bytes: Buffer) => isOver || listener.onMessage(bytes));
    // A failure's event comes before the end of the messages.
    stream.on('error', (error: Error & CallStatus) => end(error));
    stream.on('end', () => end({ code: status.OK, details: '' }));
    return {
      write: (message) => stream.write(message),
      end: (message) => stream.end(message),
      cancel() {
        isOver = true;
        stream.cancel();
        endCall();
      },
    };
  }

  /** A server stream with back pressure. Only `close` releases the stream. */
  read(path: string, message: Buffer): ClientReadableStream<Buffer> {
    const usual = getDefaultHighWaterMark(true);
    // By default a stream buffers 16 messages, whatever their size.
    setDefaultHighWaterMark(true, 2);
    try {
      const stream = this.#client.makeServerStreamRequest(path, asItIs, asItIs, message);
      this.beginCall();
      return stream;
    } finally {
      setDefaultHighWaterMark(true, usual);
    }
  }

  protected destroy(): void {
    const isConnecting = this.#client.getChannel().getConnectivityState(false) === connectivityState.CONNECTING;
    this.isAbandoned = isConnecting && this.#sockets.length === 0;
    clearTimeout(this.#connectTimer);
    setImmediate(() => {
      this.#client.close();
      for (const socket of this.#sockets) socket.destroy();
    });
  }

  /** Retires the connection when it breaks. grpc-js would otherwise reconnect, to wherever the name leads by then. */
  #watch(): void {
    const channel = this.#client.getChannel();
    // Must not ask the channel to connect, as `waitForReady` does: that revives even a closed channel.
    const state = channel.getConnectivityState(false);
    if (state === connectivityState.SHUTDOWN) return;
    if (state === connectivityState.READY) {
      this.#wasReady = true;
      clearTimeout(this.#connectTimer);
    } else if (this.#wasReady || state === connectivityState.TRANSIENT_FAILURE) {
      this.isOpen = false;
      // By then grpc-js has given the waiting calls its reason, and is not in the middle of a change of state.
      return void setImmediate(() => {
        this.#client.close();
        this.retire();
      });
    }
    channel.watchConnectivityState(state, Infinity, () => this.#watch());
  }

  /** grpc-js would wait for ever on a port that accepts a connection and says nothing. */
  #giveUp(): void {
    this.error = Object.assign(new Error('timed out'), { code: 'CONNECT_TIMEOUT' });
    this.close();
  }

  /** A name with several addresses may bring several sockets, of which grpc-js keeps the first that answers. */
  #secure(socket: Socket): Promise<Socket> {
    const { context: secureContext, address } = this;
    if (this.#wasReady || !this.isOpen) return Promise.reject(new Error('the connection is closed'));
    noteConnected(address.host, socket);
    if (!secureContext) {
      this.#sockets.push(socket);
      return Promise.resolve(socket);
    }
    return new Promise((resolve, reject) => {
      const secured = connectTls({ ...GRPC_TLS, socket, secureContext, servername: serverNameOf(address.host) });
      // Destroying the TLS socket closes the TCP socket too, which must not be closed first.
      this.#sockets.push(secured);
      secured
        .once('secureConnect', () => resolve(streamOver(secured) as Socket))
        .once('close', () => reject(new Error('it was cut')));
      secured.on('error', (error: Error) => {
        this.error ??= error;
        reject(error);
      });
    });
  }
}

/**
 * Captures grpc-js's sockets, which it hands only to its credentials. Without the socket, a connection whose other end
 * is silent cannot be closed.
 */
class SocketCredentials extends ChannelCredentials {
  constructor(
    private readonly isSecure: boolean,
    private readonly secure: (socket: Socket) => Promise<Socket>,
  ) {
    super();
  }

  _isSecure(): boolean {
    return this.isSecure;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): ReturnType<ChannelCredentials['_createSecureConnector']> {
    return {
      connect: async (socket) => ({ socket: await this.secure(socket), secure: this.isSecure }),
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy() {},
    };
  }
}
