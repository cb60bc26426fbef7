import { stripVTControlCharacters } from 'node:util';
import { Chalk } from 'chalk';
import { expect, test } from 'vitest';
import { PaceMeter } from '../../../src/cli/output/pace.js';
import { renderFrame } from '../../../src/cli/output/progress-frame.js';
import { Progress } from '../../../src/support/progress.js';

const MIB = 2 ** 20;

/** Ten seconds into a catch-up, with half of the log read and half of that copied. */
function busyJob(name?: string) {
  const progress = Object.assign(new Progress(), {
    phase: 'catching up',
    span: { fromNs: 0n, toNs: 400n },
    readNs: 0n,
  });
  const meter = new PaceMeter(progress, 0);
  Object.assign(progress, { readNs: 200n, events: 12_000, written: 5000, bytesCopied: 100 * MIB });
  Object.assign(progress, { waitingChanges: 70, waitingBytes: 128 * MIB, lagSeconds: () => 7260 });
  for (let index = 0; index < 8; index++) {
    const path = `/buckets/${'写真/'.repeat(index * 4)}file-${index}\x1b[2J\n.raw`;
    progress.transfers.add({ path, totalBytes: 8 * MIB, doneBytes: index * MIB, attempt: 1 });
  }
  return { job: { name, progress }, meter, pace: meter.measure(10_000) };
}

const widthOf = (line) => stripVTControlCharacters(line).replace(/[写真]/g, '..').length;

test('the display gives phase, counts, rate, lag, time left and transfers', () => {
  const lines = renderFrame([busyJob()], 10, { columns: 100, rows: 24, paint: new Chalk({ level: 0 }) });
  expect(lines.slice(0, 4)).toEqual([
    'catching up [==========                            ] 25%  10s',
    '  12,000 events, 5,000 written, 100 MiB copied',
    '  lag 2h1m, 10.0 MiB/s, 500 files/s, 70 waiting (100 MiB), 30s left',
    String.raw`    0% of  8.0 MiB  /buckets/file-0\u001b[2J\n.raw`,
  ]);
  expect(lines.at(-1)).toBe('   and 3 more');
});

test.each([
  [200, 50, 1],
  [79, 24, 3],
  [39, 10, 1],
  [12, 4, 6],
])('it fits %i columns and %i rows with %i jobs', (columns, rows, jobs) => {
  const views = Array.from({ length: jobs }, (_, index) => busyJob(`job-${index}`));
  const lines = renderFrame(views, 10, { columns, rows, paint: new Chalk({ level: 1 }) });
  expect(lines.length).toBeGreaterThan(2);
  expect(lines.length).toBeLessThan(rows);
  expect(Math.max(...lines.map(widthOf))).toBeLessThanOrEqual(columns);
});

test('a job that has stalled shows no rate and no time left', () => {
  const { meter } = busyJob();
  expect(meter.measure(25_000)).toMatchObject({ bytesPerSecond: 0, changesPerSecond: 0, secondsLeft: undefined });
});
