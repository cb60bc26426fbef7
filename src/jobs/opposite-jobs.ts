// Finds the jobs that copy the other way, from a pair's target to its source. Their checkpoints are on that source.
import { Checkpoint } from '../checkpoint/checkpoint.js';
import { Keys } from '../checkpoint/keys.js';
import { type CheckpointRecord, positionOf } from '../checkpoint/record.js';
import { storageOn } from '../checkpoint/storage.js';
import type { Shard } from '../plan/scope.js';
import type { Cluster } from '../seaweed/cluster.js';
import { UsageError } from '../support/errors.js';
import { joinPath, nameOf, parentOf, relativeIfWithin, resolveUnder } from '../support/paths.js';
import type { Pair } from './pair.js';

/** `from` is a path on the pair's target, and `to` one on its source. */
interface Roots {
  readonly from: string;
  readonly to: string;
}

export interface OppositeJob extends Roots {
  readonly shard: Shard;
  readonly record: CheckpointRecord;
}

/** Checkpoints cannot be listed, so a job on a narrower path is looked for by name, in this many folders. */
const MOST_FOLDERS = 200;

/** One for each shard. A job counts if it covers the same paths, or a wider pair of them, or one folder of them. */
export async function findOppositeJobs({ source, target, retrier }: Pair): Promise<OppositeJob[]> {
  const what = 'looking for a job in the other direction';
  const narrower = await retrier.run(what, () => narrowerRoots(source, target));
  const candidates = [...widerRoots(target.root, source.root), ...narrower];
  return (await Promise.all(candidates.map((roots) => retrier.run(what, () => jobsAt(source, target, roots))))).flat();
}

function* widerRoots(from: string, to: string): Generator<Roots> {
  yield { from, to };
  if (from !== '/' && nameOf(from) === nameOf(to)) yield* widerRoots(parentOf(from), parentOf(to));
}

async function narrowerRoots(source: Cluster, target: Cluster): Promise<Roots[]> {
  const buckets = relativeIfWithin(source.root, source.configuration.dirBuckets) ?? '/';
  const pages = [...new Set(['/', buckets])].map(async (parent) => {
    const { entries } = await source.ask((filer) => filer.list(resolveUnder(source.root, parent), '', MOST_FOLDERS));
    return entries.filter(({ isDirectory }) => isDirectory).map(({ name }) => joinPath(parent, name));
  });
  const folders = (await Promise.all(pages)).flat();
  return folders.map((path) => ({ from: resolveUnder(target.root, path), to: resolveUnder(source.root, path) }));
}

/** The shards of the job. If it has run with several shard counts, those of the count that is furthest on. */
async function jobsAt(source: Cluster, target: Cluster, roots: Roots): Promise<OppositeJob[]> {
  const keys = new Keys({ root: roots.from, endpoint: target.endpoint, stores: target.stores }, roots.to);
  try {
    const splits = (await Checkpoint.familiesIn(storageOn(source, keys)))
      .map((shards) => shards.flatMap(({ shard, record }) => (record ? { ...roots, shard, record } : [])))
      .filter((jobs) => jobs.length > 0);
    const reachedNs = (jobs: OppositeJob[]): bigint => positionOf(jobs.flatMap(({ record }) => record.stores));
    return splits.sort((a, b) => Number(reachedNs(b) - reachedNs(a)))[0] ?? [];
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    throw new UsageError(`the job in the other direction, from ${roots.from} to ${roots.to}: ${error.message}`);
  }
}
