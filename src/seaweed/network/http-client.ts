// HTTP/1.1 for chunks: one connection, with pipelining. A general client spends more on a small request than the
// server does. An answer that is given to the wrong request would be a wrong copy, so any doubt ends the connection.
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { type ConnectionOptions as TlsOptions, connect as connectTls, type SecureContext } from 'node:tls';
import { KiB, lengthOf, MiB } from '../../support/bytes.js';
import { sharedReading } from './shared-reading.js';

export const IDLE_TIMEOUT_MS = 30_000;
const CONNECT_TIMEOUT_MS = 5000;
/** Servers close a connection that has been idle for 30 s. */
const KEEP_ALIVE_MS = 20_000;
const CHECK_MS = 500;
/** Each piece written restarts the idle timeout, so a slow link needs them no larger than this. */
const LARGEST_WRITE_BYTES = MiB;
const LONGEST_HEAD_BYTES = 64 * KiB;
const LONGEST_KEPT_BODY_BYTES = 2048;

const HEAD = /^HTTP\/1\.[01] [1-5]\d\d(?: [^\r\n]*)?(?:\r\n[\w!#$%&'*+.^`|~-]+:[^\r\n]*)*$/;
const USUAL_NAME = /\n(?:etag|connection|content-length|content-encoding|transfer-encoding):/gi;
const LINE_END = Buffer.from('\r\n');
const HEAD_END = Buffer.from('\r\n\r\n');

/** Where the body of a 200 or 206 goes. */
export interface BodySink {
  /** True if `onData` copies what it needs, so that a piece may be overwritten afterwards. */
  readonly copiesData: boolean;
  onStart(answer: HttpAnswer): void;
  onData(piece: Buffer): void;
}

/** It may be sent twice: each request for a chunk does no harm then. */
export interface HttpRequest {
  readonly method: 'GET' | 'PUT' | 'DELETE';
  readonly path: string;
  /** Whole lines, each with its CRLF. */
  readonly headers: string;
  readonly body: readonly Buffer[] | undefined;
  readonly sink: BodySink | undefined;
}

/** What a sink threw, kept apart from the errors of the connection. */
export class SinkError extends Error {}

export class HttpAnswer {
  readonly status: number;
  /** The start of a failure's body. */
  text = '';
  // These are read of every answer, so one pass finds them. They are as `header` would give them.
  readonly contentLength: string = '';
  readonly contentEncoding: string = '';
  readonly transferEncoding: string = '';
  readonly connection: string = '';
  readonly etag: string = '';

  constructor(private readonly head: string) {
    if (!HEAD.test(head)) throw malformed('its head');
    this.status = Number(head.slice(9, 12));
    for (USUAL_NAME.lastIndex = 0; USUAL_NAME.test(head);) {
      const start = USUAL_NAME.lastIndex;
      const value = valueAt(head, start);
      // Where its line begins tells the name's length, and that tells the name.
      if (head[start - 6] === '\n') this.etag = joined(this.etag, value);
      else if (head[start - 12] === '\n') this.connection = joined(this.connection, value);
      else if (head[start - 16] === '\n') this.contentLength = joined(this.contentLength, value);
      else if (head[start - 18] === '\n') this.contentEncoding = joined(this.contentEncoding, value);
      else this.transferEncoding = joined(this.transferEncoding, value);
    }
  }

  get endsConnection(): boolean {
    return this.head[7] === '0' || (this.connection !== '' && /\bclose\b/i.test(this.connection));
  }

  /** `name` is in lower case. Gives '' for one that is not there, and joins one that is repeated. */
  header(name: string): string {
    const [lower, mark] = [this.head.toLowerCase(), `\n${name}:`];
    let value = '';
    for (let at = lower.indexOf(mark); at >= 0; at = lower.indexOf(mark, at + 1))
      value = joined(value, valueAt(this.head, at + mark.length));
    return value;
  }
}

export interface AnswerListener {
  onHead(answer: HttpAnswer): void;
  onBody(bytes: Buffer, start: number, end: number): void;
  /** False if what follows is not to be read. */
  onEnd(): boolean;
}

/** Cuts a connection's bytes into answers. It keeps no part of what it is given, and throws at anything malformed. */
export class AnswerParser {
  #expects: 'head' | 'body' | 'chunk size' | 'chunk' | 'chunk end' | 'trailer' = 'head';
  /** Of the body or the chunk. Infinity for a body that lasts until the connection ends. */
  #lacking = 0;
  /** The start of a head or a line. */
  #partial: Buffer | undefined;

  constructor(private readonly listener: AnswerListener) {}

  push(piece: Buffer): void {
    const bytes = this.#partial ? Buffer.concat([this.#partial, piece]) : piece;
    this.#partial = undefined;
    for (let at = 0; at < bytes.length;) {
      let isWhole: boolean;
      if (this.#expects === 'body' || this.#expects === 'chunk') {
        const end = Math.min(bytes.length, at + this.#lacking);
        this.listener.onBody(bytes, at, end);
        this.#lacking -= end - at;
        at = end;
        isWhole = this.#lacking === 0 && this.#expects === 'body';
        if (this.#lacking === 0 && !isWhole) this.#expects = 'chunk end';
      } else {
        const mark = this.#expects === 'head' ? HEAD_END : LINE_END;
        const end = bytes.indexOf(mark, at);
        if ((end < 0 ? bytes.length : end) - at > LONGEST_HEAD_BYTES) throw malformed('its length');
        if (end < 0) return this.#keep(bytes.subarray(at));
        const text = bytes.toString('latin1', at, end);
        at = end + mark.length;
        isWhole = this.#expects === 'head' ? this.#takeHead(text) : this.#takeLine(text);
      }
      if (!isWhole) continue;
      this.#expects = 'head';
      if (!this.listener.onEnd()) return;
    }
  }

  /** Whether the connection's orderly end completes an answer. */
  get awaitsEnd(): boolean {
    return this.#lacking === Infinity;
  }

  #keep(bytes: Buffer): void {
    // Another protocol's greeting may never be followed by an empty line.
    if (this.#expects === 'head' && !'HTTP/1.'.startsWith(bytes.toString('latin1', 0, 7))) throw malformed('its head');
    this.#partial = Buffer.from(bytes);
  }

  /** True if the answer has no body. */
  #takeHead(head: string): boolean {
    const answer = new HttpAnswer(head);
    const { status } = answer;
    if (status === 101) throw malformed('its status');
    // An interim answer, which the real one follows.
    if (status < 200) return false;
    const length = answer.contentLength;
    const coding = answer.transferEncoding;
    if (coding !== '' ? length !== '' || coding.toLowerCase() !== 'chunked' : !/^\d{0,15}$/.test(length))
      throw malformed('its length');
    const hasNoBody = status === 204 || status === 304;
    if (status === 204 && (coding !== '' || Number(length) > 0)) throw malformed('its length');
    this.#expects = coding === '' ? 'body' : 'chunk size';
    this.#lacking = hasNoBody || coding !== '' ? 0 : length === '' ? Infinity : Number(length);
    this.listener.onHead(answer);
    return hasNoBody || (coding === '' && this.#lacking === 0);
  }

  /** True if it is the answer's last. */
  #takeLine(line: string): boolean {
    if (this.#expects === 'trailer') {
      if (line !== '' && !/^[\w-]+:[^\r\n]*$/.test(line)) throw malformed('a trailer');
      return line === '';
    }
    if (this.#expects === 'chunk end') {
      if (line !== '') throw malformed('a chunk');
      this.#expects = 'chunk size';
      return false;
    }
    if (!/^[\da-f]{1,12}(?:[ \t]*;[^\r\n]*)?$/i.test(line)) throw malformed('a chunk');
    this.#lacking = Number.parseInt(line, 16);
    this.#expects = this.#lacking > 0 ? 'chunk' : 'trailer';
    return false;
  }
}

export interface ConnectionOptions {
  /** `host:port`. */
  readonly server: string;
  /** Undefined for plain HTTP. */
  readonly context: SecureContext | undefined;
  readonly verifiesServer: boolean;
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
  /** True while requests are held back, to leave together at the end of this turn of the event loop. */
  isGathering = false;
  /** In order. The first `#sent` of them await their answers. */
  #calls: Call[] = [];
  #sent = 0;
  readonly #url: URL;
  #socket: Socket | undefined;
  #isConnected = false;
  #isWritingBody = false;
  #watchdog: NodeJS.Timeout | undefined;
  #silentMs = 0;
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

  /** With `gather`, one system call sends all of a turn's requests. That spares the server as many. */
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
    const end = Math.min(this.#calls.length, this.options.depth());
    if (this.#sent >= end || this.#isWritingBody) return;
    const socket = this.#socket;
    if (!socket) return this.#connect();
    if (!this.#isConnected) return;
    if (this.#sent === 0) this.#silentMs = 0;
    let text = '';
    socket.cork();
    while (this.#sent < end && !this.#isWritingBody) {
      const { method, path, headers, body } = (this.#calls[this.#sent++] as Call).request;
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
    const { context: secureContext, verifiesServer: rejectUnauthorized } = this.options;
    const host = this.#url.hostname.replace(/^\[|\]$/g, '');
    const parser = new AnswerParser(this);
    const fail = (error: Error): void => {
      if (socket === this.#socket) this.#fail(error, this.#isConnected ? Math.min(this.#sent, 1) : Infinity);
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
    const address = { host, port: Number(this.#url.port || (secureContext ? 443 : 80)), onread };
    const tls: TlsOptions = { secureContext, rejectUnauthorized, servername: isIP(host) ? undefined : host };
    const socket: Socket = secureContext ? connectTls({ ...address, ...tls }) : connectTcp(address);
    this.#socket = socket.setNoDelay();
    this.#silentMs = 0;
    this.#watchdog = setInterval(() => this.#check(), CHECK_MS).unref();
    socket.once(secureContext ? 'secureConnect' : 'connect', () => {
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
    // Sent again, each of the others would time out in its turn.
    this.#fail(error, this.#isConnected && this.#sent === 0 ? 0 : Infinity);
  }

  /** Fails the first `count` requests. Those behind them are not to blame, and go on a new connection. */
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

function valueAt(head: string, start: number): string {
  const end = head.indexOf('\r', start);
  return head.slice(head[start] === ' ' ? start + 1 : start, end < 0 ? head.length : end).trim();
}

function joined(earlier: string, value: string): string {
  return earlier === '' ? value : `${earlier}, ${value}`;
}

function malformed(part: string): Error {
  return new Error(`the answer is not valid HTTP/1.1, by ${part}`);
}

function split(piece: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let start = 0; start < piece.length; start += LARGEST_WRITE_BYTES) {
    parts.push(piece.subarray(start, start + LARGEST_WRITE_BYTES));
  }
  return parts;
}
