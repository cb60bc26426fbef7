// Reads the log files that a subscription refers to, straight from the volume servers.
import { ChunkRead } from '../chunks/chunk-read.js';
import { ChunkUnavailableError } from '../chunks/chunk-reader.js';
import { fileIdOf } from '../chunks/file-id.js';
import type { FileChunk, LogFileChunkRef } from '../seaweed/generated/filer.js';
import { MiB } from '../support/bytes.js';
import { MinHeap } from '../support/min-heap.js';
import { formatTime, later, NS_PER_SECOND } from '../support/time.js';
import { type Fetcher, type Pieces, Prefetcher } from './prefetcher.js';
import { CorruptLogError, dataBytesOf, LogRecord, RecordDecoder } from './record-decoder.js';
import { sift } from './sift.js';
import { slowerFetcher } from './slower-fetchers.js';

export interface LogFileOptions {
  /** Bytes that every event of interest contains. */
  readonly needle: Buffer | undefined;
  /** Rejects with a ChunkUnavailableError only when that is final. */
  fetch(read: ChunkRead): Promise<Pieces>;
  onGap(reason: string): void;
}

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
  /** Holds the memory that its records point into. */
  read?: ChunkRead;
}

/** The files of one filer process, which follow one another in time. */
interface Sequence {
  readonly pieces: Piece[];
  next: number;
  /** The records of the chunk in hand, decoded a part at a time. */
  parts: Iterator<LogRecord[], undefined> | undefined;
  records: readonly LogRecord[];
  taken: number;
  /** The next record's time or, with none decoded, a time that it is not before. */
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

  /**
   * The run's records after `sinceNs` that were not given out before, merged by time, in batches.
   * A batch's bytes are valid until the next is asked for.
   */
  async *read(sinceNs: bigint): AsyncGenerator<LogRecord[]> {
    const pieces = this.#planned;
    this.#planned = [];
    this.#fetcher.expect(inOrderOfFlush(pieces));
    const heap = new MinHeap<Sequence>((a, b) => a.keyNs < b.keyNs);
    for (const sequence of sequencesOf(pieces)) heap.push(sequence);
    let batch: LogRecord[] = [];
    for (let sequence = heap.pop(); sequence; sequence = heap.pop()) {
      takeRun(sequence, sinceNs, heap.peek()?.keyNs, batch);
      const isUsedUp = sequence.taken === sequence.records.length;
      if (batch.length >= BATCH_RECORDS || (batch.length > 0 && isUsedUp)) {
        yield batch;
        // Chunks that are already here would otherwise keep the event loop from fetching the next.
        if (batch.length >= BATCH_RECORDS) await new Promise(setImmediate);
        batch = [];
      }
      if (!isUsedUp || advance(sequence) || (await this.#load(sequence))) heap.push(sequence);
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
      decoder: new RecordDecoder(),
      broken: false,
    };
    this.#files.set(label, file);
    return file;
  }

  async #fetch(piece: Piece): Promise<Pieces> {
    const { needle, fetch } = this.options;
    const read = new ChunkRead(piece.chunk, undefined, piece.chunk.size >= MiB);
    const pieces = await fetch(read);
    const sifted = needle && piece.startsWithRecord ? sift(pieces, needle) : undefined;
    if (sifted || pieces !== read.pieces) read.release();
    else piece.read = read;
    return sifted ? [sifted] : pieces;
  }

  /** Starts on the sequence's next chunk. False if it has none. */
  async #load(sequence: Sequence): Promise<boolean> {
    const finished = sequence.pieces[sequence.next - 1];
    const previous = finished?.file;
    const piece = sequence.pieces[sequence.next++];
    finished?.read?.release();
    delete finished?.read;
    sequence.parts = undefined;
    if (!piece) return false;
    const { file, chunk } = piece;
    if (previous && previous !== file && previous.decoder.isInsideRecord)
      this.#giveUp(previous, 'it ends inside a record');
    if (file.broken) this.#fetcher.skip(piece);
    else {
      try {
        sequence.parts = this.#decode(file, await this.#fetcher.take(piece));
      } catch (error) {
        if (!(error instanceof ChunkUnavailableError)) throw error;
        // Most chunks hold whole records, so what follows a lost one is still worth reading.
        if (endsWithRecord(chunk) && !file.decoder.isInsideRecord) this.#report(file, error.message);
        else this.#giveUp(file, error.message);
      }
    }
    return true;
  }

  *#decode(file: LogFile, parts: Pieces): Generator<LogRecord[], undefined> {
    const { decoder } = file;
    decoder.needle = this.options.needle;
    for (const bytes of parts) {
      const records: LogRecord[] = [];
      try {
        yield decoder.push(bytes, records);
      } catch (error) {
        if (!(error instanceof CorruptLogError)) throw error;
        yield records;
        return void this.#giveUp(file, error.message);
      }
      // Where most records hold the needle, the search costs more than it saves.
      if (dataBytesOf(records) * 2 > bytes.length) decoder.needle = undefined;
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

/** Moves records to the batch for as long as no other sequence has an earlier one. */
function takeRun(sequence: Sequence, sinceNs: bigint, othersNs: bigint | undefined, batch: LogRecord[]): void {
  const { records } = sequence;
  for (let record = records[sequence.taken]; record; record = records[++sequence.taken]) {
    sequence.keyNs = record.tsNs;
    if (batch.length >= BATCH_RECORDS || (othersNs !== undefined && record.tsNs > othersNs)) return;
    if (record.tsNs > sinceNs) batch.push(record);
  }
}

/** Decodes more of the chunk in hand. False at its end. */
function advance(sequence: Sequence): boolean {
  const records = sequence.parts?.next().value;
  sequence.records = records ?? [];
  sequence.taken = 0;
  return records !== undefined;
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
    const sequence = byFiler.get(filerId) ?? { pieces: [], next: 0, parts: undefined, records: [], taken: 0, keyNs };
    sequence.pieces.push(piece);
    byFiler.set(filerId, sequence);
  }
  return [...byFiler.values()];
}

function inOrderOfFlush(pieces: readonly Piece[]): Piece[] {
  const flushedAt = ({ file, chunk }: Piece): bigint => later(file.timeNs, chunk.modifiedTsNs);
  return pieces.toSorted((a, b) => Number(flushedAt(a) - flushedAt(b)));
}
