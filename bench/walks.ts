// Walks of a tree with one file a folder, where every listing is a round trip.
import pLimit from 'p-limit';
import { EXIT } from '../src/cli/exit-codes.js';
import { startCluster, type Cluster } from '../test/support/cluster.js';
import { seededBytes } from '../test/support/random.js';
import type { Tree } from '../test/support/tree.js';
import { sleep, waitFor } from '../test/support/wait.js';
import { type Argument, follow, weedsync } from '../test/support/weedsync.js';
import { writeTimes } from './event-times.js';
import { formatCount, formatRatio, formatSeconds, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { KiB } from './sources.js';
import { LONGEST_RUN_MS } from './usage.js';

const ROUND_TRIP_MS = 100;
const PAUSE_BETWEEN_WRITES_MS = 50;
const MOST_RUNS = 100;

export async function walks(settings: Settings, report: Report): Promise<void> {
  const folders = scaled(8000, settings);
  await using source = await startCluster();
  await using target = await startCluster({ relayed: true });
  const [from, whole, pieced] = [source.at('/bench'), target.at('/whole'), target.at('/pieced')];
  const paths = Array.from({ length: folders }, (_, index) => `folder-${index}/file`);
  await pLimit(16).map(paths, (path) => from.put(path, seededBytes(4 * KiB, path)));
  const setDistance = (ms: number): void => target.eachRelay((relay) => relay.delay(ms));
  const table = `${formatCount(folders)} folders of one file, the target ${ROUND_TRIP_MS} ms away`;
  const add = (Work: string, seconds: number, beside?: [string, number]): void =>
    report.add(table, {
      Work,
      Time: formatSeconds(seconds),
      Beside: beside ? `${formatSeconds(beside[1])} ${beside[0]}` : '',
      Ratio: beside ? formatRatio(seconds / beside[1]) : '',
    });

  setDistance(ROUND_TRIP_MS);
  const once = await runUntilDone('sync', from, whole);
  const inPieces = await runUntilDone('sync', from, pieced, '--max-duration', '4s');
  add(`First copy in ${inPieces.runs} runs of \`--max-duration 4s\``, inPieces.seconds, ['in one run', once.seconds]);
  const far = await runUntilDone('verify', from, pieced);
  setDistance(0);
  add('`verify`', far.seconds, ['at no distance', (await runUntilDone('verify', from, whole)).seconds]);
  setDistance(ROUND_TRIP_MS);
  add('Longest wait of a write after a source restart', await longestWaitSeconds(source, from, whole));
}

async function runUntilDone(...args: Argument[]): Promise<{ seconds: number; runs: number }> {
  const startedAt = performance.now();
  for (let runs = 1; runs <= MOST_RUNS; runs++) {
    const { code, stderr } = await weedsync(args, { timeoutMs: LONGEST_RUN_MS });
    if (code === 0) return { seconds: (performance.now() - startedAt) / 1000, runs };
    if (code !== EXIT.stopped) throw new Error(`${args[0]} ended with ${code}: ${stderr}`);
  }
  throw new Error(`${args[0]} was not done in ${MOST_RUNS} runs`);
}

/** Writes from the moment that the source takes writes again, until the follower's comparison has ended. */
async function longestWaitSeconds(cluster: Cluster, source: Tree, target: Tree): Promise<number> {
  await using follower = follow(source, target);
  await source.put('first', 'shows that the follower has caught up');
  await follower.waitFor('the first file', () => target.exists('first'));
  await cluster.kill();
  const sinceNs = await target.filer.grpc.nowNs();
  await cluster.start();

  const paths: string[] = [];
  const isMended = waitFor('the comparison', () => /comparison is done/.test(follower.stderr), {
    timeoutMs: LONGEST_RUN_MS,
  });
  do {
    paths.push(`live-${paths.length}`);
    await source.put(paths.at(-1)!, seededBytes(4 * KiB, paths.at(-1)));
  } while (!(await Promise.race([isMended, sleep(PAUSE_BETWEEN_WRITES_MS)])));
  for (const path of paths) await follower.waitFor(path, () => target.exists(path));

  const [written, arrived] = [await writeTimes(source, sinceNs), await writeTimes(target, sinceNs)];
  return Math.max(...paths.map((path) => Number(arrived.get(path)! - written.get(path)!) / 1e9));
}
