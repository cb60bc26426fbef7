// HTTP/1.1 for chunks: one connection, with pipelining. A general client spends more on a small request than the
// server does. Any doubt about an answer ends the connection.
import { connect as connectTcp, type Socket } from 'node:net';
import { type ConnectionOptions as TlsOptions, connect as connectTls, type SecureContext } from 'node:tls';
import { lengthOf, MiB } from '../../support/bytes.js';
import { EACH_ADDRESS, noteConnected, serverNameOf } from '../../support/connecting.js';
import { type AnswerListener, AnswerParser, type HttpAnswer } from './http-answers.js';
import { sharedReading } from './shared-reading.js';
import type { RouteChanges } from './route-changes.js';

export const IDLE_TIMEOUT_MS = 30_000;
const CONNECT_TIMEOUT_MS = 5000;
/** Servers close a connection that has been idle for 30 s. */
const KEEP_ALIVE_MS = 20_000;
const CHECK_MS = 500;
/** Each piece written restarts the idle timeout, so a slow link needs them no larger than this. */
const LARGEST_WRITE_BYTES = MiB;
const LONGEST_KEPT_BODY_BYTES = 2048;
/** Of an answer that has no sink, such as a proxy's error page. */
const LONGEST_UNWANTED_BODY_BYTES = MiB;

/** Where the body of a 200 or 206 goes. */
export interface BodySink {
  /** True if `onData` copies what it needs, so that a piece may be overwritten afterwards. */
  readonly copiesData: boolean;
  onStart(answer: HttpAnswer): void;
  onData(piece: Buffer): void;
}

/** A request may be sent twice, which is harmless for every chunk request. */
export interface HttpRequest {
  readonly method: 'GET' | 'PUT' | 'DELETE';
  readonly path: string;
  /** Complete lines, each with its CRLF. */
  readonly headers: string;
  readonly body: readonly Buffer[] | undefined;
  readonly sink: BodySink | undefined;
  /** When the server was proven. The request fails unsent on a connection made after a later route change. */
  readonly provenAtMs?: number | undefined;
}

/** What a sink threw, kept apart from the errors of the connection. */
export class SinkError extends Error {}

/** The request was not sent, because the server may no longer be the one that it was meant for. */
export class UnprovenError extends Error {}

export interface ConnectionOptions {
  /** `host:port`. */
  readonly server: string;
  /** Undefined for plain HTTP. */
  readonly context: SecureContext | undefined;
  readonly verifiesServer: boolean;
  readonly route: RouteChanges;
  /** How many requests may be unanswered at once. */
  depth(): number;
  onHead(answer: HttpAnswer): void;
  onError(): void;
}

interface Call {
  readonly request: HttpRequest;
  resolve(answer: HttpAnswer): void;
  reject(error: Error): void;
}

/** One connection, which is made again when it breaks. */
export class HttpConnection implements AnswerListener {
  /** True while requests are being collected, to leave together at the end of this turn of the event loop. */
  isGathering = false;
  /** The calls in order. The first `#sent` of them await their answers. */
  #calls: Call[] = [];
  #sent = 0;
  readonly #url: URL;
  #socket: Socket | undefined;
  #isConnected = false;
  #isWritingBody = false;
  #watchdog: NodeJS.Timeout | undefined;
  #silentMs = 0;
  #routeChangedAtMs = -Infinity;
  #unwantedBytes = 0;
  #answer: HttpAnswer | undefined;
  #sink: BodySink | undefined;
  /** The rest of the present read, for sinks to keep: one copy costs less than one for each answer. */
  #copy: Buffer | undefined;

  constructor(readonly options: ConnectionOptions) {
    // A redirect can name any server, and the name goes into each request.
    if (!/^[!-~]+$/.test(options.server)) throw new Error('its name is not valid');
    this.#url = new URL(`${options.context ? 'https' : 'http'}://${options.server}`);
  }

  get inFlight(): number {
    return this.#calls.length;
  }

  /** With `gather`, one system call sends all of a turn's requests, which saves the server system calls too. */
  send(request: HttpRequest, gather: boolean): Promise<HttpAnswer> {
    return new Promise((resolve, reject) => {
      this.#calls.push({ request, resolve, reject });
      if (gather) this.#flushSoon();
      else if (!this.isGathering) this.#flush();
    });
  }

  close(): void {
    this.#fail(new Error('the connection is closed'), Infinity);
  }

  onHead(answer: HttpAnswer): void {
    if (this.#sent === 0) throw new Error('an answer came that nothing asked for');
    this.#answer = answer;
    this.#unwantedBytes = 0;
    this.#sink = answer.status === 200 || answer.status === 206 ? this.#calls[0]?.request.sink : undefined;
    this.options.onHead(answer);
    try {
      this.#sink?.onStart(answer);
    } catch (cause) {
      throw new SinkError('', { cause });
    }
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    const answer = this.#answer as HttpAnswer;
    const sink = this.#sink;
    if (!sink) {
      if ((this.#unwantedBytes += end - start) > LONGEST_UNWANTED_BODY_BYTES)
        throw new Error(`an answer with status ${answer.status} does not end`);
      if (answer.status >= 300 && answer.text.length < LONGEST_KEPT_BODY_BYTES)
        answer.text += bytes.toString('utf8', start, end);
      return;
    }
    const source = sink.copiesData ? bytes : (this.#copy ??= Buffer.from(bytes.subarray(start)));
    const skipped = bytes.length - source.length;
    try {
      sink.onData(source.subarray(start - skipped, end - skipped));
    } catch (cause) {
      throw new SinkError('', { cause });
    }
  }

  onEnd(): boolean {
    const answer = this.#answer as HttpAnswer;
    this.#sent--;
    this.#calls.shift()?.resolve(answer);
    this.#sink = undefined;
    // A server may refuse an upload before all of it is sent.
    const goesOn = !this.#isWritingBody && !answer.endsConnection;
    if (!goesOn) this.#hangUp();
    if (this.#calls.length > this.#sent) this.#flushSoon();
    return goesOn;
  }

  #flushSoon(): void {
    if (this.isGathering) return;
    this.isGathering = true;
    setImmediate(() => {
      this.isGathering = false;
      this.#flush();
    });
  }

  #flush(): void {
    const depth = this.options.depth();
    if (this.#sent >= Math.min(this.#calls.length, depth) || this.#isWritingBody) return;
    const socket = this.#socket;
    if (!socket) return this.#connect();
    if (!this.#isConnected) return;
    if (this.#sent === 0) this.#silentMs = 0;
    let text = '';
    socket.cork();
    while (this.#sent < Math.min(this.#calls.length, depth) && !this.#isWritingBody) {
      const { method, path, headers, body, provenAtMs = Infinity } = (this.#calls[this.#sent] as Call).request;
      if (provenAtMs < this.#routeChangedAtMs) {
        this.#calls.splice(this.#sent, 1)[0]?.reject(new UnprovenError());
        continue;
      }
      this.#sent++;
      text += `${method} ${path} HTTP/1.1\r\nhost: ${this.options.server}\r\n${headers}`;
      if (!body) {
        text += '\r\n';
        continue;
      }
      const length = lengthOf(body);
      socket.write(`${text}content-length: ${length}\r\n\r\n`, 'latin1');
      text = '';
      if (length > LARGEST_WRITE_BYTES) this.#writeInTurn(socket, body.flatMap(split));
      else for (const piece of body) socket.write(piece);
    }
    if (text !== '') socket.write(text, 'latin1');
    socket.uncork();
  }

  #writeInTurn(socket: Socket, pieces: Buffer[]): void {
    const piece = pieces.shift();
    this.#isWritingBody = piece !== undefined;
    if (!piece) return this.#flush();
    socket.write(piece, (error) => {
      if (error || socket !== this.#socket) return;
      this.#silentMs = 0;
      this.#writeInTurn(socket, pieces);
    });
  }

  #connect(): void {
    const { context: secureContext, verifiesServer: rejectUnauthorized, route } = this.options;
    const host = this.#url.hostname.replace(/^\[|\]$/g, '');
    const parser = new AnswerParser(this);
    const fail = (error: Error): void => {
      if (socket !== this.#socket) return;
      if (this.#isConnected && this.#sent === 0) route.noteClose();
      else if (!(error instanceof SinkError)) route.noteBreak();
      this.#fail(error, this.#isConnected ? Math.min(this.#sent, 1) : Infinity);
    };
    const onread = sharedReading((bytes) => {
      if (socket !== this.#socket) return;
      this.#silentMs = 0;
      try {
        if (this.#sent === 0) throw new Error('bytes came that nothing asked for');
        parser.push(bytes);
      } catch (error) {
        fail(error as Error);
      }
      this.#copy = undefined;
    });
    const address = { host, port: Number(this.#url.port || (secureContext ? 443 : 80)), onread, ...EACH_ADDRESS };
    const tls: TlsOptions = { secureContext, rejectUnauthorized, servername: serverNameOf(host) };
    const socket: Socket = secureContext ? connectTls({ ...address, ...tls }) : connectTcp(address);
    this.#socket = socket.setNoDelay();
    this.#silentMs = 0;
    this.#watchdog = setInterval(() => this.#check(), CHECK_MS).unref();
    // Each of a name's addresses has the whole time.
    socket.on('connectionAttempt', () => (this.#silentMs = 0));
    socket.once(secureContext ? 'secureConnect' : 'connect', () => {
      noteConnected(host, socket);
      this.#routeChangedAtMs = route.noteConnection(socket.remoteAddress);
      this.#isConnected = true;
      this.#flush();
    });
    socket.on('error', fail).on('end', () => {
      if (socket !== this.#socket) return;
      if (!parser.awaitsEnd) return fail(new Error('other side closed'));
      if (this.onEnd()) this.#hangUp();
    });
  }

  #check(): void {
    const limitMs = !this.#isConnected ? CONNECT_TIMEOUT_MS : this.#sent > 0 ? IDLE_TIMEOUT_MS : KEEP_ALIVE_MS;
    if ((this.#silentMs += CHECK_MS) < limitMs) return;
    const error = Object.assign(new Error('timed out'), { code: this.#isConnected ? 'IDLE_TIMEOUT' : 'ETIMEDOUT' });
    const isIdle = this.#isConnected && this.#sent === 0;
    if (!isIdle) this.options.route.noteBreak();
    // Every request fails now. If resent, each of the others would time out in its turn.
    this.#fail(error, isIdle ? 0 : Infinity);
  }

  /** Fails the first `count` requests. The rest are not to blame, and are sent on a new connection. */
  #fail(error: Error, count: number): void {
    this.#hangUp();
    const failed = this.#calls.splice(0, count);
    for (const call of failed) call.reject(error);
    if (failed.length > 0) this.options.onError();
    if (this.#calls.length > 0) this.#flushSoon();
  }

  #hangUp(): void {
    clearInterval(this.#watchdog);
    this.#socket?.destroy();
    this.#socket = this.#sink = undefined;
    this.#isConnected = this.#isWritingBody = false;
    this.#sent = 0;
  }
}

function split(piece: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let start = 0; start < piece.length; start += LARGEST_WRITE_BYTES) {
    parts.push(piece.subarray(start, start + LARGEST_WRITE_BYTES));
  }
  return parts;
}
