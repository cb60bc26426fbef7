// Checks a volume server's answers against the cluster's own filer. A server of another cluster would report every
// chunk as gone, and may have chunks that were sent to it by mistake. Either answer, if believed, would lose data.
import { ServerError } from '../../support/errors.js';
import { ChunkRead, ReplicaDownload } from '../chunks/chunk-read.js';
import { fileIdOf, volumeOf } from '../chunks/file-id.js';
import type { Cluster } from '../cluster.js';
import type { ServerAddress } from '../endpoint.js';
import type { FileChunk } from '../generated/filer.js';
import type { Filer, Transport, FilerHttp } from '../transport.js';
import { misroutedServer } from './misrouting.js';
import { NameCheck } from './name-check.js';
import { comparePorts } from './port-check.js';

/** How long a verdict on a volume, or on the filer's HTTP port, is relied on. */
const TRUSTED_MS = 60_000;
/** A filer reads from any replica, and some may really lack the chunk. */
const TRIES_FOR_EACH_REPLICA = 16;
const MOST_VOLUMES = 50_000;

export class ReadCheck {
  /** The check of each volume, which becomes `true` once it has passed. */
  readonly #confirmed = new Map<string, { check: Promise<void> | true; untilMs: number }>();
  readonly #names: NameCheck;
  #comparison: { readonly filer: Filer; readonly check: Promise<void>; readonly untilMs: number } | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly filerHttp: FilerHttp,
    private readonly readDeleted: boolean,
  ) {
    this.#names = new NameCheck(cluster, filerHttp);
  }

  /** Call when all of `servers` lack the chunk. Throws unless the filer also finds it gone. */
  async confirmGone(chunk: FileChunk, servers: readonly string[]): Promise<void> {
    const { cluster, filerHttp } = this;
    const askAgain = async (filer: Filer): Promise<boolean> => {
      // Only a gRPC call shows that the filer's address still leads to it.
      await Promise.all([filer.nowNs(), this.#comparePorts(filer)]);
      return this.#ask(filerHttp, chunk, '', filer.address);
    };
    if (!(await (filerHttp.carriesAllChunks ? cluster.ask(askAgain) : this.#askFiler(chunk, servers)))) return;
    if (
      !filerHttp.carriesAllChunks &&
      !(await Promise.all(servers.map((each) => this.#askServer(chunk, each)))).includes(true)
    )
      throw misroutedServer(cluster, filerHttp, servers.join(', '));
    throw new ServerError('failed', `chunk ${fileIdOf(chunk)} on the ${cluster.side} was missing for a moment`);
  }

  /** Call when `server` has returned the chunk. Rejects unless the filer finds it too. Undefined if no check is due. */
  confirmStored(chunk: FileChunk, server: string, replicas: number): Promise<void> | undefined {
    const volumeId = volumeOf(fileIdOf(chunk));
    const known = this.#confirmed.get(volumeId);
    if (known && performance.now() < known.untilMs) return known.check === true ? undefined : known.check;
    if (this.#confirmed.size >= MOST_VOLUMES) this.#confirmed.clear();
    const check = this.#confirmStored(chunk, server, replicas);
    const state = { check: check as Promise<void> | true, untilMs: performance.now() + TRUSTED_MS };
    this.#confirmed.set(volumeId, state);
    check.then(
      () => (state.check = true),
      () => this.#confirmed.delete(volumeId),
    );
    return check;
  }

  async #confirmStored(chunk: FileChunk, server: string, replicas: number): Promise<void> {
    const { cluster, filerHttp } = this;
    if (filerHttp.carriesAllChunks) return cluster.ask((filer) => this.#comparePorts(filer));
    for (let tries = 0; tries <= (replicas - 1) * TRIES_FOR_EACH_REPLICA; tries++) {
      if ((await this.#askFiler(chunk, [server])) !== false) return;
    }
    // The chunk may have been deleted meanwhile.
    if (await this.#askServer(chunk, server)) throw misroutedServer(cluster, filerHttp, server);
    throw new ServerError('failed', `chunk ${fileIdOf(chunk)} on the ${cluster.side} went while it was read`);
  }

  #comparePorts(filer: Filer): Promise<void> {
    const last = this.#comparison;
    if (last?.filer === filer && performance.now() < last.untilMs) return last.check;
    const check = comparePorts(this.cluster, this.filerHttp, filer);
    this.#comparison = { filer, check, untilMs: performance.now() + TRUSTED_MS };
    check.catch(() => (this.#comparison = undefined));
    return check;
  }

  #askFiler(chunk: FileChunk, servers: readonly string[]): Promise<boolean | undefined> {
    const use = { servers, volumeId: volumeOf(fileIdOf(chunk)), writes: false };
    return this.#names.askFiler(use, () => this.#ask(this.filerHttp, chunk, '', this.cluster.filer.address));
  }

  #askServer(chunk: FileChunk, server: string): Promise<boolean> {
    return this.#ask(this.cluster.transport, chunk, server, this.cluster.filer.address);
  }

  /** Whether the chunk exists. */
  #ask(client: Pick<Transport, 'download'>, chunk: FileChunk, server: string, filer: ServerAddress): Promise<boolean> {
    return client.download(new ReplicaDownload(ChunkRead.probe(chunk), server, filer, this.readDeleted)).then(
      () => true,
      (error: unknown) => {
        if (error instanceof ServerError && error.fault === 'gone') return false;
        throw error;
      },
    );
  }
}
