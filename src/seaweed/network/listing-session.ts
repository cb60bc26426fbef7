// ListEntries straight over HTTP/2, for walks. A filer sends a message for each entry, and grpc-js spends several
// times as long on one as decoding and comparing it takes. Whatever goes wrong here is left to grpc-js, which can explain it.
import { connect, constants, type ClientHttp2Session, type IncomingHttpHeaders } from 'node:http2';
import { isIP, connect as connectTcp, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { MiB } from '../../support/bytes.js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import { type Entry, ListEntriesRequest, ListEntriesResponse, SeaweedFiler } from '../generated/filer.js';
import type { Page } from '../transport.js';
import { aim, NO_BYTES, readerOf } from '../wire.js';

/** A flag for compression, and the length. */
const HEADER_BYTES = 5;
const WINDOW_BYTES = 16 * MiB;
const CHECK_MS = 1000;
const HEADERS = {
  ':method': 'POST',
  ':path': SeaweedFiler.ListEntries.path,
  'content-type': 'application/grpc',
  te: 'trailers',
};

export class ListingSession {
  /** Set once the server has answered, and unset for good when the connection ends. */
  isReady = false;
  isEnded = false;
  /** It was ended because the server fell silent, so asking again by another way would only double the wait. */
  hasStalled = false;
  readonly #socket: Socket;
  readonly #session: ClientHttp2Session;
  readonly #watchdog = setInterval(() => this.#check(), CHECK_MS).unref();
  #open = 0;
  #silentMs = 0;

  constructor(
    { host, grpcPort: port }: ServerAddress,
    secureContext: SecureContext | undefined,
    private readonly timeoutMs: number,
  ) {
    // Like `weed`, check the chain but not the name.
    const tls = {
      secureContext,
      ALPNProtocols: ['h2'],
      checkServerIdentity: () => undefined,
      servername: isIP(host) ? undefined : host,
    };
    this.#socket = (secureContext ? connectTls({ host, port, ...tls }) : connectTcp({ host, port })).setNoDelay();
    this.#session = connect(`${secureContext ? 'https' : 'http'}://${hostAndPort(host, port)}`, {
      createConnection: () => this.#socket,
      settings: { initialWindowSize: WINDOW_BYTES },
      maxSessionMemory: 1024,
    });
    this.#session.once('remoteSettings', () => {
      if (this.isEnded) return;
      this.#session.setLocalWindowSize(WINDOW_BYTES);
      this.isReady = true;
    });
    for (const event of ['error', 'goaway', 'close']) this.#session.on(event, () => this.close());
  }

  /** Undefined unless the filer gave a whole answer. The page is cut once it holds `mostBytes`. */
  list(request: ListEntriesRequest, mostBytes: number): Promise<Page | undefined> {
    return new Promise((resolve) => {
      const stream = this.#session.request(HEADERS);
      const page = new PageDecoder();
      let isWhole = false;
      const onStatus = (headers: IncomingHttpHeaders): void => void (isWhole = headers['grpc-status'] === '0');
      if (this.#open++ === 0) this.#silentMs = 0;
      stream
        .on('response', onStatus)
        .on('trailers', onStatus)
        .on('error', () => {});
      stream.on('data', (piece: Buffer) => {
        this.#silentMs = 0;
        const isSound = page.push(piece);
        if (isSound && (page.bytes <= mostBytes || page.entries.length === 0)) return;
        resolve(isSound ? { entries: page.entries, isLast: false } : undefined);
        stream.removeAllListeners('data').close(constants.NGHTTP2_CANCEL);
      });
      // Not 'end', which also comes for a stream that was cut.
      stream.on('close', () => {
        this.#open--;
        this.#silentMs = 0;
        const { entries } = page;
        resolve(
          isWhole && stream.readableEnded && page.isAtBoundary
            ? { entries, isLast: entries.length < request.limit }
            : undefined,
        );
      });
      const body = ListEntriesRequest.encode(request);
      const header = Buffer.alloc(HEADER_BYTES);
      header.writeUInt32BE(body.length, 1);
      stream.end(Buffer.concat([header, body]));
    });
  }

  close(): void {
    [this.isReady, this.isEnded] = [false, true];
    clearInterval(this.#watchdog);
    this.#session.destroy();
    this.#socket.destroy();
  }

  /** Also ends a connection that is merely idle, which a firewall might forget. */
  #check(): void {
    if ((this.#silentMs += CHECK_MS) < this.timeoutMs) return;
    this.hasStalled = this.#open > 0;
    this.close();
  }
}

/** Cuts a stream's bytes into entries. */
export class PageDecoder {
  readonly entries: Entry[] = [];
  /** Of the whole messages. */
  bytes = 0;
  #partial: Buffer[] = [];
  /** How many more bytes the unfinished message, or its header, needs. */
  #lacking = 0;

  get isAtBoundary(): boolean {
    return this.#partial.length === 0;
  }

  /** False if the bytes are no listing. */
  push(piece: Buffer): boolean {
    if (piece.length < this.#lacking) {
      this.#lacking -= piece.length;
      return this.#partial.push(piece) > 0;
    }
    // A copy, so that an entry which is kept does not keep all that the socket read with it.
    const bytes = this.isAtBoundary ? Buffer.from(piece) : Buffer.concat([...this.#partial.splice(0), piece]);
    this.#lacking = 0;
    for (let start = 0, end; start < bytes.length; start = end) {
      end = start + HEADER_BYTES;
      if (end <= bytes.length) end += bytes.readUInt32BE(start + 1);
      if (bytes[start] !== 0) return false;
      if (end > bytes.length) {
        this.#lacking = end - bytes.length;
        return this.#partial.push(bytes.subarray(start)) > 0;
      }
      if (!this.#decode(bytes, start + HEADER_BYTES, end)) return false;
    }
    return true;
  }

  #decode(bytes: Buffer, start: number, end: number): boolean {
    try {
      const { entry } = ListEntriesResponse.read(aim(reader, bytes, start, end), end);
      if (entry) this.entries.push(entry);
      this.bytes += end - start;
      return true;
    } catch {
      return false;
    }
  }
}

const reader = readerOf(NO_BYTES);
