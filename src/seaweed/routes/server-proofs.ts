// Proves that a volume server's name leads to the target, before any chunk is sent to it.
//
// A few bytes are stored through the target's filer, and then deleted through the name. Only a server of the target can
// find them. The test is a delete so that a server of another cluster is never written to. Each upload carries the time
// of the proof, and `HttpConnection` refuses to send it if the route may have changed since.
import { volumeOf } from '../chunks/file-id.js';
import type { Cluster } from '../cluster.js';
import { formatAddress } from '../endpoint.js';
import type { AssignVolumeResponse } from '../generated/filer.js';
import type { ChunkRequest, Filer, FilerHttp } from '../transport.js';
import { ServerError } from '../../support/errors.js';
import { steadyMs } from '../../support/time.js';
import { MisroutedError, misroutedServer } from './misrouting.js';
import { NameCheck } from './name-check.js';
import { comparePorts } from './port-check.js';

/** How long a proof lasts if nothing ends it sooner, as a broken connection or a new address does. */
const TRUSTED_MS = 60_000;
const PROBE = Buffer.from('weedsync');

interface Proof {
  readonly making: Promise<number>;
  atMs: number | undefined;
}

type Probe = ChunkRequest & { readonly assignedToken: string };

export class ServerProofs {
  readonly #proofs = new Map<string, Proof>();
  readonly #names: NameCheck;

  constructor(
    private readonly target: Cluster,
    private readonly filerHttp: FilerHttp,
  ) {
    this.#names = new NameCheck(target, filerHttp);
  }

  /** Returns when, by `steadyMs`, the assignment's server was proven, and whether that used up its first id. */
  async prove(filer: Filer, assigned: AssignVolumeResponse): Promise<{ atMs: number; usesId: boolean }> {
    const { fileId, location, auth: assignedToken } = assigned;
    const probe = { fileId, server: location?.url ?? '', filer: filer.address, assignedToken };
    const key = this.#keyOf(probe);
    const known = this.#proofs.get(key);
    if (known && (known.atMs === undefined || steadyMs() - known.atMs < TRUSTED_MS))
      return { atMs: await known.making, usesId: false };
    const { carriesAllChunks } = this.filerHttp;
    const making = (carriesAllChunks ? this.#proveFiler(filer, probe) : this.#proveServer(probe)).then(steadyMs);
    const proof: Proof = { making, atMs: undefined };
    this.#proofs.set(key, proof);
    try {
      return { atMs: (proof.atMs = await making), usesId: !carriesAllChunks };
    } catch (error) {
      this.#proofs.delete(key);
      throw error;
    }
  }

  /** Drops the proof after a failed upload, whose route may have changed. */
  forget(upload: Omit<ChunkRequest, 'fileId'>, provenAtMs: number | undefined): void {
    const key = this.#keyOf(upload);
    if (provenAtMs !== undefined && this.#proofs.get(key)?.atMs === provenAtMs) this.#proofs.delete(key);
  }

  #keyOf({ server, filer }: Omit<ChunkRequest, 'fileId'>): string {
    return this.filerHttp.carriesAllChunks ? formatAddress(filer) : server;
  }

  async #proveServer(probe: Probe): Promise<void> {
    const { target, filerHttp } = this;
    let storing: Promise<unknown> | undefined;
    const store = async (): Promise<true> => {
      const checksum = await filerHttp.upload({ ...probe, pieces: [PROBE], gzipped: false, md5: '', fsync: false });
      if (checksum === '') throw new ServerError('failed', 'it does not pass a chunk on to a volume server');
      return true;
    };
    const use = { servers: [probe.server], volumeId: volumeOf(probe.fileId), writes: true };
    if (!(await this.#names.askFiler(use, () => (storing = store()))))
      return void storing?.then(() => filerHttp.deleteChunk(probe)).catch(() => {});
    const wasThere = await target.transport.deleteChunk(probe).catch(async (error: unknown) => {
      if (!(error instanceof ServerError)) throw error;
      // The server found the bytes but cannot tell its replicas, as always happens with a token and no HTTPS.
      if (error.message.includes('Deletion Failed')) return true;
      await filerHttp.deleteChunk(probe).catch(() => {});
      // The server has another chunk under the same number.
      if (/cookie does not match/i.test(error.message)) throw misroutedServer(target, filerHttp, probe.server);
      if (error.fault === 'unreachable') throw error;
      // A proxy may forbid deletes and still accept uploads.
      await this.#names.askFiler(use, () => Promise.reject(error));
      return true;
    });
    if (wasThere) return;
    if (await filerHttp.deleteChunk(probe)) throw misroutedServer(target, filerHttp, probe.server);
    // The delete may have been sent twice, and found nothing the second time.
    throw new ServerError('failed', `target volume server ${probe.server} lost a chunk that was just stored`);
  }

  async #proveFiler(filer: Filer, probe: Probe): Promise<void> {
    await Promise.all([comparePorts(this.target, this.filerHttp, filer), this.#requireQuery(probe)]);
  }

  /** Checks that no proxy drops the query. Without its query, an upload would write to the filer's root folder. */
  async #requireQuery(probe: Probe): Promise<void> {
    const refuse = (): never => {
      throw new MisroutedError(
        `target filer ${formatAddress(probe.filer)} gives an answer for a chunk that does not exist: ` +
          "a proxy must pass on each request's query, and cache nothing",
      );
    };
    const request = { ...probe, offset: 0, expectedBytes: 1, readDeleted: false, onStart: refuse, onData: refuse };
    // Other errors are left to the upload, because reading may need a key that writing does not.
    await this.filerHttp.download(request).catch((error: unknown) => {
      if (error instanceof MisroutedError) throw error;
    });
  }
}
