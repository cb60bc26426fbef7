// Gives a backlog of log chunks to other threads, while few of their records are the job's.
import { fileIdOf, volumeOf } from '../../seaweed/chunks/file-id.js';
import { FileChunk } from '../../seaweed/generated/filer.js';
import { isCurrent, type PortableAccess } from '../../seaweed/network/portable-access.js';
import { asBuffer } from '../../seaweed/wire.js';
import { MiB } from '../../support/bytes.js';
import { ThreadPool } from '../../support/threads/pool.js';
import type { LogSource } from '../log-source.js';
import type { Sifted, SiftOrder } from './sift.js';

/** A busy filer's chunks have 8 MiB, and the main thread sifts this many while another starts. */
const BACKLOG_CHUNKS = 6;
const SMALLEST_BYTES = MiB;

export class Sifter {
  /** Whether the last large chunk could be sifted. One that cannot is fetched a second time, by the main thread. */
  #isSparse = false;
  readonly #threads: ThreadPool<PortableAccess, SiftOrder, Sifted | undefined>;
  #turn = 0;

  constructor(private readonly log: LogSource) {
    const setup = (): PortableAccess | undefined => log.source.transport.portable?.();
    this.#threads = new ThreadPool({
      program: 'sift-worker.cjs',
      work: 'the log',
      threads: log.threads,
      backlog: BACKLOG_CHUNKS,
      ordersATurn: 1,
      reporter: log.reporter,
      setup,
      isCurrent: (access) => isCurrent(access, setup()),
    });
  }

  /** Gives the records that hold the needle. Undefined, at once or in the end, if the chunk is left to the caller. */
  sift(chunk: FileChunk, needle: Buffer): Promise<Buffer | undefined> | undefined {
    const { source, sourceChunks, progress } = this.log;
    if (!this.#isSparse || chunk.size < SMALLEST_BYTES) return undefined;
    const servers = sourceChunks.locations.known(volumeOf(fileIdOf(chunk)));
    const order = servers && {
      chunk: Uint8Array.from(FileChunk.encode(chunk)),
      server: servers[this.#turn++ % servers.length] as string,
      filer: source.filer.address,
      readDeleted: sourceChunks.readDeleted,
      needle: Uint8Array.from(needle),
    };
    const answer = order && this.#threads.next()?.ask(order);
    return answer?.then((sifted) => {
      this.note(chunk, sifted !== undefined);
      progress.logBytesRead += sifted?.bytesRead ?? 0;
      return sifted && asBuffer(sifted.records);
    });
  }

  /** Takes the outcome of an attempt to sift. */
  note(chunk: FileChunk, wasSifted: boolean): void {
    if (chunk.size >= SMALLEST_BYTES) this.#isSparse = wasSifted;
  }

  close(): void {
    this.#threads.close();
  }
}
