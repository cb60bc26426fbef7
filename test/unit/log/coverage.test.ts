// Purges at moments that a real filer meets only by chance. The entries have the times that a real one gives them.
import { expect, test } from 'vitest';
import { checkCoverage, type CoverageQuestion } from '../../../src/log/coverage.js';
import { LOG_FOLDER } from '../../../src/seaweed/log-folder.js';
import { Entry, FileChunk, FuseAttributes } from '../../../src/seaweed/generated/filer.js';

const DAY = '2026-03-02';
const MIDNIGHT_MS = Date.parse(DAY);
const at = (ms: number): bigint => BigInt(MIDNIGHT_MS + ms) * 1_000_000n;

/** Times are in ms since midnight. `touchedMs` is the system folder's mtime. */
function logOf(bornMs: number, filesMs: number[], touchedMs = bornMs) {
  const attributes = (createdMs: number, modifiedMs: number) =>
    FuseAttributes.create({
      crtime: Math.floor((MIDNIGHT_MS + createdMs) / 1000),
      mtime: Math.floor((MIDNIGHT_MS + modifiedMs) / 1000),
      mtimeNs: Number(at(modifiedMs) % 1_000_000_000n),
    });
  const files = filesMs.map((ms) =>
    Entry.create({ attributes: attributes(ms, ms), chunks: [FileChunk.create({ modifiedTsNs: at(ms) })] }),
  );
  return {
    lookup: async () => Entry.create({ attributes: attributes(bornMs, touchedMs) }),
    list: async (folder: string) => ({
      entries: folder === LOG_FOLDER ? [Entry.create({ name: DAY })] : files,
      isLast: true,
    }),
  };
}

function check(log: ReturnType<typeof logOf>, question: Partial<CoverageQuestion> = {}) {
  const defaults = { sinceNs: at(1000), earlier: undefined, isShared: false, remembers: async () => false };
  return checkCoverage(log, { ...defaults, ...question });
}

test.each([
  ['the first file', logOf(5200, [5199])],
  ["the first file, listed after another filer's", logOf(5200, [5700, 5199])],
  ['the first file, made in the second before its folder', logOf(5001, [4999])],
  ['a filer that keeps no fractions of an mtime', logOf(5200, [5199], 5000)],
  ['a folder that was touched later', logOf(5200, [5199], 9100)],
])('there is no gap with %s', async (_, log) => {
  expect((await check(log)).gap).toBeUndefined();
});

test("a purge is noticed when the next flush falls in the log's very first second", async () => {
  expect((await check(logOf(5200, [5700]))).gap).toMatch(/purged/);
});

test('a log that was removed whole is noticed when it begins again within that second', async () => {
  const { state: earlier } = await check(logOf(5200, [5199]));

  expect((await check(logOf(5200, [5199]), { earlier })).gap).toBeUndefined();
  expect((await check(logOf(5700, [5699]), { earlier })).gap).toMatch(/purged/);
});

test('a time of birth that an earlier release kept in whole seconds still fits', async () => {
  const earlier = { bornNs: at(5000), purgedEmpty: false };

  expect((await check(logOf(5200, [5199]), { earlier })).gap).toBeUndefined();
});

test("on a shared store, a purged day may have held another filer's events from just after midnight", async () => {
  const log = logOf(-86_400_000, [20_000]);

  expect((await check(log, { sinceNs: at(30_000) })).gap).toBeUndefined();
  expect((await check(log, { sinceNs: at(30_000), isShared: true })).gap).toMatch(/purged/);
  expect((await check(log, { sinceNs: at(120_000), isShared: true })).gap).toBeUndefined();
});
