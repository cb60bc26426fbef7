// Merges the records of several filers' log chunks by time.
import MinHeap from 'tinyqueue';
import { compareNs } from '../../support/time.js';
import type { LogRecord } from './record-decoder.js';

export interface LogChunk {
  readonly file: { readonly filerId: string; readonly timeNs: bigint };
}

/** A chunk's records, decoded a part at a time. */
export type Parts = Iterator<readonly LogRecord[], undefined>;

export interface ChunkOpener<T> {
  /** Undefined for a chunk that cannot be read. `previous` is the same filer's chunk before it. */
  open(chunk: T, previous: T | undefined): Promise<Parts | undefined>;
  /** Called once no record points into the chunk's bytes any more. */
  close(chunk: T): void;
}

/** The chunks of one filer process, which follow one another in time. */
interface Sequence<T> {
  readonly chunks: T[];
  opened: number;
  parts: Parts | undefined;
  records: readonly LogRecord[];
  taken: number;
  /** The next record's time or, while none is decoded, a lower bound for it. */
  keyNs: bigint;
  isInHeap: boolean;
}

const BATCH_RECORDS = 1024;
const NO_LIMIT_NS = 2n ** 63n - 1n;

/**
 * A k-way merge with one sequence for each filer. A sequence waits in the heap under a lower bound for its next record,
 * and gives records only up to the next sequence's bound. So the order is right, and yet a chunk need not be opened
 * before the merge reaches its time.
 */
export class ChunkMerge<T extends LogChunk> {
  readonly #sequences = new Map<string, Sequence<T>>();
  readonly #heap = new MinHeap<Sequence<T>>([], (a, b) => compareNs(a.keyNs, b.keyNs));

  constructor(
    /** Only records after this time are returned. */
    readonly sinceNs: bigint,
    private readonly opener: ChunkOpener<T>,
  ) {}

  get unopened(): T[] {
    return [...this.#sequences.values()].flatMap(({ chunks, opened }) => chunks.slice(opened));
  }

  /** Each filer's chunks must be added in order. Returns false, and drops the chunk, if its file is out of order. */
  add(chunk: T): boolean {
    const { filerId, timeNs: keyNs } = chunk.file;
    let sequence = this.#sequences.get(filerId);
    sequence ??= { chunks: [], opened: 0, parts: undefined, records: [], taken: 0, keyNs, isInHeap: false };
    this.#sequences.set(filerId, sequence);
    if (keyNs < (sequence.chunks.at(-1)?.file.timeNs ?? keyNs)) return false;
    sequence.chunks.push(chunk);
    if (!sequence.isInHeap) this.#heap.push(sequence);
    sequence.isInHeap = true;
    return true;
  }

  /** The records up to a time, in batches. A batch's bytes are valid until the next is asked for. */
  async *read(upToNs = NO_LIMIT_NS): AsyncGenerator<LogRecord[]> {
    const heap = this.#heap;
    let batch: LogRecord[] = [];
    let sinceTurn = 0;
    for (let sequence = heap.peek(); sequence && sequence.keyNs <= upToNs; sequence = heap.peek()) {
      heap.pop();
      const othersNs = heap.peek()?.keyNs ?? upToNs;
      this.#takeRun(sequence, othersNs < upToNs ? othersNs : upToNs, batch);
      const isUsedUp = sequence.taken === sequence.records.length;
      if (batch.length >= BATCH_RECORDS || (batch.length > 0 && isUsedUp)) {
        yield batch;
        // Yields to the event loop, which could not fetch more while the merge works through prefetched chunks.
        sinceTurn += batch.length;
        if (sinceTurn >= BATCH_RECORDS) await new Promise(setImmediate);
        sinceTurn %= BATCH_RECORDS;
        batch = [];
      }
      sequence.isInHeap = !isUsedUp || decodeMore(sequence) || (await this.#openNext(sequence));
      if (sequence.isInHeap) heap.push(sequence);
    }
    if (batch.length > 0) yield batch;
  }

  #takeRun(sequence: Sequence<T>, upToNs: bigint, batch: LogRecord[]): void {
    const { records } = sequence;
    for (let record = records[sequence.taken]; record; record = records[++sequence.taken]) {
      sequence.keyNs = record.tsNs;
      if (batch.length >= BATCH_RECORDS || record.tsNs > upToNs) return;
      if (record.tsNs > this.sinceNs) batch.push(record);
    }
  }

  /** False if the sequence has no further chunk. */
  async #openNext(sequence: Sequence<T>): Promise<boolean> {
    const [previous, chunk] = [sequence.chunks[sequence.opened - 1], sequence.chunks[sequence.opened]];
    if (previous && sequence.parts) this.opener.close(previous);
    sequence.parts = undefined;
    if (!chunk) return false;
    sequence.opened++;
    sequence.parts = await this.opener.open(chunk, previous);
    return true;
  }
}

/** False at the end of the open chunk. */
function decodeMore<T>(sequence: Sequence<T>): boolean {
  const records = sequence.parts?.next().value;
  sequence.records = records ?? [];
  sequence.taken = 0;
  return records !== undefined;
}
