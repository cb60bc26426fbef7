// Whether memory stays flat while one run copies a very long backlog, with all the threads that a large machine gets.
import { startCluster } from '../test/support/cluster.js';
import { seededBytes } from '../test/support/random.js';
import { Weedsync } from '../test/support/weedsync.js';
import { formatCount, formatMemory, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { createMany, KiB } from './sources.js';
import { LONGEST_RUN_MS, measureProgram, usageOf } from './usage.js';

const PATH = '/bench';
const STEPS = 10;
const FILES_A_FOLDER = 1000;

export async function memory(settings: Settings, report: Report): Promise<void> {
  const step = scaled(200_000, settings);
  await using source = await startCluster();
  await using target = await startCluster();
  const [from, to] = [source.at(PATH), target.at(PATH)];
  const pathOf = (index: number): string => `folder-${Math.floor(index / FILES_A_FOLDER)}/file-${index}`;
  // The source's files share one chunk, which makes them quick to write. Each copy gets its own.
  const chunks = [await from.uploadChunk(seededBytes(4 * KiB))];
  await from.mkdir();
  await createMany(from, STEPS * step, (index) => [pathOf(index), { chunks }]);
  await source.flushLog();

  let run!: Weedsync;
  const copying = measureProgram(() => (run = new Weedsync(['sync', from, to, '--since', '0', '--threads', '2'])));
  const peaks: [string, string][] = [];
  for (let count = step; count < STEPS * step; count += step) {
    const patience = { timeoutMs: LONGEST_RUN_MS, intervalMs: 250 };
    await run.waitFor(`file ${count}`, () => to.exists(pathOf(count - 1)), patience);
    peaks.push([formatCount(count), formatMemory(usageOf(run.pid).peakBytes)]);
  }
  peaks.push([formatCount(STEPS * step), formatMemory((await copying).tool.peakBytes)]);
  await measureProgram(() => new Weedsync(['verify', from, to]));
  report.add('Peak memory by the number of files copied', Object.fromEntries(peaks));
}
