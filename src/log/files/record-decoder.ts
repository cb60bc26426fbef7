import { messageOf } from '../../support/errors.js';
import { LogEntry } from '../../seaweed/generated/filer.js';
import { aim, NO_BYTES, skipDelimited, readBigint, readerOf, readSmall, skipField } from '../../seaweed/wire.js';
import { KiB, MiB } from '../../support/bytes.js';
import type { FolderFilter } from '../folder-filter.js';

/** An event contains two entries. The largest seen, with 10,000 chunks or big inline content, are a few MiB. */
export const MAX_RECORD_BYTES = 256 * MiB;
const SIZE_BYTES = 4;
/** So much must match before the needle counts as common: a few matches in a row say nothing about the rest. */
const LEAST_COMMON_BYTES = 32 * KiB;
const TAG = { time: 8, data: 26 } as const;

/** The data is a span of `buffer`, because creating a view would be a good share of an event's cost. */
export class LogRecord {
  /** A record without data is a watermark: the log is read up to its time. */
  constructor(
    readonly tsNs: bigint,
    readonly buffer: Uint8Array = NO_BYTES,
    readonly start = 0,
    readonly end = 0,
  ) {}

  get data(): Uint8Array {
    return this.buffer.subarray(this.start, this.end);
  }
}

const reader = readerOf(NO_BYTES);

export class CorruptLogError extends Error {}

/**
 * Cuts one log file into records: a 4-byte big-endian size, then a LogEntry. The file may be fed in pieces that end
 * anywhere. Records that lack the bytes of `needle`, or that `folderFilter` rejects, are skipped without being decoded.
 */
export class RecordDecoder {
  /** The time of the last complete record, even if it was skipped. */
  lastTimeNs = 0n;
  /** Collects a record that spans two pieces or, while its size is incomplete too, just the size. */
  #partial = NO_BYTES as Buffer;
  #partialBytes = 0;
  /** Both counts start at `searchFor`. */
  #searchedBytes = 0;
  #matchedBytes = 0;

  constructor(
    private needle?: Buffer,
    private readonly folderFilter?: FolderFilter,
  ) {}

  get hasNeedle(): boolean {
    return this.needle !== undefined;
  }

  /** The start of the record that the last piece ended in. */
  get unfinished(): Buffer {
    return this.#partial.subarray(0, this.#partialBytes);
  }

  searchFor(needle: Buffer | undefined): void {
    this.needle = needle;
    this.#searchedBytes = this.#matchedBytes = 0;
  }

  /** Where most records contain the needle, the search costs more than it saves. */
  dropNeedleIfCommon(): void {
    if (this.#matchedBytes > Math.max(LEAST_COMMON_BYTES, this.#searchedBytes / 2)) this.needle = undefined;
  }

  get isInsideRecord(): boolean {
    return this.#partialBytes > 0;
  }

  /** Appends to `records`, which point into `piece`. If a corrupt record throws, the earlier ones are in the list. */
  push(piece: Buffer, records: LogRecord[] = []): LogRecord[] {
    let rest = piece;
    // Only the record that crosses the cut is copied.
    while (this.isInsideRecord && rest.length > 0) {
      const copied = rest.copy(this.#partial, this.#partialBytes);
      rest = rest.subarray(copied);
      this.#partialBytes += copied;
      if (this.#partialBytes < this.#partial.length) break;
      const completed = this.#partial;
      [this.#partial, this.#partialBytes] = [NO_BYTES as Buffer, 0];
      // If this was only a size, splitting it starts a partial record with room for the body.
      this.#split(completed, records);
    }
    this.#split(rest, records);
    return records;
  }

  #split(bytes: Buffer, records: LogRecord[]): void {
    let start = 0;
    let skippedAt = -1;
    let match = this.#search(bytes, 0);
    while (start + SIZE_BYTES <= bytes.length) {
      const end = start + recordBytes(bytes, start);
      if (end > bytes.length) break;
      const record = match < end ? this.#decode(bytes, start, end, this.folderFilter) : undefined;
      if (record) records.push(record);
      skippedAt = record ? -1 : start;
      if (match < end) {
        this.#matchedBytes += end - start;
        match = this.#search(bytes, end);
      }
      start = end;
    }
    this.#searchedBytes += start;
    if (skippedAt >= 0) this.#decode(bytes, skippedAt, start, undefined);
    if (start < bytes.length) this.#beginPartial(bytes.subarray(start));
  }

  #search(bytes: Buffer, from: number): number {
    const index = this.needle ? bytes.indexOf(this.needle, from) : from;
    return index < 0 ? Infinity : index;
  }

  #decode(bytes: Buffer, start: number, end: number, folderFilter: FolderFilter | undefined): LogRecord | undefined {
    let timeAt = -1;
    let dataStart = 0;
    let dataEnd = 0;
    let tsNs: bigint;
    try {
      for (aim(reader, bytes, start + SIZE_BYTES, end); reader.pos < end;) {
        const tag = readSmall(reader);
        if (tag === TAG.time) timeAt = reader.pos;
        if (tag === TAG.data) {
          dataStart = skipDelimited(reader);
          dataEnd = reader.pos;
        } else skipField(reader, tag);
      }
      if (timeAt >= 0 && folderFilter?.skips(bytes, dataStart, dataEnd)) return undefined;
      tsNs = timeAt < 0 ? 0n : readBigint(aim(reader, bytes, timeAt, end), true);
    } catch (error) {
      throw new CorruptLogError(`a record cannot be decoded: ${messageOf(error)}`);
    }
    if (tsNs <= 0n) throw new CorruptLogError('a record has no time');
    this.lastTimeNs = tsNs;
    return new LogRecord(tsNs, bytes, dataStart, dataEnd);
  }

  /** Copies the bytes, because the piece's memory may be reused before the record is complete. */
  #beginPartial(bytes: Buffer): void {
    this.#partial = Buffer.allocUnsafe(bytes.length < SIZE_BYTES ? SIZE_BYTES : recordBytes(bytes, 0));
    this.#partialBytes = bytes.copy(this.#partial);
  }
}

export function frameRecord({ tsNs, data }: LogRecord): Buffer {
  const body = LogEntry.encode(LogEntry.create({ tsNs, data }));
  const size = Buffer.allocUnsafe(SIZE_BYTES);
  size.writeUInt32BE(body.length);
  return Buffer.concat([size, body]);
}

function recordBytes(bytes: Buffer, start: number): number {
  const size = bytes.readUInt32BE(start);
  if (size === 0) throw new CorruptLogError('a record is empty');
  if (size > MAX_RECORD_BYTES) {
    throw new CorruptLogError(`a record claims ${size} bytes, above the limit of ${MAX_RECORD_BYTES / MiB} MiB`);
  }
  return SIZE_BYTES + size;
}
