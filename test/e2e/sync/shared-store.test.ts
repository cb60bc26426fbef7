// Filers that share one store. Each lists the log files of all, but holds only its own latest events in memory.
import { expect, test } from 'vitest';
import {
  expectSameTree,
  flushLog,
  follow,
  seededBytes,
  usePair,
  waitFor,
  Weedsync,
  weedsync,
} from '../../support/index.js';

const pair = usePair({ filers: 3, store: 'shared' });
const HOLDING = /hold/;

/** Runs a command to its end. If it says that the filers hold the stream, they flush, to spare a minute's wait. */
async function runWithFlushes(...args) {
  await using run = new Weedsync([...args, '--json']);
  await run.waitFor('its end, or a notice', () => !run.running || HOLDING.test(run.stderr));
  if (run.running) await pair.source.flushLog();
  const outcome = await run.exited();
  expect(outcome.code, outcome.stderr).toBe(0);
  return outcome;
}

test("a filer's unflushed events arrive, though a peer has flushed later ones", async () => {
  const { source, target } = pair.folders();
  const [named, peer, third] = pair.source.filers;
  await source.via(named).put('in the memory of the named filer', seededBytes(2001));
  await source.via(third).put('in the memory of the third', seededBytes(2002));
  await source.via(peer).put('flushed', seededBytes(2003));
  await flushLog(peer);

  const { summary } = await runWithFlushes('sync', source, target, '--since', '0');

  expect((await expectSameTree(source, target)).size).toBe(3);
  expect(summary).toMatchObject({ events: 4, entriesCompared: 0 });
});

test('the log files of all filers are merged in the order of their times, and no event comes twice', async () => {
  const { source, target } = pair.folders();
  await source.mkdir();
  const sizes = Array.from({ length: 30 }, (_, index) => 100 + index);
  for (const size of sizes) await source.via(pair.source.filers[size % 3]).put('file', seededBytes(size));
  const until = await source.filer.grpc.nowNs();
  await pair.source.flushLog();

  const range = ['--since', '0', '--until', until];
  const tail = (...flags) => weedsync(['tail', source, ...range, '--json', ...flags]);
  const [early, streamed] = await Promise.all([tail(), tail('--no-direct-read')]);
  // Filers that share a store refer to a log file only once it is about two minutes old.
  const readDirectly = async () => {
    const outcome = await tail();
    return outcome.summary.logBytesRead > 0 && outcome;
  };
  const direct = await waitFor('references to log files', readDirectly, { intervalMs: 5000, timeoutMs: 200_000 });
  await runWithFlushes('sync', source, target, ...range);

  expect(direct.lines.slice(1, -1).map(({ size }) => size)).toEqual(sizes);
  for (const other of [early, streamed]) expect(other.lines.slice(0, -1)).toEqual(direct.lines.slice(0, -1));
  await expectSameTree(source, target);
}, 330_000);

test('a follower of one filer gets the writes through every filer, and another filer resumes its job', async () => {
  const { source, target } = pair.folders();
  await source.put('start', 'a');
  await using follower = follow(source, target);
  await follower.waitForSameTree(source, target);
  for (const filer of pair.source.filers.toReversed()) {
    await source.via(filer).put('file', `through ${filer.address}`);
    await follower.waitForSameTree(source, target, { timeoutMs: 90_000 });
  }
  await follower.stop();
  await source.put('last', 'z');

  const { summary } = await runWithFlushes('sync', source.via(pair.source.filers[2]), target);

  expect(summary).toMatchObject({ bytesCopied: 1, entriesCompared: 0 });
  await expectSameTree(source, target);
});
