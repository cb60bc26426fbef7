// Reads the log files that a subscription refers to, straight from the volume servers.
import { ChunkRead } from '../chunks/chunk-read.js';
import { ChunkUnavailableError } from '../chunks/chunk-reader.js';
import { fileIdOf } from '../chunks/file-id.js';
import type { FileChunk, LogEntry, LogFileChunkRef } from '../seaweed/generated/filer.js';
import { MiB } from '../support/bytes.js';
import { MinHeap } from '../support/min-heap.js';
import { formatTime, later, NS_PER_SECOND } from '../support/time.js';
import { type Fetcher, type Pieces, Prefetcher } from './prefetcher.js';
import { CorruptLogError, RecordDecoder } from './record-decoder.js';
import { sift } from './sift.js';
import { slowerFetcher } from './slower-fetchers.js';

export interface LogFileOptions {
  /** Bytes that every event of interest contains. */
  readonly needle: Buffer | undefined;
  /** Rejects with a ChunkUnavailableError only when that is final. */
  fetch(read: ChunkRead): Promise<Pieces>;
  onGap(reason: string): void;
}

/** A record or, with no data, just the news that the log is read up to that time. */
export type LogRecord = Pick<LogEntry, 'tsNs'> & { readonly data: Uint8Array | undefined };

/** What is known of a file that may be referred to again, whole or as a suffix. */
interface LogFile {
  readonly label: string;
  readonly filerId: string;
  readonly timeNs: bigint;
  readonly seenChunks: Set<string>;
  readonly decoder: RecordDecoder;
  broken: boolean;
}

interface Piece {
  readonly file: LogFile;
  readonly chunk: FileChunk;
  /** False if it may begin with the rest of an earlier chunk's record. */
  readonly startsWithRecord: boolean;
}

/** The files of one filer process, which follow one another in time. */
interface Sequence {
  readonly pieces: Piece[];
  next: number;
  records: Iterator<LogRecord> | undefined;
  head: LogRecord | undefined;
  /** The head's time or, with no head, a time that the next record is not before. */
  keyNs: bigint;
}

const REMEMBER_FILES_NS = 600n * NS_PER_SECOND;
const BATCH_RECORDS = 1024;

export class LogFiles {
  readonly #files = new Map<string, LogFile>();

  readonly #fetcher: Fetcher<Piece>;
  /** Of the references that have come since the last `read`. */
  #planned: Piece[] = [];

  constructor(private readonly options: LogFileOptions) {
    const fetch = (piece: Piece): Promise<Pieces> => this.#fetch(piece);
    this.#fetcher = slowerFetcher(fetch) ?? new Prefetcher(fetch);
  }

  /**
   * Takes some references of a run, and starts on the first. Before a filer ends the run it reads its newest file
   * through, which can take seconds.
   */
  expect(references: readonly LogFileChunkRef[], sinceNs: bigint): void {
    const isFirst = this.#planned.length === 0;
    if (isFirst) this.#forgetFilesBefore(sinceNs - REMEMBER_FILES_NS);
    for (const reference of references) this.#plan(reference, sinceNs);
    if (isFirst) this.#fetcher.expect(inOrderOfFlush(this.#planned));
  }

  /** Fetches nothing more. */
  close(): void {
    this.#fetcher.expect([]);
  }

  /** The run's records after `sinceNs` that were not given out before, merged by time, in batches. */
  async *read(sinceNs: bigint): AsyncGenerator<LogRecord[]> {
    const pieces = this.#planned;
    this.#planned = [];
    this.#fetcher.expect(inOrderOfFlush(pieces));
    const heap = new MinHeap<Sequence>((a, b) => a.keyNs < b.keyNs);
    for (const sequence of sequencesOf(pieces)) heap.push(sequence);
    let batch: LogRecord[] = [];
    for (let sequence = heap.pop(); sequence; sequence = heap.pop()) {
      if (sequence.head && sequence.head.tsNs > sinceNs) batch.push(sequence.head);
      const step = sequence.records?.next();
      sequence.head = step && !step.done ? step.value : undefined;
      if (batch.length >= BATCH_RECORDS || (batch.length > 0 && !sequence.head)) {
        yield batch;
        batch = [];
      }
      if (sequence.head) sequence.keyNs = sequence.head.tsNs;
      else if (!(await this.#load(sequence))) continue;
      heap.push(sequence);
    }
  }

  #forgetFilesBefore(timeNs: bigint): void {
    for (const [key, file] of this.#files) if (file.timeNs < timeNs) this.#files.delete(key);
  }

  #plan(reference: LogFileChunkRef, sinceNs: bigint): void {
    const file = this.#fileOf(reference);
    const { isInsideRecord } = file.decoder;
    const chunks = reference.chunks.toSorted((a, b) => a.offset - b.offset);
    const unseen = chunks.filter((chunk) => !file.seenChunks.has(fileIdOf(chunk)));
    for (const chunk of unseen) file.seenChunks.add(fileIdOf(chunk));
    let startsWithRecord = !isInsideRecord && this.#planned.at(-1)?.file !== file;
    for (const chunk of isInsideRecord ? unseen : unseen.slice(countOlder(unseen, sinceNs))) {
      this.#planned.push({ file, chunk, startsWithRecord });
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
      decoder: new RecordDecoder(this.options.needle),
      broken: false,
    };
    this.#files.set(label, file);
    return file;
  }

  async #fetch({ chunk, startsWithRecord }: Piece): Promise<Pieces> {
    const { needle, fetch } = this.options;
    const read = new ChunkRead(chunk, undefined, chunk.size >= MiB);
    const pieces = await fetch(read);
    const sifted = needle && startsWithRecord ? sift(pieces, needle) : undefined;
    if (!sifted) return pieces;
    read.release();
    return [sifted];
  }

  /** Starts on the sequence's next chunk. False if it has none. */
  async #load(sequence: Sequence): Promise<boolean> {
    const previous = sequence.pieces[sequence.next - 1]?.file;
    const piece = sequence.pieces[sequence.next++];
    sequence.records = undefined;
    if (!piece) return false;
    const { file, chunk } = piece;
    if (previous && previous !== file && previous.decoder.isInsideRecord)
      this.#giveUp(previous, 'it ends inside a record');
    if (file.broken) this.#fetcher.skip(piece);
    else {
      try {
        sequence.records = this.#decode(file, await this.#fetcher.take(piece));
      } catch (error) {
        if (!(error instanceof ChunkUnavailableError)) throw error;
        // Most chunks hold whole records, so what follows a lost one is still worth reading.
        if (endsWithRecord(chunk) && !file.decoder.isInsideRecord) this.#report(file, error.message);
        else this.#giveUp(file, error.message);
      }
    }
    return true;
  }

  *#decode(file: LogFile, parts: Pieces): Generator<LogRecord> {
    try {
      for (const bytes of parts) yield* file.decoder.push(bytes);
      yield { tsNs: file.decoder.lastTimeNs, data: undefined };
    } catch (error) {
      if (!(error instanceof CorruptLogError)) throw error;
      this.#giveUp(file, error.message);
    }
  }

  #giveUp(file: LogFile, reason: string): void {
    if (!file.broken) this.#report(file, reason);
    file.broken = true;
  }

  #report(file: LogFile, reason: string): void {
    this.options.onGap(`the log file for ${file.label} cannot be read: ${reason}`);
  }
}

/** A filer cuts inside a record only when a chunk reaches its size limit, which is a whole number of MiB. */
function endsWithRecord(chunk: FileChunk): boolean {
  return chunk.size % MiB !== 0;
}

/** How many of the first chunks were written before `sinceNs`, and so hold nothing new. */
function countOlder(chunks: readonly FileChunk[], sinceNs: bigint): number {
  let count = 0;
  for (const [index, chunk] of chunks.entries()) {
    if (chunk.modifiedTsNs === 0n || chunk.modifiedTsNs > sinceNs) break;
    if (endsWithRecord(chunk)) count = index + 1;
  }
  return count;
}

function sequencesOf(pieces: readonly Piece[]): Sequence[] {
  const byFiler = new Map<string, Sequence>();
  for (const piece of pieces.toSorted((a, b) => Number(a.file.timeNs - b.file.timeNs))) {
    const { filerId, timeNs: keyNs } = piece.file;
    const sequence = byFiler.get(filerId) ?? { pieces: [], next: 0, records: undefined, head: undefined, keyNs };
    sequence.pieces.push(piece);
    byFiler.set(filerId, sequence);
  }
  return [...byFiler.values()];
}

function inOrderOfFlush(pieces: readonly Piece[]): Piece[] {
  const flushedAt = ({ file, chunk }: Piece): bigint => later(file.timeNs, chunk.modifiedTsNs);
  return pieces.toSorted((a, b) => Number(flushedAt(a) - flushedAt(b)));
}
