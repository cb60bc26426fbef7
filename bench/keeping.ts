// What --backup-dir costs: for files that are new, and for files that replace others.
import pLimit from 'p-limit';
import { startCluster } from '../test/support/cluster.js';
import { seededBytes } from '../test/support/random.js';
import { expectSameTree } from '../test/support/snapshot.js';
import { Weedsync } from '../test/support/weedsync.js';
import { formatCount, formatRatio, formatSeconds, median, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { KiB, smallFiles } from './sources.js';
import { measureBetween } from './usage.js';

export async function keeping(settings: Settings, report: Report): Promise<void> {
  const count = scaled(20_000, settings);
  await using source = await startCluster();
  await using target = await startCluster();
  const from = source.at('/bench');
  const jobs = Array.from({ length: 2 * settings.runs }, (_, index) => ({
    to: target.at(`/copy-${index}`),
    // Each kind goes first in turn, since the target slows down as it fills.
    flags: [1, 2].includes(index % 4) ? ['--backup-dir', `/kept-${index}`] : [],
  }));
  const runAll = async (): Promise<number[]> => {
    const seconds: number[] = [];
    for (const { to, flags } of jobs)
      seconds.push((await measureBetween(source, target, () => new Weedsync(['sync', from, to, ...flags]))).seconds);
    return seconds;
  };
  const measure = async (Work: string): Promise<void> => {
    await source.flushLog();
    const seconds = await runAll();
    const [plain, kept] = [false, true].map((keeps) =>
      median(seconds.filter((_, index) => jobs[index]!.flags.length > 0 === keeps)),
    ) as [number, number];
    report.add('With --backup-dir', {
      Work,
      Without: formatSeconds(plain),
      With: formatSeconds(kept),
      Ratio: formatRatio(kept / plain),
    });
  };

  await from.mkdir();
  await runAll();
  const paths = await smallFiles(count)(from);
  await measure(`${formatCount(count)} new files of 4 KiB`);
  await pLimit(32).map(paths, (path) => from.put(path, seededBytes(4 * KiB, `${path} again`)));
  await measure('The same, overwritten');
  await expectSameTree(from, jobs[1]!.to, { ignore: ['extended'] });
}
