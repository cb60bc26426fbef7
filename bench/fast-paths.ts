// Each fast path off against on, in one run, on the work where it gains.
import type { FastPath } from '../src/support/fast-paths.js';
import { startCluster, type Cluster } from '../test/support/cluster.js';
import type { Tree } from '../test/support/tree.js';
import { type Argument, Weedsync } from '../test/support/weedsync.js';
import { formatCount, formatMemory, formatRatio, formatSeconds, median, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { needlesInHaystack, smallFiles, type Fill } from './sources.js';
import { measureProgram } from './usage.js';
import { copyStore, FILES_A_FOLDER, fillWithEntries } from './verify.js';

const PATH = '/bench/data';
/** A short run is cheap to repeat, and noisy. */
const SHORT_RUN_FACTOR = 5;

type Run = Awaited<ReturnType<typeof measureProgram>>;
type Thread = 'relay thread' | 'sift thread';
type Path = FastPath | 'code-cache' | Thread;

const FIGURES = {
  Time: { of: (run: Run) => run.seconds, format: formatSeconds },
  'Peak memory': { of: (run: Run) => run.tool.peakBytes, format: formatMemory },
  "Main thread's CPU time": { of: (run: Run) => run.tool.mainThreadSeconds!, format: formatSeconds },
};

interface Trial {
  work: string;
  paths: Path[];
  figure?: keyof typeof FIGURES;
  rounds: number;
  /** The command line. Runs are numbered from 0. */
  command(run: number): Argument[];
}

export async function fastPaths(settings: Settings, report: Report): Promise<void> {
  for (const part of [changes, distant, comparisons, excluded]) await part(settings, report);
}

/** Each run has a copy of its own, which it takes through all the changes. */
async function changes(settings: Settings, report: Report): Promise<void> {
  const count = scaled(20_000, settings);
  const files = `${formatCount(count)} files of 4 KiB`;
  await using source = await filledCluster((tree) => smallFiles(count)(tree.at('old')));
  await using target = await startCluster();
  const tree = source.at(PATH);
  const rounds = settings.runs;
  const command = (run: number): Argument[] => ['sync', tree, target.at(`/copy-${run}`)];
  const measureChange = async (work: string, paths: Path[]): Promise<void> => {
    await source.flushLog();
    await measure({ work, paths, rounds, command }, report);
    // The first round has had each path off.
    for (let run = 0; run <= paths.length; run++) await requireSame(tree, target.at(`/copy-${run}`));
  };

  const replay = (run: number): Argument[] => ['sync', tree, target.at(`/replay-${run}`), '--since', '0'];
  const figure = "Main thread's CPU time";
  await measure({ work: files, paths: ['relay thread'], figure, rounds, command: replay }, report);

  await tree.put('kept', 'so that the tree is never empty');
  await measureChange(`First copy of ${files}`, ['http2-changes']);
  const idle = { work: 'A run with nothing to do', rounds: SHORT_RUN_FACTOR * rounds, command: () => command(0) };
  await measure({ ...idle, paths: ['code-cache'] }, report);
  await tree.rename('old', 'new');
  await measureChange(`Renaming a folder of ${files}`, ['http2-changes']);
  await tree.remove('new');
  await measureChange(`Deleting ${files}`, ['http2-changes']);
}

async function distant(settings: Settings, report: Report): Promise<void> {
  const count = scaled(10_000, settings);
  await using source = await filledCluster(smallFiles(count));
  await using target = await startCluster({ relayed: true });
  target.eachRelay((relay) => relay.delay(40));
  const work = `${formatCount(count)} files of 4 KiB, target 40 ms away`;
  const command = (run: number): Argument[] => ['sync', source.at(PATH), target.at(`/copy-${run}`), '--since', '0'];
  await measure({ work, paths: ['overlapped-start'], rounds: settings.runs, command }, report);
  const idle = { work: 'A run with nothing to do, target 40 ms away', rounds: SHORT_RUN_FACTOR * settings.runs };
  await measure({ ...idle, paths: ['overlapped-start'], command: () => command(0).slice(0, 3) }, report);
}

async function comparisons(settings: Settings, report: Report): Promise<void> {
  const folders = scaled(10_000, settings);
  await using source = await startCluster();
  await using target = await startCluster({ relayed: true });
  await fillWithEntries(source, folders);
  await copyStore(source, target);
  const work = `\`verify\` of ${formatCount(folders * FILES_A_FOLDER)} files`;
  const through = (address: string) => ({
    rounds: settings.runs,
    command: () => ['verify', source.at('/bench'), `${address}/bench`],
  });
  // With no distance, the relay would only take processor time.
  await measure({ work, paths: ['http2-listings'], ...through(`127.0.0.1:${target.filer.port}`) }, report);
  target.eachRelay((relay) => relay.delay(40));
  const far = { work: `${work}, target 40 ms away`, ...through(target.filer.address) };
  await measure({ ...far, paths: ['heap-growth'], figure: 'Peak memory' }, report);
}

async function excluded(settings: Settings, report: Report): Promise<void> {
  const between = scaled(10_000, settings);
  await using source = await filledCluster(needlesInHaystack(100, between));
  await using target = await startCluster();
  const work = `${formatCount(100 * between)} events out of scope`;
  const command = (run: number): Argument[] => ['sync', source.at(PATH), target.at(`/copy-${run}`), '--since', '0'];
  const rounds = SHORT_RUN_FACTOR * settings.runs;
  await measure({ work, paths: ['sift thread'], figure: "Main thread's CPU time", rounds, command }, report);
}

/** Each round runs the command with everything on, and once with each path off. The order turns with the rounds. */
async function measure({ work, paths, figure = 'Time', rounds, command }: Trial, report: Report): Promise<void> {
  const { of, format } = FIGURES[figure];
  const variants = [undefined, ...paths].map((without) => ({ without, values: [] as number[] }));
  let run = 0;
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < variants.length; turn++) {
      const { without, values } = variants[(round + turn) % variants.length]!;
      // Left to the default, the threads would depend on the machine.
      const threads = paths.some(isThread) ? ['--threads', isThread(without) ? 1 : 2] : [];
      const args = [...command(run++), ...threads];
      const env = { WEEDSYNC_WITHOUT: isThread(without) ? undefined : without };
      values.push(of(await measureProgram(() => new Weedsync(args, { env, keepLast: 5000 }))));
    }
  }
  const [on, ...offs] = variants.map(({ values }) => median(values)) as [number, ...number[]];
  offs.forEach((off, index) =>
    report.add('Each fast path, off against on', {
      'Fast path': paths[index]!,
      Work: work,
      Figure: figure,
      Off: format(off),
      On: format(on),
      Ratio: formatRatio(off / on),
    }),
  );
}

function isThread(path: Path | undefined): path is Thread {
  return path === 'relay thread' || path === 'sift thread';
}

async function filledCluster(fill: Fill): Promise<Cluster> {
  const cluster = await startCluster();
  await cluster.at(PATH).mkdir();
  await fill(cluster.at(PATH));
  await cluster.flushLog();
  return cluster;
}

async function requireSame(source: Tree, target: Tree): Promise<void> {
  await measureProgram(() => new Weedsync(['verify', source, target]));
}
