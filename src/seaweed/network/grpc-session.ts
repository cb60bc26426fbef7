// gRPC straight on a socket, for the few calls that come by the thousand. grpc-js and node:http2 spend several times
// as long on a call, or on one message, as weedsync does on its content. This only tells a whole answer from anything
// else, and declines what it has no room for: the rest is left to grpc-js, which can explain a failure.
import { isIP, connect as connectTcp, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { KiB, MiB } from '../../support/bytes.js';
import { NumberMap } from '../../support/number-map.js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import {
  FLAG,
  FRAME,
  frame,
  FrameReader,
  grpcStatusOf,
  MessageReader,
  messageFrames,
  numbers,
  PREFACE,
  requestHeaders,
  SETTING,
  settings,
} from './http2-frames.js';
import { sharedReading } from './shared-reading.js';

/** All is taken as it comes, so the server need never wait for us. */
const WINDOW_BYTES = 1024 * MiB;
const FIRST_WINDOW_BYTES = 64 * KiB - 1;
const LAST_STREAM_ID = 2 ** 31 - 1;
const CANCEL = 8;
const CHECK_MS = 1000;

export interface CallListener {
  /** The bytes are the listener's to keep. If it throws, the call ends with no status. */
  onMessage(bytes: Buffer, start: number, end: number): void;
  /** The gRPC status, or undefined if the call was cut or its answer is malformed. Not called after `cancel`. */
  onEnd(status: number | undefined): void;
}

export interface Call {
  readonly id: number;
  readonly listener: CallListener;
  readonly messages: MessageReader;
  readonly timeoutMs: number;
  silentMs: number;
  sendWindow: number;
  received: number;
}

export class GrpcSession {
  /** Set once the server has answered, and unset for good when it takes no more calls. */
  isReady = false;
  isEnded = false;
  /** It was ended because the server fell silent, so asking again by another way would only double the wait. */
  hasStalled = false;
  readonly #socket: Socket;
  readonly #origin: { readonly authority: string; readonly isSecure: boolean };
  readonly #headers = new Map<string, Buffer>();
  readonly #calls = new NumberMap<Call>();
  readonly #watchdog = setInterval(() => this.#check(), CHECK_MS).unref();
  #outgoing: Buffer[] = [];
  #nextId = 1;
  #mostCalls = Infinity;
  #sendWindow = FIRST_WINDOW_BYTES;
  #firstCallWindow = FIRST_WINDOW_BYTES;
  #received = 0;
  #idleMs = 0;

  constructor(
    { host, grpcPort: port }: ServerAddress,
    secureContext: SecureContext | undefined,
    /** An idle connection is ended, because a firewall might forget it. */
    private readonly idleLimitMs: number,
  ) {
    const frames = new FrameReader((...parts) => this.#onFrame(...parts));
    const onread = sharedReading((bytes) => {
      try {
        frames.push(bytes);
      } catch {
        this.close();
      }
    });
    // Like `weed`, check the chain but not the name.
    const tls = {
      secureContext,
      ALPNProtocols: ['h2'],
      checkServerIdentity: () => undefined,
      servername: isIP(host) ? undefined : host,
    };
    const address = { host, port, onread };
    this.#origin = { authority: hostAndPort(host, port), isSecure: secureContext !== undefined };
    this.#socket = (secureContext ? connectTls({ ...address, ...tls }) : connectTcp(address)).setNoDelay();
    for (const event of ['error', 'end', 'close']) this.#socket.on(event, () => this.close());
    this.#send(PREFACE);
    // With no table, each block of headers can be read by itself.
    this.#send(settings([SETTING.headerTable, 0], [SETTING.push, 0], [SETTING.window, WINDOW_BYTES]));
    this.#send(frame(FRAME.windowUpdate, 0, 0, numbers(WINDOW_BYTES)));
  }

  /** Undefined, with nothing sent, if there is no room for it. Unless `isOnly`, more messages may follow. */
  start(path: string, message: Buffer, listener: CallListener, timeoutMs: number, isOnly = true): Call | undefined {
    const sendWindow = this.#firstCallWindow;
    if (!this.isReady || this.#calls.size >= this.#mostCalls || !this.#fits(message, sendWindow)) return undefined;
    const id = this.#nextId;
    const messages = new MessageReader(listener);
    const call = { id, listener, messages, timeoutMs, silentMs: 0, sendWindow, received: 0 };
    let headers = this.#headers.get(path);
    if (!headers) this.#headers.set(path, (headers = requestHeaders({ ...this.#origin, path })));
    this.#calls.add(id, call);
    this.#idleMs = 0;
    this.#send(frame(FRAME.headers, FLAG.endHeaders, id, headers));
    this.write(call, message, isOnly);
    if ((this.#nextId += 2) > LAST_STREAM_ID) this.#retire(LAST_STREAM_ID);
    return call;
  }

  /** False, with nothing sent, if there is no room for it. */
  write(call: Call, message: Buffer, isLast = false): boolean {
    if (!this.isReady || !this.#calls.get(call.id) || !this.#fits(message, call.sendWindow)) return false;
    call.sendWindow -= MessageReader.HEADER_BYTES + message.length;
    this.#sendWindow -= MessageReader.HEADER_BYTES + message.length;
    this.#send(messageFrames(call.id, message, isLast));
    return true;
  }

  cancel(call: Call): void {
    if (!this.#calls.take(call.id)) return;
    call.messages.stop();
    this.#send(frame(FRAME.reset, 0, call.id, numbers(CANCEL)));
  }

  close(): void {
    [this.isReady, this.isEnded] = [false, true];
    clearInterval(this.#watchdog);
    this.#socket.destroy();
    for (const call of this.#calls.values()) this.#end(call, undefined);
  }

  #fits({ length }: Buffer, callWindow: number): boolean {
    return MessageReader.HEADER_BYTES + length <= Math.min(callWindow, this.#sendWindow);
  }

  /** One system call takes all of a turn's frames. */
  #send(bytes: Buffer): void {
    if (this.#outgoing.push(bytes) > 1) return;
    setImmediate(() => {
      const outgoing = this.#outgoing;
      this.#outgoing = [];
      if (!this.#socket.destroyed) this.#socket.write(Buffer.concat(outgoing));
    });
  }

  /** Throws at what it does not expect of a gRPC server. */
  #onFrame(type: number, flags: number, id: number, bytes: Buffer, start: number, end: number): void {
    if (type === FRAME.data || type === FRAME.headers) {
      const isPlain = (flags & ~FLAG.endStream) === (type === FRAME.data ? 0 : FLAG.endHeaders);
      if (!isPlain) throw new Error('a frame is padded, or is continued');
    }
    const call = this.#calls.get(id);
    if (type === FRAME.data) return this.#onData(call, flags, bytes, start, end);
    if (type === FRAME.headers) {
      if (call && flags & FLAG.endStream)
        this.#end(call, call.messages.isAtBoundary ? grpcStatusOf(bytes.subarray(start, end)) : undefined);
      return;
    }
    const payload = bytes.subarray(start, end);
    if (type === FRAME.reset && call) this.#end(call, undefined);
    else if (type === FRAME.windowUpdate && id === 0) this.#sendWindow += payload.readUInt32BE() & LAST_STREAM_ID;
    else if (type === FRAME.windowUpdate && call) call.sendWindow += payload.readUInt32BE() & LAST_STREAM_ID;
    else if (type === FRAME.ping && !(flags & FLAG.ack)) this.#send(frame(FRAME.ping, FLAG.ack, 0, payload));
    else if (type === FRAME.settings && !(flags & FLAG.ack)) this.#onSettings(payload);
    else if (type === FRAME.goAway) this.#retire(payload.readUInt32BE() & LAST_STREAM_ID);
  }

  #onData(call: Call | undefined, flags: number, bytes: Buffer, start: number, end: number): void {
    this.#received = this.#replenish(0, this.#received + end - start);
    if (!call) return;
    call.silentMs = 0;
    call.received = this.#replenish(call.id, call.received + end - start);
    try {
      call.messages.push(bytes, start, end);
    } catch {
      this.#send(frame(FRAME.reset, 0, call.id, numbers(CANCEL)));
      return this.#end(call, undefined);
    }
    if (flags & FLAG.endStream) this.#end(call, undefined);
  }

  /** Gives what is still not granted anew. */
  #replenish(id: number, received: number): number {
    if (received < WINDOW_BYTES / 64) return received;
    this.#send(frame(FRAME.windowUpdate, 0, id, numbers(received)));
    return 0;
  }

  #onSettings(payload: Buffer): void {
    for (let at = 0; at < payload.length; at += 6) {
      const [setting, value] = [payload.readUInt16BE(at), payload.readUInt32BE(at + 2)];
      if (setting === SETTING.mostStreams) this.#mostCalls = value;
      if (setting !== SETTING.window) continue;
      for (const call of this.#calls.values()) call.sendWindow += value - this.#firstCallWindow;
      this.#firstCallWindow = value;
    }
    this.#send(frame(FRAME.settings, FLAG.ack, 0, numbers()));
    this.isReady = !this.isEnded;
  }

  /** The calls up to `lastId` may still be answered. */
  #retire(lastId: number): void {
    [this.isReady, this.isEnded] = [false, true];
    for (const call of this.#calls.values()) if (call.id > lastId) this.#end(call, undefined);
  }

  #end(call: Call, status: number | undefined): void {
    if (this.#calls.take(call.id)) call.listener.onEnd(status);
  }

  #check(): void {
    for (const call of this.#calls.values()) this.hasStalled ||= (call.silentMs += CHECK_MS) >= call.timeoutMs;
    this.#idleMs = this.#calls.size > 0 ? 0 : this.#idleMs + CHECK_MS;
    if (this.hasStalled || this.#idleMs >= (this.isEnded ? CHECK_MS : this.idleLimitMs)) this.close();
  }
}
