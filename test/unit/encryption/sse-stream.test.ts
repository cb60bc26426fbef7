import { createCipheriv } from 'node:crypto';
import { expect, test } from 'vitest';
import { crypt } from '../../../src/encryption/sse/stream.js';
import { segmentsOf } from '../../../src/encryption/sse/segments.js';
import { Entry, FileChunk, FuseAttributes } from '../../../src/seaweed/generated/filer.js';
import { UnresolvedError } from '../../../src/support/errors.js';
import { seededBytes } from '../../support/random.js';

const key = seededBytes(32);
const plain = seededBytes(200);
const encrypted = (iv: string) => createCipheriv('aes-256-ctr', key, Buffer.from(iv, 'hex')).update(plain);

test('any slice of a blob opens as it does in the whole, also where the counter carries', () => {
  const iv = '00000000000000fffffffffffffffffd';
  for (let offset = 0; offset < 100; offset++) {
    const stream = { key, iv: Buffer.from(iv, 'hex'), start: 5 };
    const pieces = [encrypted(iv).subarray(5 + offset, 120), encrypted(iv).subarray(120)];
    expect(Buffer.concat(crypt(stream, pieces, offset))).toEqual(plain.subarray(5 + offset));
  }
});

test('large pieces, which are encrypted in place, give the same bytes', () => {
  const [iv, large] = [seededBytes(16), seededBytes(300_001)];
  const whole = createCipheriv('aes-256-ctr', key, iv).update(large);
  const pieces = [large.subarray(0, 7), large.subarray(7, 200_000), large.subarray(200_000)];
  expect(Buffer.concat(crypt({ key, iv, start: 0 }, pieces)).equals(whole)).toBe(true);
});

test("a blob's start is added to the lower half of the IV alone", () => {
  const stream = { key, iv: Buffer.from('0000000000000007ffffffffffffffff', 'hex'), start: 32 };
  expect(crypt(stream, [encrypted('00000000000000070000000000000001')])).toEqual([plain]);
});

const entryOf = (fileSize: number, ...chunks: Partial<FileChunk>[]) =>
  Entry.create({
    chunks: chunks.map((each) => FileChunk.create(each)),
    attributes: FuseAttributes.create({ fileSize }),
  });

test('a chunk stays one tile where an older one begins beneath it, and holes are filled only for SSE', () => {
  const entry = entryOf(30, { offset: 2, size: 10, modifiedTsNs: 2n }, { offset: 5, size: 15, modifiedTsNs: 1n });
  const cuts = (fillsHoles: boolean) => segmentsOf(entry, fillsHoles).map(({ start, end }) => `${start}-${end}`);
  expect([cuts(true), cuts(false)]).toEqual([
    ['0-2', '2-12', '12-20', '20-30'],
    ['2-12', '12-20'],
  ]);
});

test('a file that is a terabyte of holes is refused', () => {
  expect(() => segmentsOf(entryOf(2 ** 40), true)).toThrow(UnresolvedError);
});
