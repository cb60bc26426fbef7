// Reads, stores and deletes chunks over HTTP, on volume servers or through a filer.
import { lengthOf } from '../../support/bytes.js';
import { childController } from '../../support/waiting.js';
import { UnreadableChunkError } from '../chunks/chunk-read.js';
import { LateTokenError } from '../chunks/late-token.js';
import { hostAndPort } from '../endpoint.js';
import type { ChunkRequest, Download, Upload } from '../transport.js';
import type { Access } from './access.js';
import { checksumOf, echoQueryOf, headOf, isFromVolumeServer, namesVolumeServer, saysGone } from './chunk-answers.js';
import { type Attempt, ChunkFaults } from './chunk-faults.js';
import { ChunkTokens, type TokenKind } from './chunk-tokens.js';
import type { HttpAnswer } from './http-answers.js';
import type { BodySink, HttpRequest } from './http-client.js';
import { HttpConnections } from './http-connections.js';
import { RouteChanges } from './route-changes.js';

/** A larger request gets a connection to itself, so that it delays no other. */
const LARGEST_PIPELINED_BYTES = 64 * 1024;
const MOST_REDIRECTS = 3;
const FILE_ID = /^\d+,[\da-f]+(_\d+)?$/i;
const TOKEN = /^[!-~]*$/;

interface Exchange extends Omit<HttpRequest, 'path'>, Omit<Attempt, 'method'> {
  readonly query: string;
  readonly small: boolean;
}

/** Turns the last answer into a result. A callback, because one more promise at each step slows small files. */
type Conclusion<T> = (answer: HttpAnswer) => T | Promise<T>;

// Without this header the server would inflate what it stores gzipped.
const DOWNLOAD_HEADERS = 'accept-encoding: gzip\r\n';

export class ChunkClient {
  readonly #small = new Map<string, HttpConnections>();
  readonly #large = new Map<string, HttpConnections>();
  readonly #routes = new Map<string, RouteChanges>();
  readonly #querySeparators = new Map<string, string>();
  readonly #closing = childController();
  readonly #tokens: ChunkTokens;
  readonly #faults: ChunkFaults;
  #hasBeenLate = false;
  #keyTrial: Promise<void> | undefined;

  constructor(private readonly access: Access) {
    this.#tokens = new ChunkTokens(access);
    this.#faults = new ChunkFaults(access, this.#tokens, this.#closing.signal);
  }

  download(request: Download): Promise<void> {
    const range = request.isProbe ? '0-0' : request.offset > 0 ? `${request.offset}-` : undefined;
    const exchange: Exchange = {
      method: 'GET',
      server: this.#serverFor(request),
      fileId: request.fileId,
      query: request.readDeleted ? 'readDeleted=true' : '',
      headers: range ? `${DOWNLOAD_HEADERS}range: bytes=${range}\r\n` : DOWNLOAD_HEADERS,
      body: undefined,
      small: request.expectedBytes <= LARGEST_PIPELINED_BYTES,
      writes: false,
      assignedToken: '',
      sink: new DownloadSink(request, (answer) => this.#faults.checkHead(exchange, answer)),
    };
    return this.#download(exchange);
  }

  upload(request: Upload): Promise<string> {
    const { pieces } = request;
    // This type keeps the server from sniffing the bytes and gzipping them.
    let headers = 'content-type: application/octet-stream\r\n';
    if (request.gzipped) headers += 'content-encoding: gzip\r\n';
    if (request.md5 !== '') headers += `content-md5: ${request.md5}\r\n`;
    const small = lengthOf(pieces) <= LARGEST_PIPELINED_BYTES;
    const exchange: Exchange = {
      method: 'PUT',
      server: this.#serverFor(request),
      fileId: request.fileId,
      query: request.fsync ? 'fsync=true' : '',
      headers,
      body: pieces,
      small,
      writes: true,
      assignedToken: request.assignedToken,
      sink: undefined,
      provenAtMs: request.provenAtMs,
    };
    const send = (): Promise<string> =>
      this.#exchange(exchange, (answer) => {
        // 204 means that these bytes are already stored under the id.
        if (answer.status === 201 || answer.status === 204) return checksumOf(answer);
        const refusal = this.#faults.refusal(exchange, answer);
        const isLate = answer.status === 401 ? this.#tokens.isLate(exchange) : answer.text.includes('wrong jwt');
        if (!isLate) throw refusal;
        this.#hasBeenLate = true;
        throw new LateTokenError('failed', refusal.message);
      });
    const wantsSigning = (!small || this.#hasBeenLate) && request.assignedToken !== '' && this.#tokens.canSignWrites;
    return wantsSigning ? (this.#keyTrial ??= this.#tryKey(exchange)).then(send) : send();
  }

  deleteChunk(request: ChunkRequest & { readonly assignedToken: string }): Promise<boolean> {
    const exchange: Exchange = {
      method: 'DELETE',
      server: this.#serverFor(request),
      fileId: request.fileId,
      query: '',
      headers: '',
      body: undefined,
      small: true,
      writes: true,
      assignedToken: request.assignedToken,
      sink: undefined,
    };
    return this.#exchange(exchange, (answer) => {
      if (answer.status === 404 && isFromVolumeServer(answer)) return false;
      if (answer.status >= 300) throw this.#faults.refusal(exchange, answer);
      return true;
    });
  }

  close(): void {
    for (const connections of [...this.#small.values(), ...this.#large.values()]) connections.close();
    this.#closing.abort();
  }

  /**
   * Tests whether the server accepts our signing key. A server that refuses a large upload may just cut it off, so the
   * test is a request without a body: the deletion of an id that is still unused.
   */
  async #tryKey(upload: Exchange): Promise<void> {
    const exchange: Exchange = {
      ...upload,
      method: 'DELETE',
      headers: '',
      body: undefined,
      small: true,
      assignedToken: '',
      provenAtMs: undefined,
    };
    try {
      this.#tokens.prefersSigning = await this.#exchange({ ...exchange, query: '' }, ({ status }) => status !== 401);
    } catch (error) {
      this.#keyTrial = undefined;
      throw error;
    }
  }

  #serverFor({ server, filer }: ChunkRequest): string {
    return this.access.proxy ? hostAndPort(filer.host, filer.port) : server;
  }

  #download(exchange: Exchange, redirects = 0): Promise<void> {
    return this.#exchange(exchange, (answer) => {
      if (answer.status === 200 || answer.status === 206) return undefined;
      if (saysGone(answer))
        throw this.#faults.failure(exchange, { fault: 'gone', reason: `no chunk ${exchange.fileId}` });
      // A proxy can answer 500 too, but only a volume server's 500 says something about the chunk.
      if (answer.status === 500 && namesVolumeServer(answer))
        throw new UnreadableChunkError('failed', this.#faults.refusal(exchange, answer).message);
      // Only the host is taken from a redirect: its own query drops readDeleted.
      const server = /^(?:https?:)?\/\/([^/@]+)\//.exec(answer.header('location'))?.[1];
      if (!server || this.access.proxy || redirects === MOST_REDIRECTS) throw this.#faults.refusal(exchange, answer);
      return this.#download({ ...exchange, server }, redirects + 1);
    });
  }

  #exchange<T>(exchange: Exchange, conclude: Conclusion<T>): Promise<T> {
    const { fileId, query } = exchange;
    if (!FILE_ID.test(fileId)) {
      return Promise.reject(this.#faults.failure(exchange, { fault: 'gone', reason: `"${fileId}" is no chunk id` }));
    }
    if (!this.access.proxy) return this.#send(exchange, query === '' ? `/${fileId}` : `/${fileId}?${query}`, conclude);
    if (query === '' && !exchange.sink) return this.#send(exchange, `/?proxyChunkId=${fileId}`, conclude);
    return this.#proxyWithQuery(exchange).then(conclude);
  }

  /** An old filer, such as 4.30, forwards all that follows the id unchanged, so there the query must start with `?`. */
  async #proxyWithQuery(exchange: Exchange): Promise<HttpAnswer> {
    const { server, fileId, query } = exchange;
    const send = (separator: string): Promise<HttpAnswer> => {
      const rest = [query, exchange.sink && separator === '&' && echoQueryOf(fileId)].filter(Boolean).join('&');
      return this.#send(exchange, `/?proxyChunkId=${fileId}${rest && separator}${rest}`, (answer) => answer);
    };
    const usual = this.#querySeparators.get(server) ?? '&';
    const answer = await send(usual);
    if (answer.status !== 400 && answer.status !== 401) return answer;
    const other = usual === '&' ? '?' : '&';
    const second = await send(other);
    if (second.status === 400 || second.status === 401) return answer.status === 401 ? answer : second;
    this.#querySeparators.set(server, other);
    return second;
  }

  /** Sends the request with each kind of token in turn, until one is not refused. */
  #send<T>(
    exchange: Exchange,
    path: string,
    conclude: Conclusion<T>,
    kinds = this.#tokens.candidates(exchange),
    isSecondRound = false,
  ): Promise<T> {
    const { method, body, sink, provenAtMs } = exchange;
    const kind = kinds[0] as TokenKind;
    const token = this.#tokens.token(kind, exchange);
    if (kind === 'assigned' && !TOKEN.test(token))
      return Promise.reject(
        this.#faults.failure(exchange, { fault: 'failed', reason: 'the token for it is malformed' }),
      );
    const headers = token === '' ? exchange.headers : `${exchange.headers}authorization: Bearer ${token}\r\n`;
    const onAnswer = (answer: HttpAnswer): T | Promise<T> => {
      this.#faults.noteAnswer(exchange, answer);
      if (answer.status !== 401) {
        this.#tokens.noteAccepted(kind, exchange);
        return conclude(answer);
      }
      this.#tokens.noteServerTime(answer.header('date'));
      if (kinds.length > 1) return this.#send(exchange, path, conclude, kinds.slice(1), isSecondRound);
      // The second round signs again, by the server's clock, in case a token expired in transit.
      const signed = this.#tokens.candidates(exchange).filter((other) => other === 'filer' || other === 'volume');
      return isSecondRound || signed.length === 0
        ? conclude(answer)
        : this.#send(exchange, path, conclude, signed, true);
    };
    return this.#connectionsFor(exchange)
      .send({ method, path, headers, body, sink, provenAtMs })
      .then(onAnswer, (error: unknown) => this.#faults.explain(error, exchange));
  }

  #connectionsFor({ server, small }: Exchange): HttpConnections {
    const byServer = small ? this.#small : this.#large;
    let connections = byServer.get(server);
    if (!connections) {
      // A proxying filer passes on the volume server's version, and hides its own.
      const use = { small, mayPipeline: !this.access.proxy };
      const route = this.#routes.get(server) ?? new RouteChanges();
      this.#routes.set(server, route);
      connections = new HttpConnections(server, this.access.httpTls, use, this.#closing.signal, route);
      byServer.set(server, connections);
    }
    return connections;
  }
}

class DownloadSink implements BodySink {
  readonly copiesData: boolean;

  constructor(
    private readonly download: Download,
    private readonly check: (answer: HttpAnswer) => void,
  ) {
    this.copiesData = download.copiesData === true;
  }

  onStart(answer: HttpAnswer): void {
    this.check(answer);
    this.download.onStart(headOf(answer));
  }

  onData(piece: Buffer): void {
    this.download.onData(piece);
  }
}
