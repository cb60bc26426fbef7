// Runs `promote`, and reads from its summary which moment each bucket must show.
import { shardOf } from '../../../../src/plan/scope.js';
import { type Tree, weedsync } from '../../../support/index.js';
import type { Span } from './timeline.js';

/** A value for each shard, by its name, such as '0/2'. A whole job's is null. */
type ByShard<T> = Map<string | null, T>;

export interface Promotion {
  faults: string[];
  finished: number;
  spanOf(bucket: string): Span;
}

/** For each bucket, any time from the position that its shard has stored. */
export async function sinceStoredPosition(target: Tree): Promise<Promotion['spanOf']> {
  const { lines, stdout, stderr } = await weedsync(['status', target, '--json']);
  const jobs = lines.filter(({ type }) => type === 'savedJob');
  if (jobs.length === 0) throw new Error(`${target} has no job: ${stdout}${stderr}`);
  const positions: ByShard<bigint> = new Map(jobs.map(({ shard, position }) => [shard, BigInt(position)]));
  return (bucket) => ({ fromNs: ofBucket(positions, bucket) });
}

export async function promote(target: Tree): Promise<Promotion> {
  const sincePosition = await sinceStoredPosition(target);
  const { code, summary, stdout, stderr } = await weedsync(['promote', target, '--json']);
  // The copy is judged all the same, which shows what the judge finds with --unordered.
  if (code !== 0)
    return { faults: [`promote ended with ${code}: ${stdout}${stderr}`], finished: 0, spanOf: sincePosition };

  const jobs: ByShard<typeof summary> = new Map(summary.jobs.map((job) => [job.shard, job]));
  return {
    faults: [],
    finished: summary.jobs.reduce((sum, { changes }) => sum + changes, 0),
    spanOf(bucket) {
      const job = ofBucket(jobs, bucket);
      const momentNs = BigInt((job.lanes.find(({ path }) => path === target.path(bucket)) ?? job).moment);
      const { fromNs } = sincePosition(bucket);
      if (momentNs < fromNs) throw new Error(`the moment of "${bucket}" is before the position ${fromNs}: ${stdout}`);
      return { fromNs: momentNs, toNs: momentNs };
    },
  };
}

function ofBucket<T>(values: ByShard<T>, bucket: string): T {
  return values.get(null) ?? values.get(`${shardOf(`/${bucket}`, values.size)}/${values.size}`)!;
}
