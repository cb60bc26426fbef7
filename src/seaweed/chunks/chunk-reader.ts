import { joined } from '../../support/bytes.js';
import { ServerError } from '../../support/errors.js';
import type { Cluster } from '../cluster.js';
import type { FileChunk } from '../generated/filer.js';
import { MisroutedError } from '../routes/misrouting.js';
import { ReadCheck } from '../routes/read-check.js';
import { BadBlobError, type Blob, checkedPieces } from './blob.js';
import { ChunkRead, OverlongError, ReplicaDownload, UnreadableChunkError } from './chunk-read.js';
import { fileIdOf, volumeOf } from './file-id.js';
import { VolumeLocations } from './volume-locations.js';

/** No replica returns the chunk. The error is retried like any other, unless the caller checks `isFinal`. */
export class ChunkUnavailableError extends ServerError {
  constructor(
    readonly fileId: string,
    message: string,
    /** Set if the cause may pass: a server cannot read the chunk, or has the volume and is down. */
    private readonly failingForMs?: number,
  ) {
    super('failed', message);
  }

  isFinal(patienceMs: number): boolean {
    return this.failingForMs === undefined || this.failingForMs > patienceMs;
  }
}

type Accept<T> = (blob: Blob) => Promise<T> | T;

/** Bytes may be damaged in transit rather than on disk, so even a lone replica is read more than once. */
const READS_BEFORE_CORRUPT = 3;
const MOST_UNREADABLE = 50_000;

/** Reads chunks from one cluster's volume servers. Each call tries every replica, and does not wait or retry. */
export class ChunkReader {
  readonly locations: VolumeLocations;
  readonly #unreadableSince = new Map<string, number>();
  readonly #check: ReadCheck | undefined;
  #turn = 0;
  #mayRead = true;

  constructor(
    readonly cluster: Cluster,
    /** Also read what is deleted but not yet vacuumed, which replaying history needs. */
    readonly readDeleted: boolean,
  ) {
    this.locations = new VolumeLocations(cluster);
    const { filerHttp } = cluster.transport;
    this.#check = filerHttp && new ReadCheck(cluster, filerHttp, readDeleted);
  }

  /** The chunk's own bytes, checked. A caller that retries passes its `read`, to resume. */
  async readBytes(chunk: FileChunk, read = new ChunkRead(chunk)): Promise<Buffer> {
    return joined(await this.read(read, (blob) => checkedPieces(blob, chunk)));
  }

  /**
   * Whether some replica has the chunk. Undefined if reading needs a signing key that we lack. With `patienceMs`, it
   * throws for as long as the chunk's server may yet come back.
   */
  async has(chunk: FileChunk, patienceMs = -1): Promise<boolean | undefined> {
    if (!this.#mayRead) return undefined;
    try {
      return await this.read(ChunkRead.probe(chunk), () => true);
    } catch (error) {
      if (error instanceof ChunkUnavailableError && error.isFinal(patienceMs)) return false;
      if (!(error instanceof ServerError) || error.fault !== 'denied' || error instanceof MisroutedError) throw error;
      this.#mayRead = false;
      return undefined;
    }
  }

  /** `accept` may throw a BadBlobError to have the next replica tried. */
  read<T>(read: ChunkRead, accept: Accept<T>): Promise<T> {
    const servers = this.locations.known(volumeOf(fileIdOf(read.chunk)));
    if (!servers) return this.#search(read, accept);
    // The first try nearly always works, and needs none of the search's bookkeeping.
    const server = servers[this.#turn++ % servers.length] as string;
    return this.#readOnce(read, server, accept).catch((error: unknown) =>
      this.#search(read, accept, { server, error }),
    );
  }

  async #search<T>(read: ChunkRead, accept: Accept<T>, firstTry?: { server: string; error: unknown }): Promise<T> {
    const fileId = fileIdOf(read.chunk);
    const volumeId = volumeOf(fileId);
    const subject = `chunk ${fileId} on the ${this.cluster.side}`;
    const reads = new Map<string, number>();
    let failure: ServerError | undefined;
    let damage: BadBlobError | undefined;
    let unreadable: UnreadableChunkError | undefined;
    const note = async (server: string, error: unknown): Promise<void> => {
      if (!(error instanceof ServerError || error instanceof BadBlobError)) throw error;
      if (error instanceof OverlongError && (await this.#findsLonger(read, server))) return;
      reads.set(server, error instanceof ServerError ? READS_BEFORE_CORRUPT : (reads.get(server) ?? 0) + 1);
      if (error instanceof UnreadableChunkError) unreadable = error;
      else if (error instanceof ServerError) failure = error.fault === 'gone' ? failure : error;
      else {
        read.restart();
        read.isSuspect = true;
        if (reads.get(server) === READS_BEFORE_CORRUPT) damage = error;
      }
    };
    if (firstTry) await note(firstTry.server, firstTry.error);
    // The second round asks where the volume is now: it may have moved.
    for (let round = 0; round < 2; round++) {
      const lookup = this.locations.find(volumeId);
      const servers = await lookup;
      if (servers.length === 0) {
        const message = `${subject} is in volume ${volumeId}, which no volume server has`;
        throw new ChunkUnavailableError(fileId, message, this.locations.missingForMs(volumeId));
      }
      const first = this.#turn++;
      for (let index = 0; index < servers.length; index++) {
        const server = servers[(first + index) % servers.length] as string;
        while (reads.get(server) !== READS_BEFORE_CORRUPT) {
          try {
            return await this.#readOnce(read, server, accept);
          } catch (error) {
            await note(server, error);
          }
        }
      }
      this.locations.drop(volumeId, lookup);
      if (failure) throw failure;
    }
    if (unreadable) {
      const message = `${subject} cannot be read: ${unreadable.message}`;
      throw new ChunkUnavailableError(fileId, message, this.#unreadableForMs(fileId));
    }
    if (!damage) await this.#check?.confirmGone(read.chunk, [...reads.keys()]);
    throw new ChunkUnavailableError(fileId, damage ? `${subject} is damaged: ${damage.message}` : `${subject} is gone`);
  }

  #unreadableForMs(fileId: string): number {
    const since = this.#unreadableSince.get(fileId) ?? performance.now();
    if (this.#unreadableSince.size >= MOST_UNREADABLE) this.#unreadableSince.clear();
    this.#unreadableSince.set(fileId, since);
    return performance.now() - since;
  }

  #readOnce<T>(read: ChunkRead, server: string, accept: Accept<T>): Promise<T> {
    const { transport, filer, side } = this.cluster;
    const download = new ReplicaDownload(read, server, filer.address, this.readDeleted);
    const finish = (): Promise<T> | T => {
      const blob = download.finish(side);
      return blob instanceof Promise ? blob.then(accept) : accept(blob);
    };
    return transport.download(download).then(
      () => {
        if (this.#unreadableSince.size > 0) this.#unreadableSince.delete(download.fileId);
        return this.#confirmStored(read.chunk, server)?.then(finish, (error) => download.fail(error)) ?? finish();
      },
      (error: unknown) => download.fail(error),
    );
  }

  /** A source chunk is the same wherever it is found. A target chunk counts only if it is on the target's cluster. */
  #confirmStored(chunk: FileChunk, server: string): Promise<void> | undefined {
    if (this.cluster.side !== 'target') return undefined;
    return this.#check?.confirmStored(chunk, server, this.locations.known(volumeOf(fileIdOf(chunk)))?.length ?? 1);
  }

  /**
   * Asks the server whether it stores more than the chunk's size. Truncating a file shortens only the chunk's record.
   */
  async #findsLonger(read: ChunkRead, server: string): Promise<boolean> {
    if (read.isProbe || read.storedBytes !== undefined) return false;
    const { transport, filer } = this.cluster;
    const probe = ChunkRead.probe(read.chunk);
    await transport.download(new ReplicaDownload(probe, server, filer.address, this.readDeleted)).catch(() => {});
    const storedBytes = probe.head?.storedBytes ?? 0;
    if (storedBytes > read.chunk.size) read.storedBytes = storedBytes;
    return read.storedBytes !== undefined;
  }
}
