import { ServerError } from '../../support/errors.js';
import type { ServerAddress } from '../endpoint.js';
import type { FileChunk } from '../generated/filer.js';
import type { Download, DownloadHead } from '../transport.js';
import { KiB, MiB } from '../../support/bytes.js';
import { needsVerifying, verified, unverifiable } from './authenticity.js';
import { BadBlobError, type Blob, checkLength, MAX_CHUNK_BYTES, MAX_MANIFEST_BYTES } from './blob.js';
import { fileIdOf } from './file-id.js';
import { PooledBuffer } from './pooled-buffer.js';

/** A volume server's own 500: it has the chunk but cannot read it, as after a bad checksum. The fault may pass. */
export class UnreadableChunkError extends ServerError {}

/** An answer was cut off because it exceeded the chunk's size. */
export class OverlongError extends ServerError {}

/** The most bytes that a chunk of this size can take, with the overhead of gzip and encryption. */
export function longestAnswerFor(bytes: number): number {
  return bytes + Math.floor(bytes / 64) + KiB;
}

/** One chunk's download. The state outlives a failed attempt, so that the next one resumes where that one was cut. */
export class ChunkRead {
  pieces: Buffer[] = [];
  length = 0;
  head: DownloadHead | undefined;
  /** The download only tests that the chunk exists. */
  isProbe = false;
  /** Set once bytes have failed their check, perhaps because a proxy changed their form. */
  isSuspect = false;
  /** Set if a server stores more than the chunk's size, as it does after the file was truncated. */
  storedBytes: number | undefined;
  #buffer: PooledBuffer | undefined;

  constructor(
    readonly chunk: FileChunk,
    /** Kept in step with the bytes received, so a restart lowers it again. */
    private readonly progress?: { doneBytes: number },
    /** Set by a caller that will call `release`. */
    readonly isPooled = false,
  ) {}

  static probe(chunk: FileChunk): ChunkRead {
    return Object.assign(new ChunkRead(chunk), { isProbe: true });
  }

  /** Whether bytes in this form must pass `verified` before anything reads them. */
  needsVerifying(form: Pick<Blob, 'gzipped' | 'checksum'>): boolean {
    return this.isSuspect || needsVerifying(form, this.chunk);
  }

  append(piece: Buffer): void {
    if (this.isPooled) (this.#buffer ??= new PooledBuffer()).append(this.pieces, piece);
    else this.pieces.push(piece);
    this.length += piece.length;
    if (this.progress) this.progress.doneBytes += piece.length;
  }

  /** Returns the buffers to the pool. The pieces are invalid afterwards. */
  release(): void {
    this.#buffer?.release();
  }

  restart(): void {
    this.#buffer = undefined;
    if (this.progress) this.progress.doneBytes -= this.length;
    this.pieces = [];
    this.length = 0;
    this.head = undefined;
  }
}

/** One request for the rest of a chunk. */
export class ReplicaDownload implements Download {
  readonly fileId: string;
  readonly expectedBytes: number;
  readonly offset: number;
  readonly copiesData: boolean;
  readonly isProbe: boolean;
  #problem: Error | undefined;
  readonly #mostBytes: number;

  constructor(
    private readonly read: ChunkRead,
    readonly server: string,
    readonly filer: ServerAddress,
    readonly readDeleted: boolean,
  ) {
    const { chunk } = read;
    // Without a checksum nothing would show that two parts belong together.
    if (read.length > 0 && (read.isProbe || !read.head?.checksum)) read.restart();
    this.fileId = fileIdOf(chunk);
    this.isProbe = read.isProbe;
    this.expectedBytes = read.isProbe ? 1 : chunk.isChunkManifest ? MiB : chunk.size;
    this.offset = read.length;
    this.copiesData = read.isPooled;
    this.#mostBytes = chunk.isChunkManifest ? MAX_MANIFEST_BYTES : longestAnswerFor(read.storedBytes ?? chunk.size);
  }

  onStart(head: DownloadHead): void {
    const { read, offset, server, fileId } = this;
    if (head.offset === 0) read.restart();
    else if (head.offset !== offset || head.checksum !== read.head?.checksum || head.gzipped !== read.head.gzipped)
      this.#cutOff(new ServerError('failed', `${server} resumed chunk ${fileId} with other bytes than were asked for`));
    if (this.isProbe && head.checksum === '') this.#cutOff(unverifiable(read.chunk));
    read.head = head;
  }

  onData(piece: Buffer): void {
    const { read } = this;
    const length = read.length + piece.length;
    const limit = read.chunk.isChunkManifest ? MAX_MANIFEST_BYTES : MAX_CHUNK_BYTES;
    if (length > limit) this.#cutOff(new BadBlobError(`it is above the limit of ${limit / MiB} MiB`));
    if (length > this.#mostBytes) {
      if (read.head?.checksum === '') this.#cutOff(unverifiable(read.chunk));
      const message = `the answer for chunk ${this.fileId} goes on past the chunk's ${read.chunk.size} bytes`;
      this.#cutOff(new OverlongError('failed', message));
    }
    read.append(piece);
  }

  /** Returns the blob after a successful request. */
  finish(side = 'source'): Blob | Promise<Blob> {
    const { read } = this;
    const { chunk, pieces, length, head } = read;
    // A complete download is not resumed: a later attempt starts again.
    read.head = undefined;
    const blob = { pieces, length, gzipped: head?.gzipped ?? false, checksum: head?.checksum ?? '' };
    if (read.isProbe) return blob;
    if (!read.needsVerifying(blob)) return withLengthChecked(blob, chunk);
    return verified(blob, chunk, `chunk ${this.fileId} on the ${side}`).then(
      (stored) => withLengthChecked(stored, chunk),
      (error: unknown) => {
        read.restart();
        throw error;
      },
    );
  }

  /** Rethrows. The bytes received so far are kept only if the next request can resume from them. */
  fail(error: unknown): never {
    // A server that refuses the range would refuse it for ever.
    const isRefused = error instanceof ServerError && error.fault === 'failed' && this.read.length === this.offset;
    if (this.#problem || isRefused) this.read.restart();
    throw error;
  }

  #cutOff(problem: Error): never {
    throw (this.#problem = problem);
  }
}

function withLengthChecked(blob: Blob, chunk: FileChunk): Blob {
  checkLength(blob, chunk);
  return blob;
}
