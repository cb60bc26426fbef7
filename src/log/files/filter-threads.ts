// Hands a backlog of log chunks to worker threads, as long as few of their records concern the job.
import { fileIdOf, volumeOf } from '../../seaweed/chunks/file-id.js';
import { FileChunk } from '../../seaweed/generated/filer.js';
import { isCurrent, type PortableAccess } from '../../seaweed/network/portable-access.js';
import { asBuffer } from '../../seaweed/wire.js';
import { MiB } from '../../support/bytes.js';
import { ThreadPool } from '../../support/threads/pool.js';
import type { LogSource } from '../log-source.js';
import type { FilteredChunk, FilterOrder } from './filter-chunk.js';

/** A busy filer's chunks have 8 MiB, and the main thread filters this many in the time that a worker needs to start. */
const BACKLOG_CHUNKS = 6;
const SMALLEST_BYTES = MiB;

export class FilterThreads {
  /** Whether the last large chunk had few wanted records. A dense one is fetched twice if a worker tries it first. */
  #isSparse = false;
  readonly #threads: ThreadPool<PortableAccess, FilterOrder, FilteredChunk | undefined>;
  #turn = 0;

  constructor(private readonly log: LogSource) {
    const setup = (): PortableAccess | undefined => log.source.transport.portable?.();
    this.#threads = new ThreadPool({
      program: 'filter-worker.cjs',
      work: 'the log',
      threads: log.threads,
      backlog: BACKLOG_CHUNKS,
      ordersATurn: 1,
      reporter: log.reporter,
      setup,
      isCurrent: (access) => isCurrent(access, setup()),
    });
  }

  /** The records that contain the needle. Undefined, at once or later, if the caller must read the chunk itself. */
  filter(chunk: FileChunk, needle: Buffer): Promise<Buffer | undefined> | undefined {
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
    return answer?.then((filtered) => {
      this.note(chunk, filtered !== undefined);
      progress.logBytesRead += filtered?.bytesRead ?? 0;
      return filtered && asBuffer(filtered.records);
    });
  }

  note(chunk: FileChunk, wasSparse: boolean): void {
    if (chunk.size >= SMALLEST_BYTES) this.#isSparse = wasSparse;
  }

  close(): void {
    this.#threads.close();
  }
}
