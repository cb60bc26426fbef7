// The rows on a job that has no backlog.
import type { Child } from '../test/support/child.js';
import { startCluster } from '../test/support/cluster.js';
import { seededBytes } from '../test/support/random.js';
import { expectSameTree } from '../test/support/snapshot.js';
import { sleep } from '../test/support/wait.js';
import { follow, sync } from '../test/support/weedsync.js';
import { MAIN_TABLE } from './catch-up.js';
import { writeTimes } from './event-times.js';
import { formatSeconds, median, medianBy, verdict, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { KiB, smallFiles } from './sources.js';
import { startPeer, weedsyncTool, type Job } from './tools.js';
import type { Measurement } from './usage.js';

const PAUSE_BETWEEN_WRITES_MS = 25;

export async function latency(settings: Settings, report: Report): Promise<void> {
  await using source = await startCluster();
  await using target = await startCluster();
  const followWithOurs = ({ path }: Job) => follow(source.at(path), target.at(path));
  const [ourRuns, peerRuns]: [number[], number[]] = [[], []];
  for (let round = 0; round < settings.runs; round++) {
    ourRuns.push(await medianDelayMs({ source, target, path: `/ours-${round}/data` }, followWithOurs, settings));
    peerRuns.push(await medianDelayMs({ source, target, path: `/peer-${round}/data` }, startPeer, settings));
  }
  const [ours, peers] = [median(ourRuns), median(peerRuns)];
  report.add(MAIN_TABLE, {
    Work: 'From a write to its arrival',
    weedsync: `${ours.toFixed(1)} ms`,
    'Other tool': `${peers.toFixed(1)} ms (weed filer.sync)`,
    Ratio: `${ours < peers ? '' : '+'}${(ours - peers).toFixed(1)} ms`,
    Goal: 'within 3 ms',
    Met: verdict(ours - peers <= 3),
  });
}

export async function idle(settings: Settings, report: Report): Promise<void> {
  await using source = await startCluster();
  await using target = await startCluster();
  const path = '/bench/data';
  await smallFiles(scaled(2000, settings))(source.at(path));
  await source.flushLog();
  await sync(source.at(path), target.at(path));
  const runs: Measurement[] = [];
  while (runs.length < settings.runs) runs.push(await weedsyncTool().run({ source, target, path }));
  await expectSameTree(source.at(path), target.at(path));

  const Work = 'A run with nothing to do';
  const ours = medianBy(runs, ({ seconds }) => seconds);
  const columns = { Work, weedsync: formatSeconds(ours.seconds), 'Other tool': '', Ratio: '' };
  report.add(MAIN_TABLE, { ...columns, Goal: 'under 0.5 s', Met: verdict(ours.seconds < 0.5) });
  report.addUsage(Work, 'weedsync', ours);
}

/** From the source's log record of a write to the target's. Both filers read one clock, and nothing polls. */
export async function medianDelayMs(job: Job, startFollower: (job: Job) => Child, settings: Settings): Promise<number> {
  const [source, target] = [job.source.at(job.path), job.target.at(job.path)];
  await source.put('first', 'shows that the follower has caught up');
  await using follower = startFollower(job);
  await follower.waitFor('the first file', () => target.exists('first'));

  const sinceNs = await source.filer.grpc.nowNs();
  const paths = Array.from({ length: scaled(200, settings) }, (_, index) => `file-${index}`);
  for (const path of paths) {
    await sleep(PAUSE_BETWEEN_WRITES_MS);
    await source.put(path, seededBytes(4 * KiB, path));
  }
  await sleep(PAUSE_BETWEEN_WRITES_MS);
  await follower.waitFor('equal trees', () => expectSameTree(source, target));

  const [written, arrived] = [await writeTimes(source, sinceNs), await writeTimes(target, sinceNs)];
  return median(paths.map((path) => Number(arrived.get(path)! - written.get(path)!) / 1e6));
}
