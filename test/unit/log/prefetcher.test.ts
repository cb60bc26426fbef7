import { describe, expect, test } from 'vitest';
import { Prefetcher } from '../../../src/log/files/prefetcher.js';
import { MiB } from '../../../src/support/bytes.js';

const ROOM = Buffer.alloc(8 * MiB);
const settled = () => new Promise(setImmediate);

function setUp(count: number, size: number, answer?: (index: number) => Promise<Buffer[]>) {
  const items = Array.from({ length: count }, (_, index) => ({ index, chunk: { size } }));
  const fetched: number[] = [];
  const prefetcher = new Prefetcher(async ({ index }) => {
    fetched.push(index);
    return answer ? answer(index) : [ROOM.subarray(0, size)];
  });
  prefetcher.expect(items);
  return { items, fetched, prefetcher };
}

describe('the prefetcher', () => {
  test('stays a bounded number of bytes ahead, and moves on as chunks are taken', async () => {
    const { items, fetched, prefetcher } = setUp(100, 8 * MiB);
    await settled();
    expect(fetched).toEqual([0, 1, 2, 3, 4, 5]);
    await prefetcher.take(items[0]);
    await settled();
    expect(fetched).toEqual([0, 1, 2, 3, 4, 5, 6]);
  });

  test('goes further when little of each chunk is kept', async () => {
    const { fetched } = setUp(100, 8 * MiB, async () => [Buffer.alloc(10)]);
    await settled();
    expect(fetched).toHaveLength(100);
  });

  test('fetches each chunk once, in whatever order they are taken and however often they are named', async () => {
    const { items, fetched, prefetcher } = setUp(20, 8 * MiB);
    for (const item of items.toReversed()) {
      prefetcher.expect(items);
      await prefetcher.take(item);
    }
    expect(fetched.toSorted((a, b) => a - b)).toEqual(items.map(({ index }) => index));
  });

  test('gives a failure only to whoever takes that chunk', async () => {
    const answer = (index: number) => (index === 1 ? Promise.reject(new Error('lost')) : Promise.resolve([ROOM]));
    const { items, prefetcher } = setUp(3, 8 * MiB, answer);
    await settled();
    await expect(prefetcher.take(items[0])).resolves.toHaveLength(1);
    await expect(prefetcher.take(items[1])).rejects.toThrow('lost');
    await expect(prefetcher.take(items[2])).resolves.toHaveLength(1);
  });

  test('begins nothing more once nothing is expected', async () => {
    const { fetched, prefetcher } = setUp(100, 1000);
    prefetcher.expect([]);
    await settled();
    expect(fetched).toHaveLength(32);
  });
});
