// Which past positions of a path can be restored, by what the jobs that write there have saved. No I/O.
import type { ListedJob } from '../checkpoint/job-list.js';
import { doubtAt, type Keeping } from '../checkpoint/keeping.js';
import { areNested, resolveUnder } from '../support/paths.js';
import { earlier, formatTime } from '../support/time.js';
import type { Manifest } from './manifest.js';

export interface JobTrace extends ListedJob {
  /** Unset unless the job's latest run kept versions in this folder. */
  readonly keeping: Keeping | undefined;
  /** The job has written nothing that is later than this. */
  readonly lastRunNs: bigint;
}

export interface RangeFacts {
  readonly jobs: readonly JobTrace[];
  readonly manifests: readonly Manifest[];
  readonly unkeptRepairNs: bigint;
}

export interface Range {
  /** Unset if no position can be restored. */
  readonly fromNs: bigint | undefined;
  /** Why no earlier position can be restored. */
  readonly reason: string;
  /** The copy has nothing that is later. */
  readonly reachedNs: bigint | undefined;
}

export function rangeOf({ jobs, manifests, unkeptRepairNs }: RangeFacts): Range {
  const current = jobs.filter((job) => !isSuperseded(job, jobs));
  const positions = current.flatMap(({ keeping }) => keeping?.reachedNs ?? []);
  const reachedNs = positions.length > 0 ? positions.reduce(earlier) : undefined;
  const obstacle = current.map((job) => obstacleOf(job, current, manifests)).find(Boolean);
  if (obstacle) return { fromNs: undefined, reason: obstacle, reachedNs };
  const bounds = [
    { fromNs: unkeptRepairNs, reason: 'a repair ran without this --backup-dir until then' },
    ...manifests.map(({ wholeFromNs }) => ({ fromNs: wholeFromNs, reason: 'the folder has no older versions' })),
    ...jobs.map(({ keeping, lastRunNs, sourceFilers, sourceRoot }) => ({
      fromNs: keeping?.fromNs ?? lastRunNs + 1n,
      reason: `until then the job from ${sourceFilers}${sourceRoot} made its first copy, or ran without this --backup-dir`,
    })),
  ];
  return { ...bounds.reduce((latest, bound) => (bound.fromNs >= latest.fromNs ? bound : latest)), reachedNs };
}

/** Why the copy was not the source's tree at that position. `isWanted` takes a path on the target. */
export function doubtsAt({ jobs }: RangeFacts, timeNs: bigint, isWanted: (path: string) => boolean): string[] {
  return jobs.flatMap((job) => {
    const { keeping, targetRoot } = job;
    const doubt = keeping && doubtAt(keeping, timeNs);
    if (!doubt || (timeNs > job.lastRunNs && isSuperseded(job, jobs))) return [];
    const paths = doubt.paths?.map((path) => resolveUnder(targetRoot, path)).filter(isWanted);
    if (paths?.length === 0) return [];
    const cause = paths
      ? `the job named ${paths.join(', ')} as unresolved`
      : 'the job had a gap, or many unresolved files';
    const after = doubt.beforeNs === undefined ? '' : ` and again at ${formatTime(doubt.beforeNs)}`;
    return `the copy was not whole at that time: ${cause}. It was at ${formatTime(doubt.afterNs)}${after}`;
  });
}

function obstacleOf(job: JobTrace, current: readonly JobTrace[], manifests: readonly Manifest[]): string | undefined {
  const { keeping, shard, targetRoot, sourceRoot } = job;
  if (keeping && keeping.fromNs === undefined) return "the job's first copy is not done";
  if (keeping && !manifests.some(({ target }) => target === targetRoot))
    return `the folder lacks what was kept of ${targetRoot}`;
  const shards = current.filter((other) => other.targetRoot === targetRoot && other.sourceRoot === sourceRoot);
  return shards.length < shard.count ? `not all ${shard.count} shards of the job have run` : undefined;
}

/** A job is superseded by itself with another number of shards, or by a job whose source replaced its own. */
function isSuperseded(job: JobTrace, jobs: readonly JobTrace[]): boolean {
  return jobs.some(
    ({ sourceRoot, targetRoot, shard, lastRunNs }) =>
      sourceRoot === job.sourceRoot &&
      targetRoot === job.targetRoot &&
      lastRunNs > job.lastRunNs &&
      (shard.count !== job.shard.count || shard.index === job.shard.index),
  );
}

export function writesTo({ targetRoot }: ListedJob, path: string): boolean {
  return areNested(path, targetRoot);
}
