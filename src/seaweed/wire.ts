// What the generated message code builds on.
import protobuf from 'protobufjs/minimal.js';

export type Reader = protobuf.Reader;
export type Writer = protobuf.Writer;

export const NO_BYTES: Uint8Array = Buffer.alloc(0);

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

interface Layout<T> {
  empty(): T;
  readInto(message: T, reader: Reader, end: number): void;
  writeKnown(message: T, writer: Writer): void;
}

export function codec<T extends Message>({ empty, readInto, writeKnown }: Layout<T>): Codec<T> {
  const read = (reader: Reader, end: number): T => {
    const message = empty();
    readInto(message, reader, end);
    if (reader.pos !== end) throw new RangeError('a field runs past the end of its message');
    return message;
  };
  const write = (message: T, writer: Writer): void => {
    writeKnown(message, writer);
    if (message.unknownFields) for (const field of message.unknownFields) writer.raw(field);
  };
  return {
    read,
    write,
    create: (fields) => Object.assign(empty(), fields),
    decode: (bytes) => read(readerOf(bytes), bytes.length),
    encode(message) {
      const writer = protobuf.Writer.create();
      write(message, writer);
      return asBuffer(writer.finish());
    },
  };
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

export function readNumber(reader: Reader): number {
  const { low, high } = reader.int64();
  return high * 2 ** 32 + (low >>> 0);
}

const scratch = new DataView(new ArrayBuffer(8));

export function readBigint(reader: Reader, signed: boolean): bigint {
  const { low, high } = reader.int64();
  scratch.setInt32(0, high);
  scratch.setInt32(4, low);
  return signed ? scratch.getBigInt64(0) : scratch.getBigUint64(0);
}

export function writeBigint(writer: Writer, value: bigint): void {
  scratch.setBigInt64(0, value);
  writer.int64({ high: scratch.getInt32(0), low: scratch.getInt32(4), unsigned: false });
}
