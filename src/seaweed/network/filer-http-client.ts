import { MiB } from '../../support/bytes.js';
import { messageOf, ServerError } from '../../support/errors.js';
import { nameOf } from '../../support/paths.js';
import { childController } from '../../support/waiting.js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import type { FilerHttp } from '../transport.js';
import { type Access, flagOf } from './access.js';
import { isFromSeaweed } from './chunk-answers.js';
import { ChunkClient } from './chunk-client.js';
import { ChunkTokens } from './chunk-tokens.js';
import type { HttpAnswer } from './http-answers.js';
import { HttpConnections } from './http-connections.js';

/** A volume server's status takes about 400 bytes for each volume. */
const LONGEST_ANSWER_BYTES = 32 * MiB;

/** The HTTP ports of a cluster's filers, whether or not its chunks usually go through them. */
export class FilerHttpClient extends ChunkClient implements FilerHttp {
  readonly carriesAllChunks: boolean;
  readonly flag: string;
  readonly #access: Access;
  readonly #open = new Set<HttpConnections>();

  constructor(access: Access) {
    super({ ...access, proxy: true });
    [this.#access, this.carriesAllChunks, this.flag] = [access, access.proxy, flagOf(access, 'proxy')];
  }

  async listRoot({ host, port }: ServerAddress, limit: number): ReturnType<FilerHttp['listRoot']> {
    return this.#get(hostAndPort(host, port), `/?limit=${limit}`, (_, body) => {
      const { Entries } = JSON.parse(body) as { Entries: { FullPath: string; Crtime: string }[] | null };
      return (Entries === null ? [] : Entries).map((entry) => ({
        name: nameOf(entry.FullPath),
        createdAt: entry.Crtime,
      }));
    });
  }

  hasEntry({ host, port }: ServerAddress, path: string): Promise<boolean> {
    const query = `${path.split('/').map(encodeURIComponent).join('/')}?metadata=true`;
    return this.#get(hostAndPort(host, port), query, (answer) => {
      // With listings turned off, a folder gives 403.
      if (!isFromSeaweed(answer) || ![200, 403, 404].includes(answer.status))
        throw new Error(`status ${answer.status}`);
      return answer.status !== 404;
    });
  }

  volumesOn(server: string): Promise<string[]> {
    return this.#get(server, '/status', (_, body) => {
      const { Volumes } = JSON.parse(body) as { Volumes: { Id: number }[] | null };
      return (Volumes === null ? [] : Volumes).map(({ Id }) => String(Id));
    });
  }

  override close(): void {
    super.close();
    for (const connections of this.#open) connections.close();
  }

  async #get<T>(server: string, path: string, read: (answer: HttpAnswer, body: string) => T): Promise<T> {
    const use = { small: true, mayPipeline: false };
    const connections = new HttpConnections(server, this.#access.httpTls, use, childController().signal);
    const token = new ChunkTokens(this.#access).token('filer', { fileId: '', writes: false, assignedToken: '' });
    const headers = `accept: application/json\r\n${path === '/status' ? '' : `authorization: Bearer ${token}\r\n`}`;
    const pieces: Buffer[] = [];
    let bytes = 0;
    const onData = (piece: Buffer): void => {
      if ((bytes += piece.length) > LONGEST_ANSWER_BYTES) throw new Error('it is too long');
      pieces.push(piece);
    };
    this.#open.add(connections);
    try {
      const sink = { copiesData: false, onStart() {}, onData };
      const answer = await connections.send({ method: 'GET', path, headers, body: undefined, sink });
      return read(answer, Buffer.concat(pieces).toString());
    } catch (error) {
      throw new ServerError('failed', `${server} gives no answer of use for ${path}: ${messageOf(error)}`);
    } finally {
      this.#open.delete(connections);
      connections.close();
    }
  }
}
