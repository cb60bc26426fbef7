// What it costs to keep a copy at states that the source had: in catching up, and in the delay once caught up.
import pLimit from 'p-limit';
import { type Cluster, startCluster } from '../test/support/cluster.js';
import { seededBytes } from '../test/support/random.js';
import { differences, snapshot } from '../test/support/snapshot.js';
import type { Tree } from '../test/support/tree.js';
import { follow, sync, Weedsync } from '../test/support/weedsync.js';
import { medianDelayMs } from './caught-up.js';
import { formatCount, formatRatio, formatSeconds, median, note, type Report, verdict } from './report.js';
import { scaled, type Settings } from './settings.js';
import { KiB, largeFiles, smallFiles } from './sources.js';
import { type Job, startPeer } from './tools.js';
import { measureBetween } from './usage.js';

const FAR_MS = 40;
const MOST_CATCH_UP_RATIO = 1.1;
const MOST_DELAY_RATIO = 1.5;

type Change = [work: string, make: (tree: Tree) => Promise<unknown>];

export const ORDER = {
  'order-small': small,
  'order-distant': distant,
  'order-large': large,
  'order-delay': delay,
};

function small(settings: Settings, report: Report): Promise<void> {
  const count = scaled(8000, settings);
  let paths: string[] = [];
  const overwrite = (tree: Tree, path: string) => tree.put(`old/${path}`, seededBytes(4 * KiB, `${path} again`));
  return catchUp(settings, report, 0, [
    [`${formatCount(count)} new files of 4 KiB`, async (tree) => (paths = await smallFiles(count)(tree.at('old')))],
    ['The same, overwritten', (tree) => pLimit(32).map(paths, (path) => overwrite(tree, path))],
    ['Their folder renamed', (tree) => tree.rename('old', 'new')],
    ['Their folder deleted', (tree) => tree.remove('new')],
  ]);
}

function distant(settings: Settings, report: Report): Promise<void> {
  const count = scaled(8000, settings);
  const work = `${formatCount(count)} new files of 4 KiB, target ${FAR_MS} ms away`;
  return catchUp(settings, report, FAR_MS, [[work, smallFiles(count)]]);
}

function large(settings: Settings, report: Report): Promise<void> {
  const size = scaled(64, settings);
  return catchUp(settings, report, 0, [[`8 new files of ${size} MiB`, largeFiles(8, size)]]);
}

/** Each run is a job of its own, into one target, and catches up on each change in turn. */
async function catchUp({ runs }: Settings, report: Report, roundTripMs: number, changes: Change[]): Promise<void> {
  await using source = await startCluster();
  await using target = await startTarget(roundTripMs);
  const from = source.at('/bench');
  const jobs = Array.from({ length: 2 * runs }, (_, index) => ({
    to: target.at(`/copy-${index}`),
    // Each kind goes first in turn, since the target slows down as it fills.
    flags: [1, 2].includes(index % 4) ? ['--unordered'] : [],
  }));
  await from.put('kept', 'so that the tree is never empty');
  for (const { to, flags } of jobs) await sync(from, to, ...flags);

  for (const [Work, make] of changes) {
    await make(from);
    await source.flushLog();
    const [ordered, unordered]: [number[], number[]] = [[], []];
    for (const { to, flags } of jobs) {
      const { seconds } = await measureBetween(source, target, () => new Weedsync(['sync', from, to, ...flags]));
      (flags.length > 0 ? unordered : ordered).push(seconds);
      note(`  ${['weedsync', ...flags].join(' ')}: ${formatSeconds(seconds)}`);
    }
    await expectCopies(
      from,
      jobs.map(({ to }) => to),
    );
    const ratio = median(ordered) / median(unordered);
    report.add('Catching up in order', {
      Work,
      'By default': formatSeconds(median(ordered)),
      '--unordered': formatSeconds(median(unordered)),
      Ratio: formatRatio(ratio),
      Goal: `at most ${MOST_CATCH_UP_RATIO}×`,
      Met: verdict(ratio <= MOST_CATCH_UP_RATIO),
    });
  }
}

/** Reading every copy's bytes would take longer than the runs, so the others are held to sizes and checksums. */
async function expectCopies(source: Tree, copies: Tree[]): Promise<void> {
  const wanted = await snapshot(source);
  for (const [index, copy] of copies.entries()) {
    const options = { ignore: index === 0 ? [] : ['bytes' as const] };
    const lines = differences(wanted, await snapshot(copy, options), options);
    if (lines.length > 0) throw new Error(`${copy} has ${lines.length} differences, such as ${lines[0]}`);
  }
}

async function delay(settings: Settings, report: Report): Promise<void> {
  for (const roundTripMs of [0, FAR_MS]) {
    await using source = await startCluster();
    await using target = await startTarget(roundTripMs);
    const followWithOurs = ({ path }: Job) => follow(source.at(path), target.at(path));
    const [ourRuns, peerRuns]: [number[], number[]] = [[], []];
    // Half as many writes as the main row's, since there are two distances.
    const half = { ...settings, scale: settings.scale / 2 };
    for (let round = 0; round < settings.runs; round++) {
      ourRuns.push(await medianDelayMs({ source, target, path: `/ours-${round}/data` }, followWithOurs, half));
      peerRuns.push(await medianDelayMs({ source, target, path: `/peer-${round}/data` }, startPeer, half));
    }
    const [ours, peers] = [median(ourRuns), median(peerRuns)];
    report.add('From a write to its arrival', {
      Target: roundTripMs > 0 ? `${roundTripMs} ms away` : 'near',
      weedsync: `${ours.toFixed(1)} ms`,
      'weed filer.sync': `${peers.toFixed(1)} ms`,
      Ratio: formatRatio(ours / peers),
      Goal: `at most ${MOST_DELAY_RATIO}×`,
      Met: verdict(ours / peers <= MOST_DELAY_RATIO),
    });
  }
}

async function startTarget(roundTripMs: number): Promise<Cluster> {
  const target = await startCluster({ relayed: roundTripMs > 0 });
  target.eachRelay((relay) => relay.delay(roundTripMs));
  return target;
}
