import { NO_BYTES } from '../../seaweed/wire.js';
import { KiB } from '../../support/bytes.js';
import { FolderFilter, type SkipsFolders } from '../folder-filter.js';
import { CorruptLogError, frameRecord, LogRecord, RecordDecoder } from './record-decoder.js';

/** Cheap tests that rule a record out without decoding it. */
export interface Criteria {
  /** Bytes that every event of interest contains. */
  readonly needle: Buffer | undefined;
  readonly skipsFolders?: SkipsFolders;
}

// With more than this to keep, the job's part of the log is dense, and filtering would only decode it twice.
const ALWAYS_KEPT_BYTES = 32 * KiB;
const MOST_KEPT_SHARE = 1 / 32;

/** Copies the wanted records out of a chunk as it arrives, so that a sparse log is read far ahead in little memory. */
export class RecordFilter {
  readonly #decoder: RecordDecoder;
  readonly #kept: Buffer[] = [];
  #keptBytes = 0;
  #keptNs = 0n;
  #seenBytes = 0;
  // The decoder's state after the last accepted piece. A refused piece may have moved the decoder further.
  #reachedNs = 0n;
  #unfinished = NO_BYTES;
  #hasRefused = false;

  constructor({ needle, skipsFolders }: Criteria) {
    this.#decoder = new RecordDecoder(needle, skipsFolders && new FolderFilter(skipsFolders));
  }

  /** Whether the needle alone removed most of every piece. */
  get isNeedleRare(): boolean {
    return !this.#hasRefused && this.#decoder.hasNeedle;
  }

  /** Refuses this piece, and all that follow, if it is corrupt or too many of its records are wanted. */
  take(piece: Buffer): boolean {
    const records = this.#hasRefused ? undefined : this.#decode(piece);
    this.#hasRefused = records === undefined;
    if (!records) return false;
    for (const record of records) this.#kept.push(frameRecord(record));
    this.#keptNs = records.at(-1)?.tsNs ?? this.#keptNs;
    this.#reachedNs = this.#decoder.lastTimeNs;
    this.#unfinished = this.#decoder.unfinished;
    this.#decoder.dropNeedleIfCommon();
    return true;
  }

  /** Replaces the accepted pieces: their wanted records, a watermark, and the start of an unfinished record. */
  result(): Buffer {
    const time = this.#reachedNs === this.#keptNs ? [] : [frameRecord(new LogRecord(this.#reachedNs))];
    return Buffer.concat([...this.#kept, ...time, this.#unfinished]);
  }

  #decode(piece: Buffer): LogRecord[] | undefined {
    try {
      const records = this.#decoder.push(piece);
      for (const { start, end } of records) this.#keptBytes += end - start;
      this.#seenBytes += piece.length;
      return this.#keptBytes <= ALWAYS_KEPT_BYTES + this.#seenBytes * MOST_KEPT_SHARE ? records : undefined;
    } catch (error) {
      if (error instanceof CorruptLogError) return undefined;
      throw error;
    }
  }
}
