import { messageOf } from '../../support/errors.js';
import { LogEntry } from '../../seaweed/generated/filer.js';
import { aim, NO_BYTES, passOver, readBigint, readerOf } from '../../seaweed/wire.js';
import { MiB } from '../../support/bytes.js';

/** An event holds two whole entries. The largest seen, with 10,000 chunks or big inline content, are a few MiB. */
export const MAX_RECORD_BYTES = 256 * MiB;
const SIZE_BYTES = 4;
const TAG = { time: 8, data: 26 } as const;

/** Its data is given as a span, because a view of the buffer would be a good share of an event's cost. */
export class LogRecord {
  /** With no data, it is just the news that the log is read up to that time. */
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
 * Cuts one log file into records: a 4-byte big-endian size, then a LogEntry. The file may be fed in pieces
 * that end anywhere. With a `needle`, records that lack those bytes are passed over without being decoded.
 */
export class RecordDecoder {
  /** The time of the last whole record, whether or not it was given out. */
  lastTimeNs = 0n;
  #partial: Buffer[] = [];
  #partialBytes = 0;

  constructor(public needle?: Buffer) {}

  get isInsideRecord(): boolean {
    return this.#partialBytes > 0;
  }

  /** Adds to `records`, where those before a corrupt one are left if it throws. They point into `piece`. */
  push(piece: Buffer, records: LogRecord[] = []): LogRecord[] {
    let rest = piece;
    // Only the record that crosses the cut is copied.
    while (this.isInsideRecord && rest.length > 0) {
      const wanted = this.#partialTotal() - this.#partialBytes;
      this.#keep(rest.subarray(0, wanted));
      rest = rest.subarray(wanted);
      if (this.#partialBytes < SIZE_BYTES || this.#partialBytes < this.#partialTotal()) continue;
      const record = Buffer.concat(this.#partial);
      this.#partial = [];
      this.#partialBytes = 0;
      this.#split(record, records);
    }
    this.#split(rest, records);
    return records;
  }

  #split(bytes: Buffer, records: LogRecord[]): void {
    let start = 0;
    let passedOver = -1;
    let match = this.#search(bytes, 0);
    while (start + SIZE_BYTES <= bytes.length) {
      const end = start + recordBytes(bytes, start);
      if (end > bytes.length) break;
      passedOver = match < end ? -1 : start;
      if (match < end) {
        records.push(this.#decode(bytes, start, end));
        match = this.#search(bytes, end);
      }
      start = end;
    }
    if (passedOver >= 0) this.#decode(bytes, passedOver, start);
    if (start < bytes.length) this.#keep(bytes.subarray(start));
  }

  #search(bytes: Buffer, from: number): number {
    const index = this.needle ? bytes.indexOf(this.needle, from) : from;
    return index < 0 ? Infinity : index;
  }

  #decode(bytes: Buffer, start: number, end: number): LogRecord {
    let tsNs = 0n;
    let dataStart = 0;
    let dataEnd = 0;
    try {
      for (aim(reader, bytes, start + SIZE_BYTES, end); reader.pos < end;) {
        const tag = reader.uint32();
        if (tag === TAG.time) tsNs = readBigint(reader, true);
        else if (tag === TAG.data) {
          dataStart = passOver(reader);
          dataEnd = reader.pos;
        } else reader.skipType(tag & 7);
      }
    } catch (error) {
      throw new CorruptLogError(`a record cannot be decoded: ${messageOf(error)}`);
    }
    if (tsNs <= 0n) throw new CorruptLogError('a record has no time');
    this.lastTimeNs = tsNs;
    return new LogRecord(tsNs, bytes, dataStart, dataEnd);
  }

  #keep(bytes: Buffer): void {
    // A copy, because the piece's memory may be used again before the record is whole.
    this.#partial.push(Buffer.from(bytes));
    this.#partialBytes += bytes.length;
  }

  /** The length of the unfinished record, or just of its size while that is unfinished too. */
  #partialTotal(): number {
    return this.#partialBytes < SIZE_BYTES ? SIZE_BYTES : recordBytes(Buffer.concat(this.#partial, SIZE_BYTES), 0);
  }
}

export function frameRecord({ tsNs, data }: LogRecord): Buffer {
  const body = LogEntry.encode(LogEntry.create({ tsNs, data }));
  const size = Buffer.allocUnsafe(SIZE_BYTES);
  size.writeUInt32BE(body.length);
  return Buffer.concat([size, body]);
}

export function dataBytesOf(records: readonly LogRecord[]): number {
  return records.reduce((bytes, { start, end }) => bytes + end - start, 0);
}

function recordBytes(bytes: Buffer, start: number): number {
  const size = bytes.readUInt32BE(start);
  if (size === 0) throw new CorruptLogError('a record is empty');
  if (size > MAX_RECORD_BYTES) {
    throw new CorruptLogError(`a record claims ${size} bytes, above the limit of ${MAX_RECORD_BYTES / MiB} MiB`);
  }
  return SIZE_BYTES + size;
}
