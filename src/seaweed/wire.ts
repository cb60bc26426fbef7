// What the generated message code builds on.
import { endianness } from 'node:os';
import protobuf from 'protobufjs/minimal.js';

export type Reader = protobuf.Reader;
export type Writer = protobuf.Writer;

export const NO_BYTES: Uint8Array = Buffer.alloc(0);

/** The writer is reused, so that it need not grow for each message. */
let writer = protobuf.Writer.create();
const LARGEST_KEPT_WRITER_BYTES = 64 * 1024;

export interface Message {
  /** Fields that our .proto lacks, each with its tag, so that they are written back unchanged. */
  unknownFields: Uint8Array[] | undefined;
}

export interface Codec<T> {
  create(fields?: Partial<T>): T;
  /** Byte fields of the result point into `bytes`; they are not copied. */
  decode(bytes: Uint8Array): T;
  encode(message: T): Buffer;
  read(reader: Reader, end: number): T;
  write(message: T, writer: Writer): void;
}

/** Each message type generates its own `read` and `write`, because V8 deoptimises code that all types pass through. */
export function codec<T extends Message>({ create, read, write }: Omit<Codec<T>, 'decode' | 'encode'>): Codec<T> {
  return {
    create,
    read,
    write,
    decode: (bytes) => read(readerOf(bytes), bytes.length),
    encode(message) {
      writer.pos = 0;
      write(message, writer);
      const bytes = asBuffer(writer.finish());
      if (bytes.length > LARGEST_KEPT_WRITER_BYTES) writer = protobuf.Writer.create();
      return bytes;
    },
  };
}

export function checkEnd(reader: Reader, end: number): void {
  if (reader.pos !== end) throw new RangeError('a field runs past the end of its message');
}

export function readerOf(bytes: Uint8Array): Reader {
  return protobuf.Reader.create(asBuffer(bytes));
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function keepUnknown(message: Message, reader: Reader, start: number, tag: number): void {
  reader.skipType(tag & 7);
  (message.unknownFields ??= []).push(reader.buf.subarray(start, reader.pos));
}

/** Like `push`, but sized for one item: most lists have one, and a first `push` would allocate room for seventeen. */
export function appended<T>(list: T[], item: T): T[] {
  if (list.length === 0) return [item];
  list.push(item);
  return list;
}

export function readPair<V>(reader: Reader, map: Map<string, V>, empty: V, readValue: () => V): void {
  let key = '';
  let value = empty;
  for (const end = reader.uint32() + reader.pos; reader.pos < end;) {
    const tag = reader.uint32();
    if (tag === 10) key = reader.string();
    else if (tag === 18) value = readValue();
    else reader.skipType(tag & 7);
  }
  map.set(key, value);
}

/** Points a reader at a part of a buffer, which costs far less than a new reader on a slice. */
export function aim(reader: Reader, bytes: Uint8Array, start: number, end: number): Reader {
  reader.buf = bytes;
  reader.pos = start;
  reader.len = end;
  return reader;
}

/** Reads a tag or a length. Unlike the library's method, this is short enough for V8 to inline into a log scan. */
export function readSmall(reader: Reader): number {
  const { buf, pos, len } = reader;
  const byte = buf[pos] as number;
  if (byte >= 128 || pos >= len) return readLonger(reader);
  reader.pos = pos + 1;
  return byte;
}

function readLonger(reader: Reader): number {
  const { buf, pos, len } = reader;
  if (pos + 1 >= len || (buf[pos + 1] as number) >= 128) return reader.uint32();
  reader.pos = pos + 2;
  return ((buf[pos] as number) & 127) | ((buf[pos + 1] as number) << 7);
}

/** Skips a length-delimited field, and returns where its content starts. */
export function skipDelimited(reader: Reader): number {
  const length = readSmall(reader);
  const start = reader.pos;
  if (start + length > reader.len) throw new RangeError('a field runs past the end of its message');
  reader.pos = start + length;
  return start;
}

/** Moves past the value of a field of any kind. */
export function skipField(reader: Reader, tag: number): void {
  if ((tag & 7) === 2) skipDelimited(reader);
  else if ((tag & 7) === 0) skipVarint(reader);
  else reader.skipType(tag & 7);
}

function skipVarint(reader: Reader): void {
  const { buf, len } = reader;
  let { pos } = reader;
  while (pos < len && (buf[pos] as number) >= 128) pos++;
  if (pos >= len) throw new RangeError('a number has no end');
  reader.pos = pos + 1;
}

// Views of one buffer, because V8 makes a bigint from a typed array's element far faster than from a DataView.
const halves = new Int32Array(2);
const [signed64, unsigned64] = [new BigInt64Array(halves.buffer), new BigUint64Array(halves.buffer)];
const [LOW, HIGH] = endianness() === 'LE' ? [0, 1] : [1, 0];

/** Reads 64 bits into `halves`. The library would make two objects of each, and an entry has a dozen. */
function readVarint64(reader: Reader): void {
  const { buf, len } = reader;
  let { pos } = reader;
  let low = 0;
  let high = 0;
  for (let shift = 0, byte = 128; byte >= 128; shift += 7) {
    if (pos >= len || shift > 63) throw new RangeError('a number has no end');
    byte = buf[pos++] as number;
    if (shift < 32) low |= (byte & 127) << shift;
    if (shift >= 28) high |= shift === 28 ? (byte & 127) >> 4 : (byte & 127) << (shift - 32);
  }
  reader.pos = pos;
  halves[HIGH] = high;
  halves[LOW] = low;
}

export function readNumber(reader: Reader): number {
  readVarint64(reader);
  const high = halves[HIGH] as number;
  const low = halves[LOW] as number;
  // A field that has only ever contained 32-bit integers needs no number on the heap.
  return high === 0 && low >= 0 ? low : high * 2 ** 32 + (low >>> 0);
}

export function readBigint(reader: Reader, signed: boolean): bigint {
  readVarint64(reader);
  return (signed ? signed64[0] : unsigned64[0]) as bigint;
}

export function writeNumber(writer: Writer, value: number): void {
  // The library's `int64` would allocate an object for the value.
  if (value >= 0 && value < 2 ** 32) writer.uint32(value);
  else writer.int64(value);
}

export function writeBigint(writer: Writer, value: bigint): void {
  signed64[0] = value;
  writer.int64({ high: halves[HIGH] as number, low: halves[LOW] as number, unsigned: false });
}
