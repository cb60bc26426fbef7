// Parses HTTP/1.1 answers. An answer matched to the wrong request would be a wrong copy, so any doubt is an error.
import { KiB } from '../../support/bytes.js';

const LONGEST_HEAD_BYTES = 64 * KiB;
const HEAD = /^HTTP\/1\.[01] [1-5]\d\d(?: [^\r\n]*)?(?:\r\n[\w!#$%&'*+.^`|~-]+:[^\r\n]*)*$/;
const USUAL_NAME = /\n(?:etag|connection|content-length|content-encoding|transfer-encoding):/gi;
const LINE_END = Buffer.from('\r\n');
const HEAD_END = Buffer.from('\r\n\r\n');

export class HttpAnswer {
  readonly status: number;
  /** The start of a failure's body. */
  text = '';
  // These headers are needed for every answer, so one pass finds them all. Their values are as `header` returns them.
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
      // The five names differ in length, so the start of the line identifies the header.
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

  /** `name` must be in lower case. Returns '' for a missing header, and joins the values of a repeated one. */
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
  /** Returning false stops the parsing of further answers. */
  onEnd(): boolean;
}

/** Cuts a connection's bytes into answers. Keeps no reference to a piece, and throws at anything malformed. */
export class AnswerParser {
  #expects: 'head' | 'body' | 'chunk size' | 'chunk' | 'chunk end' | 'trailer' = 'head';
  /** Bytes still missing from the body or chunk. Infinity for a body that lasts until the connection ends. */
  #lacking = 0;
  /** The start of a head or a line. */
  #partial: Buffer | undefined;

  constructor(private readonly listener: AnswerListener) {}

  push(piece: Buffer): void {
    const bytes = this.#partial ? Buffer.concat([this.#partial, piece]) : piece;
    this.#partial = undefined;
    for (let at = 0; at < bytes.length;) {
      let isComplete: boolean;
      if (this.#expects === 'body' || this.#expects === 'chunk') {
        const end = Math.min(bytes.length, at + this.#lacking);
        this.listener.onBody(bytes, at, end);
        this.#lacking -= end - at;
        at = end;
        isComplete = this.#lacking === 0 && this.#expects === 'body';
        if (this.#lacking === 0 && !isComplete) this.#expects = 'chunk end';
      } else {
        const mark = this.#expects === 'head' ? HEAD_END : LINE_END;
        const end = bytes.indexOf(mark, at);
        if ((end < 0 ? bytes.length : end) - at > LONGEST_HEAD_BYTES) throw malformed('its length');
        if (end < 0) return this.#keep(bytes.subarray(at));
        const text = bytes.toString('latin1', at, end);
        at = end + mark.length;
        isComplete = this.#expects === 'head' ? this.#takeHead(text) : this.#takeLine(text);
      }
      if (!isComplete) continue;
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

  /** True if the line is the answer's last. */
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
