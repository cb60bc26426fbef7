// Why a job has no checkpoint. The job may never have run, but a typing error is as likely.
import { formatEndpoint } from '../seaweed/endpoint.js';
import { findOppositeJobs } from './opposite-jobs.js';
import type { JobContext, PairOptions } from './options.js';
import { findCheckpoint, withPair } from './pair.js';

export async function warnOfMissingJob(options: PairOptions, context: JobContext): Promise<void> {
  context.reporter.warn(`the target has no checkpoint of this job: ${await likeliestCause(options, context)}`);
}

export function likeliestCause(options: PairOptions, context: JobContext): Promise<string> {
  return withPair(options, context, async (pair) => {
    const { source, target, retrier } = pair;
    const checkpoint = await findCheckpoint(pair, options.shard);
    if (!checkpoint.isUnused) return 'it was reset, and has not run since';
    const counts = await retrier.run('reading the checkpoint', async () =>
      (await checkpoint.families()).filter((shards) => shards.some(({ exists }) => exists)).map(({ length }) => length),
    );
    if (counts.includes(checkpoint.shard.count)) return 'other shards of it have run, but not this one';
    if (counts.length > 0)
      return `it has run ${counts.map((count) => (count > 1 ? `with --shard K/${count}` : 'without --shard')).join(', and ')}`;
    for (const cluster of [source, target]) {
      const { root, side } = cluster;
      const exists = root === '/' || (await retrier.run(`reading the ${side}'s root`, () => cluster.lookup(root)));
      if (!exists) return `the ${side} path ${root} does not exist; check its spelling`;
    }
    if ((await findOppositeJobs(pair)).some(({ from }) => from === target.root))
      return `one runs the other way, from ${formatEndpoint(target.endpoint)}; swap SOURCE and TARGET to see it`;
    return 'both paths must be just those that it runs with';
  });
}
