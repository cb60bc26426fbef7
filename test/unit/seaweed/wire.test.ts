import protobuf from 'protobufjs/minimal.js';
import { expect, test } from 'vitest';
import { LogEntry } from '../../../src/seaweed/generated/filer.js';
import { readBigint, readerOf, readNumber, writeBigint } from '../../../src/seaweed/wire.js';

/** Each power of two and its neighbours, so that every length of varint is met. */
const EDGES = Array.from({ length: 63 }, (_, bit) => 1n << BigInt(bit)).flatMap((n) => [n - 1n, n, -n, 2n * n - 1n]);
const byLibrary = (value: bigint) => protobuf.Writer.create().int64(String(value)).finish();

test('64-bit numbers are read and written as the library does it', () => {
  for (const value of EDGES) {
    const bytes = byLibrary(value);
    const writer = protobuf.Writer.create();
    writeBigint(writer, value);
    expect(Buffer.from(writer.finish())).toEqual(Buffer.from(bytes));
    expect(readBigint(readerOf(bytes), true)).toBe(value);
    expect(readBigint(readerOf(bytes), false)).toBe(BigInt.asUintN(64, value));
    expect(readNumber(readerOf(bytes))).toBe(Number(value));
  }
});

test.each([
  ['is cut short', Buffer.of(0x80, 0x80)],
  ['goes on past ten bytes', Buffer.concat([Buffer.alloc(10, 0x80), Buffer.of(1)])],
])('a number that %s is refused', (_name, bytes) => {
  expect(() => readBigint(readerOf(bytes), true)).toThrow('a number has no end');
});

test('encoding a message leaves the bytes of the one before it alone', () => {
  const encode = (text: string) => LogEntry.encode(LogEntry.create({ tsNs: 1n, data: Buffer.from(text) }));
  const texts = ['first', 'x'.repeat(100_000), 'third', 'other'];
  expect(texts.map(encode).map((bytes) => String(LogEntry.decode(bytes).data))).toEqual(texts);
});
