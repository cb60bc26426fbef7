// The workload whose judge is the exact history of seeded writers. The seed also draws the job's layout and flags.
import { type Cluster, type ClusterOptions, Random, sleep, startCluster, weedsync } from '../../../support/index.js';
import { keyFile, secretOf } from '../../encryption/helpers.js';
import { ONE_VOLUME_AT_A_TIME } from '../../entries/volumes.js';
import { securityFile } from '../../security/helpers.js';
import type { Job, Workload } from './workload.js';
import { pictureOf, Writer } from './writer.js';

export const HISTORY_CLUSTER: ClusterOptions = { env: ONE_VOLUME_AT_A_TIME };

export interface Plan {
  /**
   * 'tree' is a folder outside the buckets. 'buckets' takes three buckets to a folder. 'site' takes them to the buckets
   * folder, which has room for one job, and so needs a cluster of its own.
   */
  layout: 'tree' | 'buckets' | 'site';
  target: Cluster;
  recoding?: 'encrypt' | 'sse' | undefined;
  isSharded?: boolean;
  keepsVersions?: boolean;
  isDelayed?: boolean;
  roundTripMs: number;
}

export function drawPlan(seed: number, targets: Cluster[]): Plan {
  const random = new Random(`plan ${seed}`);
  const layout = random.pick(['tree', 'buckets', 'site'] as const);
  return {
    layout,
    target: random.pick(targets),
    recoding: random.pick([undefined, undefined, 'encrypt', 'sse'] as const),
    isSharded: random.chance(0.4) && layout !== 'tree',
    keepsVersions: random.chance(0.3),
    isDelayed: random.chance(0.2),
    roundTripMs: random.pick([0, 10, 40]),
  };
}

export async function startHistory(seed: number, source: Cluster, plan: Plan): Promise<Workload & AsyncDisposable> {
  const { layout, recoding } = plan;
  const random = new Random(`history ${seed}`);
  const name = `trial-${seed}`;
  const ownTarget = layout === 'site' && (await startCluster({ ...HISTORY_CLUSTER, version: plan.target.version }));
  const target = ownTarget || plan.target;
  const from = source.at(layout === 'tree' ? `/trees/${name}` : '/buckets');
  const to = target.at(ownTarget ? '/buckets' : recoding === 'sse' ? `/buckets/${name}` : `/copies/${name}`);
  const buckets = layout === 'tree' ? [''] : ['a', 'b', 'c'].map((letter) => `${name}-${letter}`);
  const writers = buckets.map((bucket) => new Writer(from.at(bucket), random));
  const write = async (steps: number): Promise<void> => {
    for (let step = 0; step < steps; step++) await random.pick(writers).step();
  };
  for (const { tree } of writers) await tree.mkdir();
  await write(20 * writers.length);

  const { closing, opening } = recodingFlags(recoding);
  const backupDir = plan.keepsVersions ? target.at(`/kept/${name}`) : undefined;
  const job: Job = {
    clusters: [source, target],
    source: from,
    target: to,
    flags: [
      ...closing,
      ...(layout === 'tree' ? [] : [`--include=/${name}-*`]),
      ...(backupDir ? [`--backup-dir=${backupDir.root}`] : []),
    ],
    laterFlags: plan.isDelayed ? ['--delay=500ms'] : [],
    shards: plan.isSharded ? 2 : undefined,
    backupDir,
    roundTripMs: plan.roundTripMs,
  };

  let openings = 0;
  return {
    job,
    isLive: true,
    async backlog() {
      await write(random.pick([10, 40, 120]));
      return { changes: 80, bytes: 1_500_000 };
    },
    async step() {
      await write(random.integer(1, 8));
      await sleep(random.integer(0, 60));
      return true;
    },
    async judge(spanOf) {
      const copy = recoding ? source.at(`/opened/${name}-${++openings}`) : to;
      const opened = recoding && (await weedsync(['sync', to, copy, ...opening]));
      if (opened && opened.code !== 0) return [`the copy does not open: ${opened.stderr}`];
      // A filer removes a bucket's empty folders by itself.
      const withFolders = layout === 'tree' && recoding !== 'sse';
      const verdicts = buckets.map(async (bucket, index) =>
        writers[index]!.judge(await pictureOf(copy.at(bucket)), spanOf(bucket), { withFolders }),
      );
      return (await Promise.all(verdicts)).flat();
    },
    [Symbol.asyncDispose]: async () => void (ownTarget && (await ownTarget.stop())),
  };
}

function recodingFlags(recoding: Plan['recoding']): { closing: string[]; opening: string[] } {
  if (!recoding) return { closing: [], opening: [] };
  if (recoding === 'encrypt') {
    const keys = keyFile({ admin: {}, everyone: { paths: ['/'] } });
    return { closing: [`--encrypt=${keys}`], opening: [`--decrypt=${keys}`, '--require-encrypted'] };
  }
  const key = securityFile(secretOf('customer'));
  return { closing: ['--sse=c', `--target-sse-c-key=${key}`], opening: ['--sse=none', `--source-sse-c-key=${key}`] };
}
