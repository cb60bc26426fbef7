// Reads the log files that a subscription refers to, straight from the volume servers.
import { ChunkUnavailableError } from '../chunks/chunk-reader.js';
import { fileIdOf } from '../chunks/file-id.js';
import type { FileChunk, LogEntry, LogFileChunkRef } from '../seaweed/generated/filer.js';
import { MiB } from '../support/bytes.js';
import { MinHeap } from '../support/min-heap.js';
import { formatTime, later, NS_PER_SECOND } from '../support/time.js';
import { Prefetcher } from './prefetcher.js';
import { CorruptLogError, RecordDecoder } from './record-decoder.js';

type ChunkBytes = readonly Buffer[];

export interface LogFileOptions {
  /** Bytes that every event of interest contains. */
  readonly needle: Buffer | undefined;
  /** Rejects with a ChunkUnavailableError only when that is final. */
  fetch(chunk: FileChunk): Promise<ChunkBytes>;
  onGap(reason: string): void;
}

/** A record or, with no data, just the news that the log is read up to that time. */
export type LogRecord = Pick<LogEntry, 'tsNs'> & { readonly data: Uint8Array | undefined };

/** What is known of a file that may be referred to again, whole or as a suffix. */
interface LogFile {
  readonly label: string;
  readonly timeNs: bigint;
  readonly seenChunks: Set<string>;
  readonly decoder: RecordDecoder;
  broken: boolean;
}

interface Piece {
  readonly file: LogFile;
  readonly chunk: FileChunk;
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

  constructor(private readonly options: LogFileOptions) {}

  /** The records after `sinceNs` that were not given out before, merged by time, in batches. */
  async *read(references: readonly LogFileChunkRef[], sinceNs: bigint): AsyncGenerator<LogRecord[]> {
    const sequences = this.#plan(references, sinceNs);
    const fetcher = this.#prefetcher(sequences);
    const heap = new MinHeap<Sequence>((a, b) => a.keyNs < b.keyNs);
    for (const sequence of sequences) heap.push(sequence);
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
      else if (!(await this.#load(sequence, fetcher))) continue;
      heap.push(sequence);
    }
  }

  #plan(references: readonly LogFileChunkRef[], sinceNs: bigint): Sequence[] {
    for (const [key, file] of this.#files) if (file.timeNs < sinceNs - REMEMBER_FILES_NS) this.#files.delete(key);
    const byFiler = new Map<string, Piece[]>();
    for (const reference of references.toSorted((a, b) => Number(a.fileTsNs - b.fileTsNs))) {
      const file = this.#fileOf(reference);
      const chunks = reference.chunks.toSorted((a, b) => a.offset - b.offset);
      const unseen = chunks.filter((chunk) => !file.seenChunks.has(fileIdOf(chunk)));
      for (const chunk of unseen) file.seenChunks.add(fileIdOf(chunk));
      const needed = file.decoder.isInsideRecord ? unseen : unseen.slice(countOlder(unseen, sinceNs));
      const pieces = byFiler.get(reference.filerId) ?? [];
      for (const chunk of needed) pieces.push({ file, chunk });
      if (pieces.length > 0) byFiler.set(reference.filerId, pieces);
    }
    return [...byFiler.values()].map((pieces) => ({
      pieces,
      next: 0,
      records: undefined,
      head: undefined,
      keyNs: (pieces[0] as Piece).file.timeNs,
    }));
  }

  #fileOf({ filerId, fileTsNs }: LogFileChunkRef): LogFile {
    const label = `${formatTime(fileTsNs).slice(0, 16)} of filer ${filerId}`;
    const file = this.#files.get(label) ?? {
      label,
      timeNs: fileTsNs,
      seenChunks: new Set(),
      decoder: new RecordDecoder(this.options.needle),
      broken: false,
    };
    this.#files.set(label, file);
    return file;
  }

  #prefetcher(sequences: readonly Sequence[]): Pick<Prefetcher<ChunkBytes>, 'take' | 'skip'> {
    const prefetcher = (pieces: readonly Piece[]): Prefetcher<ChunkBytes> =>
      new Prefetcher(
        pieces.map(({ chunk }) => chunk),
        this.options.fetch,
      );
    // The benchmark turns reading ahead off, in whole or in part, to measure what it is worth.
    const mode = process.env.WEEDSYNC_LOG_READ;
    if (mode === 'sequential') return prefetcher([]);
    if (mode === 'parallel') return inStep(sequences, this.options.fetch);
    const pieces = sequences.flatMap((sequence) => sequence.pieces);
    const flushedAt = ({ file, chunk }: Piece): bigint => later(file.timeNs, chunk.modifiedTsNs);
    return prefetcher(pieces.sort((a, b) => Number(flushedAt(a) - flushedAt(b))));
  }

  /** Starts on the sequence's next chunk. False if it has none. */
  async #load(sequence: Sequence, fetcher: Pick<Prefetcher<ChunkBytes>, 'take' | 'skip'>): Promise<boolean> {
    const previous = sequence.pieces[sequence.next - 1]?.file;
    const piece = sequence.pieces[sequence.next++];
    sequence.records = undefined;
    if (!piece) return false;
    const { file, chunk } = piece;
    if (previous && previous !== file && previous.decoder.isInsideRecord)
      this.#giveUp(previous, 'it ends inside a record');
    if (file.broken) fetcher.skip(chunk);
    else {
      try {
        sequence.records = this.#decode(file, await fetcher.take(chunk));
      } catch (error) {
        if (!(error instanceof ChunkUnavailableError)) throw error;
        // Most chunks hold whole records, so what follows a lost one is still worth reading.
        if (endsWithRecord(chunk) && !file.decoder.isInsideRecord) this.#report(file, error.message);
        else this.#giveUp(file, error.message);
      }
    }
    return true;
  }

  *#decode(file: LogFile, parts: ChunkBytes): Generator<LogRecord> {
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

/** Fetches one chunk of every filer at once, and nothing more until one of those is used up. */
function inStep(
  sequences: readonly Sequence[],
  fetch: (chunk: FileChunk) => Promise<ChunkBytes>,
): Pick<Prefetcher<ChunkBytes>, 'take' | 'skip'> {
  const started = new Map<FileChunk, Promise<ChunkBytes>>();
  return {
    skip: (chunk) => void started.delete(chunk),
    take(chunk) {
      const result = started.get(chunk);
      started.delete(chunk);
      if (result) return result;
      for (const { pieces, next } of sequences) {
        const other = pieces[next]?.chunk;
        if (!other || started.has(other) || pieces[next - 1]?.chunk === chunk) continue;
        const fetched = fetch(other);
        fetched.catch(() => {});
        started.set(other, fetched);
      }
      return fetch(chunk);
    },
  };
}
