// Reads the log files that a subscription refers to, straight from the volume servers.
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import type { FileChunk, LogFileChunkRef } from '../../seaweed/generated/filer.js';
import { KiB, MiB } from '../../support/bytes.js';
import { formatTime, later, NS_PER_SECOND } from '../../support/time.js';
import { ChunkMerge, type Parts } from './chunk-merge.js';
import { LogChunkRead } from './log-chunk-read.js';
import { type Pieces, Prefetcher } from './prefetcher.js';
import { CorruptLogError, LogRecord, RecordDecoder } from './record-decoder.js';
import type { Criteria } from './record-filter.js';
import type { FilterThreads } from './filter-threads.js';

export interface LogFileOptions extends Criteria {
  readonly filterThreads: FilterThreads;
  /** Rejects with a ChunkUnavailableError only when that is final. */
  fetch(read: LogChunkRead): Promise<Pieces>;
  onGap(reason: string): void;
}

/** What is known of a log file. A later reference may name the file again, with all its chunks or only the last. */
interface LogFile {
  readonly label: string;
  readonly filerId: string;
  readonly timeNs: bigint;
  readonly seenChunks: Set<string>;
  readonly decoder: RecordDecoder;
  broken: boolean;
}

interface PlannedChunk {
  readonly file: LogFile;
  readonly chunk: FileChunk;
  /** False if the chunk may begin with the rest of an earlier chunk's record. */
  readonly startsWithRecord: boolean;
  /** Owns the memory that the chunk's records point into. */
  read?: LogChunkRead;
}

/** The references between two other messages. A filer sends them oldest first. */
interface ReferenceRun {
  readonly merge: ChunkMerge<PlannedChunk>;
  lastPlanned: LogFile | undefined;
  /** The time of the newest file so far. A file contains no event from before its time. */
  newestNs: bigint;
}

/** Decoded at a time: so little that the bytes are still in the CPU's cache when their events are scanned. */
const SLICE_BYTES = 64 * KiB;
const REMEMBER_FILES_NS = 600n * NS_PER_SECOND;

export class LogFiles {
  readonly #files = new Map<string, LogFile>();
  readonly #fetcher = new Prefetcher((planned: PlannedChunk) => this.#fetch(planned));
  #run: ReferenceRun | undefined;

  constructor(private readonly options: LogFileOptions) {}

  /** Adds references to the current run. The first ones start the prefetch. */
  expect(references: readonly LogFileChunkRef[], sinceNs: bigint): void {
    const isFirst = !this.#run;
    const run = (this.#run ??= this.#beginRun(sinceNs));
    for (const reference of references.toSorted((a, b) => Number(a.fileTsNs - b.fileTsNs))) this.#plan(reference, run);
    if (isFirst) this.#fetcher.expect(inOrderOfFlush(run.merge.unopened));
  }

  /** Fetches nothing more. */
  close(): void {
    this.#fetcher.expect([]);
    this.options.filterThreads.close();
  }

  /**
   * The run's records that were not returned before, merged by time, in batches. While the run is incomplete, reading
   * stops before its newest file: references arrive oldest first, so a further one cannot add an earlier record.
   */
  async *read(isComplete: boolean): AsyncGenerator<LogRecord[]> {
    const run = this.#run;
    if (!run) return;
    if (isComplete) this.#run = undefined;
    this.#fetcher.expect(inOrderOfFlush(run.merge.unopened));
    yield* run.merge.read(isComplete ? undefined : run.newestNs - 1n);
  }

  #beginRun(sinceNs: bigint): ReferenceRun {
    for (const [key, file] of this.#files) if (file.timeNs < sinceNs - REMEMBER_FILES_NS) this.#files.delete(key);
    const merge = new ChunkMerge<PlannedChunk>(sinceNs, {
      open: (planned, previous) => this.#open(planned, previous?.file),
      close(planned) {
        planned.read?.release();
        planned.read = undefined;
      },
    });
    return { merge, lastPlanned: undefined, newestNs: 0n };
  }

  #plan(reference: LogFileChunkRef, run: ReferenceRun): void {
    const file = this.#fileOf(reference);
    run.newestNs = later(run.newestNs, file.timeNs);
    const { isInsideRecord } = file.decoder;
    const chunks = reference.chunks.toSorted((a, b) => a.offset - b.offset);
    const unseen = chunks.filter((chunk) => !file.seenChunks.has(fileIdOf(chunk)));
    for (const chunk of unseen) file.seenChunks.add(fileIdOf(chunk));
    let startsWithRecord = !isInsideRecord && run.lastPlanned !== file;
    for (const chunk of isInsideRecord ? unseen : unseen.slice(countOlder(unseen, run.merge.sinceNs))) {
      const isInOrder = run.merge.add({ file, chunk, startsWithRecord });
      if (!isInOrder) this.#giveUp(file, 'it was named after a newer one');
      run.lastPlanned = file;
      startsWithRecord = endsWithRecord(chunk);
    }
  }

  #fileOf({ filerId, fileTsNs }: LogFileChunkRef): LogFile {
    const label = `${formatTime(fileTsNs).slice(0, 16)} of filer ${filerId}`;
    const file = this.#files.get(label) ?? {
      label,
      filerId,
      timeNs: fileTsNs,
      seenChunks: new Set(),
      decoder: new RecordDecoder(),
      broken: false,
    };
    this.#files.set(label, file);
    return file;
  }

  async #fetch(planned: PlannedChunk): Promise<Pieces> {
    const { filterThreads, fetch } = this.options;
    const criteria = planned.startsWithRecord && endsWithRecord(planned.chunk) ? this.options : undefined;
    const filtering = criteria?.needle && filterThreads.filter(planned.chunk, criteria.needle);
    const filtered = filtering && (await filtering);
    if (filtered) return [filtered];
    const read = new LogChunkRead(planned.chunk, criteria);
    const pieces = await fetch(read);
    planned.read = read;
    filterThreads.note(planned.chunk, read.isNeedleRare);
    return pieces;
  }

  async #open(planned: PlannedChunk, previous: LogFile | undefined): Promise<Parts | undefined> {
    const { file, chunk } = planned;
    if (previous && previous !== file && previous.decoder.isInsideRecord)
      this.#giveUp(previous, 'it ends inside a record');
    if (file.broken) return void this.#fetcher.skip(planned);
    try {
      return this.#decode(file, await this.#fetcher.take(planned));
    } catch (error) {
      if (!(error instanceof ChunkUnavailableError)) throw error;
      // Most chunks end at a record boundary, so the chunks after a lost one are still worth reading.
      if (endsWithRecord(chunk) && !file.decoder.isInsideRecord) this.#report(file, error.message);
      else this.#giveUp(file, error.message);
      return undefined;
    }
  }

  *#decode(file: LogFile, parts: Pieces): Generator<LogRecord[], undefined> {
    const { decoder } = file;
    decoder.searchFor(this.options.needle);
    for (const bytes of parts.flatMap(slicesOf)) {
      const records: LogRecord[] = [];
      try {
        yield decoder.push(bytes, records);
      } catch (error) {
        if (!(error instanceof CorruptLogError)) throw error;
        yield records;
        return void this.#giveUp(file, error.message);
      }
      decoder.dropNeedleIfCommon();
    }
    yield [new LogRecord(decoder.lastTimeNs)];
  }

  #giveUp(file: LogFile, reason: string): void {
    if (!file.broken) this.#report(file, reason);
    file.broken = true;
  }

  #report(file: LogFile, reason: string): void {
    this.options.onGap(`the log file for ${file.label} cannot be read: ${reason}`);
  }
}

function slicesOf(bytes: Buffer): Buffer[] {
  const slice = (_: unknown, index: number): Buffer => bytes.subarray(index * SLICE_BYTES, (index + 1) * SLICE_BYTES);
  return Array.from({ length: Math.ceil(bytes.length / SLICE_BYTES) }, slice);
}

/** A filer cuts inside a record only when a chunk reaches its size limit, which is a whole number of MiB. */
function endsWithRecord(chunk: FileChunk): boolean {
  return chunk.size % MiB !== 0;
}

/** How many leading chunks were written before `sinceNs`, and so contain nothing new. */
function countOlder(chunks: readonly FileChunk[], sinceNs: bigint): number {
  let count = 0;
  for (const [index, chunk] of chunks.entries()) {
    if (chunk.modifiedTsNs === 0n || chunk.modifiedTsNs > sinceNs) break;
    if (endsWithRecord(chunk)) count = index + 1;
  }
  return count;
}

function inOrderOfFlush(chunks: readonly PlannedChunk[]): PlannedChunk[] {
  const flushedAt = ({ file, chunk }: PlannedChunk): bigint => later(file.timeNs, chunk.modifiedTsNs);
  return chunks.toSorted((a, b) => Number(flushedAt(a) - flushedAt(b)));
}
