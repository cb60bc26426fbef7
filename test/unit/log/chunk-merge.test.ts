import { describe, expect, test } from 'vitest';
import { ChunkMerge } from '../../../src/log/files/chunk-merge.js';
import { LogRecord } from '../../../src/log/files/record-decoder.js';
import { Random } from '../../support/random.js';

const MINUTE = 10_000;

/** Chunks of three filers, oldest file first. As on a server, a file runs on into the next minute. */
function randomChunks(random: Random) {
  const chunks = [];
  for (const filer of [0, 1, 2]) {
    for (let time = random.integer(1, MINUTE); time < 4 * MINUTE;) {
      const file = { filerId: String(filer), timeNs: BigInt(time - (time % MINUTE)) * 3n };
      const next = () => BigInt((time += random.integer(1, 3)) * 3 + filer);
      const part = () => Array.from({ length: random.pick([0, 1, 30, 1500]) }, next);
      chunks.push({ file, parts: Array.from({ length: random.integer(0, 3) }, part), isOpen: false });
    }
  }
  return chunks.sort((a, b) => Number(a.file.timeNs - b.file.timeNs));
}

function mergeOf(sinceNs: bigint) {
  const merge = new ChunkMerge(sinceNs, {
    async open(chunk) {
      chunk.isOpen = true;
      return chunk.parts.map((times) => times.map((time) => new LogRecord(time, chunk))).values();
    },
    close: (chunk) => void (chunk.isOpen = false),
  });
  const times = [];
  const read = async (upToNs?: bigint) => {
    for await (const batch of merge.read(upToNs)) {
      expect(batch.every(({ buffer, tsNs }) => buffer.isOpen && tsNs <= (upToNs ?? tsNs))).toBe(true);
      times.push(...batch.map(({ tsNs }) => tsNs));
    }
  };
  return { merge, times, read };
}

describe('the merge of log chunks', () => {
  test('gives each record once, in order and while its chunk is open, however early reading begins', async () => {
    for (let seed = 1; seed <= 8; seed++) {
      const random = new Random(seed);
      const chunks = randomChunks(random);
      const sinceNs = BigInt(random.integer(0, 3 * MINUTE));
      const all = chunks.flatMap(({ parts }) => parts.flat()).sort((a, b) => Number(a - b));
      const { merge, times, read } = mergeOf(sinceNs);
      for (const chunk of chunks) {
        expect(merge.add(chunk)).toBe(true);
        if (!random.chance(0.3)) continue;
        await read(chunk.file.timeNs - 1n);
        expect(times.length, `seed ${seed}`).toBe(all.filter((ns) => ns > sinceNs && ns < chunk.file.timeNs).length);
      }
      await read();

      expect(times.join(), `seed ${seed}`).toBe(all.filter((ns) => ns > sinceNs).join());
      expect([merge.unopened, chunks.filter(({ isOpen }) => isOpen)]).toEqual([[], []]);
    }
  });

  test("refuses a chunk of a file that is older than its filer's last", () => {
    const { merge } = mergeOf(0n);
    const add = (filerId: string, timeNs: bigint) => merge.add({ file: { filerId, timeNs }, parts: [] });

    expect([add('a', 2n), add('b', 1n), add('a', 2n), add('a', 1n)]).toEqual([true, true, true, false]);
  });
});
