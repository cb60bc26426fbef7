import { MiB, lengthOf } from '../../support/bytes.js';
import { messageOf, ServerError } from '../../support/errors.js';
import { nameOf } from '../../support/paths.js';
import { childController } from '../../support/waiting.js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import type { Witness } from '../transport.js';
import { type Access, flagOf } from './access.js';
import { ChunkClient } from './chunk-client.js';
import { ChunkTokens } from './chunk-tokens.js';
import { HttpConnections } from './http-connections.js';

const LONGEST_LISTING_BYTES = 4 * MiB;

/** The HTTP ports of a cluster's filers, whether or not its chunks usually go through them. */
export class HttpWitness extends ChunkClient implements Witness {
  readonly isOnlyWay: boolean;
  readonly flag: string;
  readonly #access: Access;

  constructor(access: Access) {
    super({ ...access, proxy: true });
    [this.#access, this.isOnlyWay, this.flag] = [access, access.proxy, flagOf(access, 'proxy')];
  }

  async listRoot({ host, port }: ServerAddress, limit: number): ReturnType<Witness['listRoot']> {
    const [server, use] = [hostAndPort(host, port), { small: true, mayPipeline: false }];
    const connections = new HttpConnections(server, this.#access.httpTls, use, childController().signal);
    const token = new ChunkTokens(this.#access).token('filer', { fileId: '', writes: false, assignedToken: '' });
    const headers = `accept: application/json\r\nauthorization: Bearer ${token}\r\n`;
    const pieces: Buffer[] = [];
    const onData = (piece: Buffer): void => {
      if (pieces.push(piece) && lengthOf(pieces) > LONGEST_LISTING_BYTES) throw new Error('it is too long');
    };
    const sink = { copiesData: false, onStart() {}, onData };
    try {
      await connections.send({ method: 'GET', path: `/?limit=${limit}`, headers, body: undefined, sink });
      const { Entries } = JSON.parse(Buffer.concat(pieces).toString()) as { Entries: ListedEntry[] | null };
      return (Entries === null ? [] : Entries).map((entry) => ({
        name: nameOf(entry.FullPath),
        createdAt: entry.Crtime,
      }));
    } catch (error) {
      throw new ServerError('failed', `${this.#access.side} filer ${server} gives no listing: ${messageOf(error)}`);
    } finally {
      connections.close();
    }
  }
}

interface ListedEntry {
  readonly FullPath: string;
  readonly Crtime: string;
}
