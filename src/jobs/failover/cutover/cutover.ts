// The planned switch. Several jobs take each step together, so that an obstacle to one leaves all as they were.
import { settleAll } from '../../../support/waiting.js';
import type { JobContext } from '../../options.js';
import { withPair } from '../../pair.js';
import { type CutoverOptions, JobCutover, type JobReport } from './job-cutover.js';

export interface CutoverJob {
  readonly options: CutoverOptions;
  readonly context: JobContext;
}

/** One report for each job, in their order. A dry run only checks. */
export function cutover(jobs: readonly CutoverJob[], dryRun: boolean): Promise<JobReport[]> {
  return withAll(jobs, [], async (cutovers) => {
    const passes = async (step: (job: JobCutover) => Promise<void>): Promise<boolean> => {
      await settleAll(cutovers.map(step));
      return cutovers.every(({ obstacles }) => obstacles.length === 0);
    };
    try {
      const isReady =
        (await passes((job) => job.check())) &&
        !dryRun &&
        (await passes((job) => job.catchUp())) &&
        (await passes((job) => job.checkAgain())) &&
        (await passes((job) => job.prepareReverse()));
      if (isReady) await passes((job) => job.finish());
      return cutovers.map(({ report }) => report);
    } finally {
      await Promise.all(cutovers.map((job) => job.release()));
    }
  });
}

function withAll<T>(
  [next, ...rest]: readonly CutoverJob[],
  opened: readonly JobCutover[],
  work: (cutovers: readonly JobCutover[]) => Promise<T>,
): Promise<T> {
  if (!next) return work(opened);
  const { options, context } = next;
  return withPair({ ...options, follow: false, shard: undefined }, context, (pair) =>
    withAll(rest, [...opened, new JobCutover(pair, options, context)], work),
  );
}
