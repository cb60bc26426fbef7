// Time and memory at ten times the size, and with a target that stalls.
import { sleep } from '../test/support/wait.js';
import { Weedsync } from '../test/support/weedsync.js';
import { Arena } from './arena.js';
import { formatCount, formatMemory, formatRatio, formatSeconds, medianBy, verdict, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { appendedFile, largeFiles, smallFiles, wideFolder, type Fill } from './sources.js';
import { weedsyncTool, type Tool } from './tools.js';
import { measureBetween, MEMORY_LIMIT_BYTES, usageOf, type Measurement } from './usage.js';

const GROWTH = 10;
const STALL_SECONDS = [15, 45];
const REPLAY = ['--since', '0'];

interface Growing {
  fullSize: number;
  describe(size: number): string;
  fill(size: number): Fill;
  flags: string[];
}

export const manyFiles = growthRow({
  fullSize: 200_000,
  describe: (size) => `${formatCount(size)} files of 4 KiB`,
  fill: smallFiles,
  flags: REPLAY,
});

export const oneFolder = growthRow({
  fullSize: 200_000,
  describe: (size) => `First copy of a folder of ${formatCount(size)} entries`,
  fill: wideFolder,
  flags: [],
});

export const oneFile = growthRow({
  fullSize: 4096,
  describe: (size) => `One file of ${formatCount(size)} MiB`,
  fill: (size) => largeFiles(1, size),
  flags: REPLAY,
});

export const appends = growthRow({
  fullSize: 1000,
  describe: (size) => `A file of ${formatCount(10 * size)} chunks, appended to ${formatCount(size)} times`,
  fill: (size) => appendedFile(10 * size, size),
  flags: REPLAY,
});

/** The target's volume server is frozen while a backlog of more than the memory limit waits. */
export async function stall(settings: Settings, report: Report): Promise<void> {
  const [count, mebibytes] = [scaled(50_000, settings), scaled(128, settings)];
  const fill: Fill = async (tree) => [...(await largeFiles(8, mebibytes)(tree)), ...(await smallFiles(count)(tree))];
  await using arena = await Arena.build(fill, { target: { separate: true } });
  const peaks: number[] = [];
  const stalled: Tool = {
    name: 'weedsync',
    async run({ source, target, path }) {
      target.volume.pause();
      let run!: Weedsync;
      const args = ['sync', source.at(path), target.at(path), ...REPLAY, '--retry-for', '5m'];
      const watchStall = async (): Promise<void> => {
        for (const [index, seconds] of STALL_SECONDS.entries()) {
          await sleep((seconds - (STALL_SECONDS[index - 1] ?? 0)) * 1000);
          peaks.push(usageOf(run.pid).peakBytes);
        }
        target.volume.resume();
      };
      return (await Promise.all([measureBetween(source, target, () => (run = new Weedsync(args))), watchStall()]))[0];
    },
  };
  const { peakBytes } = (await arena.time(stalled)).tool;
  report.add('Peak memory while the target stalls', {
    Backlog: `8 files of ${mebibytes} MiB and ${formatCount(count)} of 4 KiB`,
    ...Object.fromEntries(STALL_SECONDS.map((seconds, index) => [`After ${seconds} s`, formatMemory(peaks[index]!)])),
    'Whole run': formatMemory(peakBytes),
    'Grew under 10%, and under 512 MiB': verdict(peaks[1]! < peaks[0]! * 1.1 && peakBytes < MEMORY_LIMIT_BYTES),
  });
}

function growthRow({ fullSize, describe, fill, flags }: Growing) {
  return async (settings: Settings, report: Report): Promise<void> => {
    const measure = async (size: number): Promise<Measurement> => {
      await using arena = await Arena.build(fill(size));
      const runs: Measurement[] = [];
      while (runs.length < settings.runs) runs.push(await arena.time(weedsyncTool(...flags)));
      return medianBy(runs, ({ seconds }) => seconds);
    };
    const size = scaled(fullSize / GROWTH, settings);
    const [tenth, full] = [await measure(size), await measure(size * GROWTH)];
    const ratio = full.seconds / tenth.seconds;
    report.add('Growth', {
      Work: describe(size * GROWTH),
      'At a tenth': `${formatSeconds(tenth.seconds)}, ${formatMemory(tenth.tool.peakBytes)}`,
      'At full size': `${formatSeconds(full.seconds)}, ${formatMemory(full.tool.peakBytes)}`,
      'Time grew': formatRatio(ratio),
      'At most 10×, under 512 MiB': verdict(ratio <= GROWTH && full.tool.peakBytes < MEMORY_LIMIT_BYTES),
    });
  };
}
