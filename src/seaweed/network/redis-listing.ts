// A Redis store keeps the names of expired entries, and a gRPC listing ends at the first 1,024 of them in a row as if
// the folder did. Only a listing over HTTP can be told to look through all that is left.
import { KiB, lengthOf } from '../../support/bytes.js';
import { joinPath, nameOf } from '../../support/paths.js';
import { childController } from '../../support/waiting.js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import type { Access } from './access.js';
import { isFromSeaweed } from './chunk-answers.js';
import { ChunkTokens } from './chunk-tokens.js';
import { HttpConnections } from './http-connections.js';

/** The key under which Redis keeps the root's names. Reading it as a plain value gives an error unique to Redis. */
export const ROOT_LIST_KEY = Buffer.from('/\0');
export const REDIS_ERROR = 'WRONGTYPE';

const NO_LIMIT = 2 ** 31 - 2;
/** Enough for the folder's path, and its first entry's. */
const HEAD_BYTES = 64 * KiB;
const RETRY_AFTER_MS = 60_000;

export class RedisListing {
  readonly #closing = childController();
  readonly #connections: HttpConnections;
  readonly #tokens: ChunkTokens;
  #failedAt = -Infinity;

  constructor({ host, port }: ServerAddress, access: Access) {
    this.#connections = new HttpConnections(
      hostAndPort(host, port),
      access.httpTls,
      { small: true, mayPipeline: false },
      this.#closing.signal,
    );
    this.#tokens = new ChunkTokens(access);
  }

  /** The first live name after this one. '' if there is none, and undefined if the filer does not say. */
  async nextName(directory: string, after: string): Promise<string | undefined> {
    if (performance.now() - this.#failedAt < RETRY_AFTER_MS) return undefined;
    const folder = joinPath(directory, '').split('/').map(encodeURIComponent).join('/');
    const token = this.#tokens.token('filer', { fileId: '', writes: false, assignedToken: '' });
    const pieces: Buffer[] = [];
    const onData = (piece: Buffer): void => void (lengthOf(pieces) < HEAD_BYTES && pieces.push(piece));
    const answer = await this.#connections
      .send({
        method: 'GET',
        path: `${folder}?limit=${NO_LIMIT}&lastFileName=${encodeURIComponent(after)}`,
        headers: `accept: application/json\r\nauthorization: Bearer ${token}\r\n`,
        body: undefined,
        sink: { copiesData: false, onStart() {}, onData },
      })
      .catch(() => undefined);
    // The folder is gone.
    if (answer?.status === 404 && isFromSeaweed(answer)) return '';
    if (answer?.status !== 200) return void (this.#failedAt = performance.now());
    const match = /"Entries":(?:null|\[\]|\[\{"FullPath":("(?:[^"\\]|\\.)*"))/.exec(Buffer.concat(pieces).toString());
    return match?.[1] === undefined ? (match ? '' : undefined) : nameOf(JSON.parse(match[1]) as string);
  }

  close(): void {
    this.#connections.close();
    this.#closing.abort();
  }
}
