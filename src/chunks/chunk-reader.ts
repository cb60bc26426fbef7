import { ServerError } from '../errors.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { FileChunk } from '../seaweed/generated/filer.js';
import type { DownloadHead } from '../seaweed/transport.js';
import { MiB } from '../support/bytes.js';
import {
  BadBlobError,
  type Blob,
  checkIntegrity,
  checkLength,
  MAX_CHUNK_BYTES,
  MAX_MANIFEST_BYTES,
  openBlob,
} from './blob.js';
import { fileIdOf, volumeOf } from './file-id.js';
import { Slabs } from './slabs.js';
import { VolumeLocations } from './volume-locations.js';

/** No replica gives the chunk. It is retried like any failure, unless the catcher takes it as final. */
export class ChunkUnavailableError extends ServerError {
  constructor(
    readonly fileId: string,
    message: string,
    /** Set if the volume is unknown, which is also how a volume server that is down looks. */
    private readonly volumeMissingForMs?: number,
  ) {
    super('failed', message);
  }

  isFinal(patienceMs: number): boolean {
    return this.volumeMissingForMs === undefined || this.volumeMissingForMs > patienceMs;
  }
}

/** One chunk's download. It outlives a failed attempt, so that the next goes on where that one was cut. */
export class ChunkRead {
  pieces: Buffer[] = [];
  length = 0;
  head: DownloadHead | undefined;
  #slabs: Slabs | undefined;

  constructor(
    readonly chunk: FileChunk,
    /** Told of every change in the bytes held, a restart's loss included. */
    readonly onBytes: (count: number) => void = () => {},
    /** Set by a caller that will call `release`. */
    private readonly usesSlabs = false,
  ) {}

  append(piece: Buffer): void {
    if (this.usesSlabs) (this.#slabs ??= new Slabs()).append(this.pieces, piece);
    else this.pieces.push(piece);
    this.length += piece.length;
    this.onBytes(piece.length);
  }

  /** The bytes are no longer needed. */
  release(): void {
    this.#slabs?.release();
  }

  restart(): void {
    this.#slabs = undefined;
    this.onBytes(-this.length);
    this.pieces = [];
    this.length = 0;
    this.head = undefined;
  }
}

/** Bad bytes may come from the way rather than the disk, so a lone replica gets more than one chance. */
const READS_BEFORE_CORRUPT = 3;

/** Reads chunks from one cluster's volume servers. Each call tries every replica, and does not wait or retry. */
export class ChunkReader {
  readonly locations: VolumeLocations;
  #turn = 0;

  constructor(
    readonly cluster: Cluster,
    /** Also read what is deleted but not yet vacuumed, which replaying history needs. */
    private readonly readDeleted: boolean,
  ) {
    this.locations = new VolumeLocations(cluster);
  }

  /** The chunk's own bytes, checked. */
  readBytes(read: ChunkRead): Promise<Buffer> {
    return this.read(read, async (blob) => {
      // Gzip and AES-GCM carry checks of their own.
      if (!blob.gzipped && read.chunk.cipherKey.length === 0) await checkIntegrity(blob, read.chunk);
      return openBlob(blob, read.chunk);
    });
  }

  /** The same, but plain bytes stay in the pieces in which they came. */
  readPieces(read: ChunkRead): Promise<readonly Buffer[]> {
    return this.read(read, async (blob) => {
      if (blob.gzipped || read.chunk.cipherKey.length > 0) return [await openBlob(blob, read.chunk)];
      await checkIntegrity(blob, read.chunk);
      return blob.pieces;
    });
  }

  /** `accept` may throw a BadBlobError to have the next replica tried. */
  async read<T>(read: ChunkRead, accept: (blob: Blob) => Promise<T> | T): Promise<T> {
    const fileId = fileIdOf(read.chunk);
    const volumeId = volumeOf(fileId);
    const subject = `chunk ${fileId} on the ${this.cluster.side}`;
    const asked = new Set<string>();
    let failure: ServerError | undefined;
    let damage: BadBlobError | undefined;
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
        if (asked.has(server)) continue;
        asked.add(server);
        const outcome = await this.#readReplica(read, fileId, server, accept);
        if ('value' in outcome) return outcome.value;
        if (outcome.error instanceof BadBlobError) damage = outcome.error;
        else if (outcome.error.fault !== 'gone') failure = outcome.error;
      }
      this.locations.drop(volumeId, lookup);
      if (failure) throw failure;
    }
    throw new ChunkUnavailableError(fileId, damage ? `${subject} is damaged: ${damage.message}` : `${subject} is gone`);
  }

  async #readReplica<T>(
    read: ChunkRead,
    fileId: string,
    server: string,
    accept: (blob: Blob) => Promise<T> | T,
  ): Promise<{ value: T } | { error: ServerError | BadBlobError }> {
    for (let reads = 1; ; reads++) {
      try {
        const blob = await this.#download(read, fileId, server);
        checkLength(blob, read.chunk);
        return { value: await accept(blob) };
      } catch (error) {
        if (error instanceof ServerError) return { error };
        if (!(error instanceof BadBlobError)) throw error;
        read.restart();
        if (reads === READS_BEFORE_CORRUPT) return { error };
      }
    }
  }

  async #download(read: ChunkRead, fileId: string, server: string): Promise<Blob> {
    const { chunk } = read;
    const limit = chunk.isChunkManifest ? MAX_MANIFEST_BYTES : MAX_CHUNK_BYTES;
    // Without a checksum nothing would show that two parts belong together.
    if (!read.head?.checksum) read.restart();
    const resumedAt = read.length;
    let problem: Error | undefined;
    try {
      await this.cluster.transport.download({
        fileId,
        server,
        filer: this.cluster.filer.address,
        expectedBytes: chunk.isChunkManifest ? MiB : chunk.size,
        offset: resumedAt,
        readDeleted: this.readDeleted,
        onStart(head) {
          if (head.offset === 0) read.restart();
          else if (
            head.offset !== resumedAt ||
            head.checksum !== read.head?.checksum ||
            head.gzipped !== read.head.gzipped
          ) {
            problem = new ServerError(
              'failed',
              `${server} resumed chunk ${fileId} with other bytes than were asked for`,
            );
          }
          read.head = head;
        },
        onData(piece) {
          if (read.length + piece.length > limit)
            problem ??= new BadBlobError(`it is above the limit of ${limit / MiB} MiB`);
          if (problem) return;
          read.append(piece);
        },
      });
    } catch (error) {
      // A server that refuses the range would refuse it for ever.
      const refused = error instanceof ServerError && error.fault === 'failed' && read.length === resumedAt;
      if (problem || refused) read.restart();
      throw error;
    }
    const { pieces, length, head } = read;
    if (problem) {
      read.restart();
      throw problem;
    }
    // What is whole is not resumed: a later attempt starts again.
    read.head = undefined;
    return { pieces, length, gzipped: head?.gzipped ?? false, checksum: head?.checksum ?? '' };
  }
}
