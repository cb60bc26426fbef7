import { describe, expect, test } from 'vitest';
import { CorruptLogError, MAX_RECORD_BYTES, RecordDecoder } from '../../../src/log/files/record-decoder.js';
import { LogEntry } from '../../../src/seaweed/generated/filer.js';
import { Random } from '../../support/random.js';

const NEEDLE = Buffer.from('needle');

function sized(body: Buffer, size = body.length): Buffer {
  const prefix = Buffer.alloc(4);
  prefix.writeUInt32BE(size);
  return Buffer.concat([prefix, body]);
}

const framed = (fields: Partial<LogEntry>) => sized(LogEntry.encode(LogEntry.create(fields)));

function randomLog(random: Random) {
  const records = Array.from({ length: random.integer(1, 30) }, (_, index) => {
    const filler = () => random.bytes(random.pick([1, 5, 70]));
    // Beyond 2^53, where a number would round neighbours together.
    const tsNs = 1_800_000_000_000_000_000n + BigInt(index);
    return { tsNs, data: Buffer.concat([filler(), random.chance(0.3) ? NEEDLE : filler(), filler()]) };
  });
  return { records, bytes: Buffer.concat(records.map(framed)) };
}

function decodeInPieces(decoder: RecordDecoder, bytes: Buffer, nextLength: () => number) {
  const records: LogEntry[] = [];
  for (let start = 0, end; start < bytes.length; start = end) {
    end = start + nextLength();
    records.push(...decoder.push(bytes.subarray(start, end)));
  }
  return records.map(({ tsNs, data }) => `${tsNs} ${Buffer.from(data).toString('hex')}`);
}

describe('the record decoder', () => {
  test.each([
    ['every record', undefined],
    ['the records that hold a needle', NEEDLE],
  ])('gives %s wherever the chunks are cut', (_name, needle) => {
    for (let seed = 1; seed <= 150; seed++) {
      const random = new Random(seed);
      const { records, bytes } = randomLog(random);
      const longest = random.pick([3, 40, 1000, 100_000]);
      const decoder = new RecordDecoder(needle);
      const wanted = records.filter(({ data }) => !needle || data.includes(needle));
      expect(
        decodeInPieces(decoder, bytes, () => random.integer(0, longest)),
        `seed ${seed}`,
      ).toEqual(wanted.map(({ tsNs, data }) => `${tsNs} ${data.toString('hex')}`));
      expect([decoder.lastTimeNs, decoder.isInsideRecord], `seed ${seed}`).toEqual([records.at(-1)!.tsNs, false]);
    }
  });

  test('knows when a file ends inside a record', () => {
    const record = framed({ tsNs: 5n, data: NEEDLE });
    for (let length = 1; length < record.length; length++) {
      const decoder = new RecordDecoder();
      expect([...decoder.push(record.subarray(0, length))]).toEqual([]);
      expect([decoder.isInsideRecord, decoder.lastTimeNs]).toEqual([true, 0n]);
    }
  });

  test.each([
    ['too large, before its bytes come', sized(Buffer.alloc(0), MAX_RECORD_BYTES + 1), /above the limit of 256 MiB/],
    ['empty', sized(Buffer.alloc(0)), /is empty/],
    ['not a message', sized(Buffer.of(0x1a, 0x7f, 1)), /cannot be decoded/],
    ['without a time', framed({ data: NEEDLE }), /has no time/],
  ])('refuses a record that is %s', (_name, bad, reason) => {
    const bytes = Buffer.concat([framed({ tsNs: 1n, data: NEEDLE }), bad]);
    for (const length of [1, 7, bytes.length]) {
      const decoder = new RecordDecoder();
      expect(() => decodeInPieces(decoder, bytes, () => length)).toThrow(CorruptLogError);
      expect(decoder.lastTimeNs).toBe(1n);
      expect(() => decodeInPieces(new RecordDecoder(), bytes, () => length)).toThrow(reason);
    }
  });
});
