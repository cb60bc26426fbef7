// What each file and each event costs the main thread, which is the limit on a machine with many cores.
import { Arena } from './arena.js';
import { formatCount, formatMemory, formatSeconds, medianBy, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { needlesInHaystack, smallFiles, type Fill } from './sources.js';
import { weedsyncTool } from './tools.js';
import type { Measurement } from './usage.js';

export async function threads(settings: Settings, report: Report): Promise<void> {
  const [files, between] = [scaled(50_000, settings), scaled(10_000, settings)];
  const measure = async (work: string, count: number, fill: Fill, threadCounts: number[]): Promise<void> => {
    await using arena = await Arena.build(fill);
    for (const threadCount of threadCounts) {
      const tool = weedsyncTool('--since', '0', '--threads', `${threadCount}`);
      const runs: Measurement[] = [];
      while (runs.length < settings.runs) runs.push(await arena.time(tool));
      const usage = medianBy(runs, (run) => run.tool.mainThreadSeconds!).tool;
      report.add("The main thread's CPU time, with its start", {
        Work: `${formatCount(count)} ${work}`,
        Threads: `${threadCount}`,
        'Main thread': formatSeconds(usage.mainThreadSeconds!),
        'All threads': formatSeconds(usage.cpuSeconds),
        Memory: formatMemory(usage.peakBytes),
        'For each second of the main thread': formatCount(count / usage.mainThreadSeconds!),
      });
    }
  };
  await measure('files of 4 KiB', files, smallFiles(files), [1, 2]);
  await measure('events out of scope', 100 * between, needlesInHaystack(100, between), [1, 2]);
}
