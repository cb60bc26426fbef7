// A job's key holds its source's signature. These find and end its records when that source is dead, or was rebuilt.
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { haveSameRoots, type JobRoots } from '../../checkpoint/fence.js';
import { voided } from '../../checkpoint/journal/journal-record.js';
import type { Services } from '../../checkpoint/storage.js';
import type { RecordedJob } from '../../checkpoint/succession.js';
import { type Endpoint, formatAddress } from '../../seaweed/endpoint.js';
import type { Reporter } from '../../support/reporter.js';
import type { Retrier } from '../../support/retry.js';
import { settleAll } from '../../support/waiting.js';
import { leaseOn } from '../pair.js';

export interface TargetAccess {
  readonly storage: Services;
  readonly retrier: Retrier;
  readonly reporter: Reporter;
}

/** One attempt. Every shard of every split, from any source. */
export function checkpointsBetween(services: Services, roots: JobRoots): Promise<Checkpoint[]> {
  return Checkpoint.listedIn(services, (job) => haveSameRoots(job, roots));
}

export function recordedJobOf({ listing, intactRecord }: Checkpoint): RecordedJob {
  return { ...listing, record: intactRecord };
}

/** Whether the job's source had one of these addresses. */
export function wasAt({ filers }: Endpoint, { listing, intactRecord }: Checkpoint): boolean {
  const known = [...listing.sourceFilers.split(','), ...(intactRecord?.stores.flatMap((store) => store.filers) ?? [])];
  return filers.some((filer) => known.includes(formatAddress(filer)));
}

/** Resets each under its lease, and takes it off the list that `status` shows. */
export async function retire(access: TargetAccess, jobs: readonly Checkpoint[]): Promise<void> {
  const retireOne = async (checkpoint: Checkpoint): Promise<void> => {
    const lease = leaseOn(access, checkpoint);
    try {
      await lease.acquire(false);
      await access.retrier.run('saving the checkpoint', async () => {
        await checkpoint.reload();
        const { keeping, journal } = checkpoint;
        await checkpoint.overwrite(undefined, lease.owner, { keeping, journal: voided(journal), isRetired: true });
      });
    } finally {
      await lease.release();
    }
  };
  await settleAll(jobs.filter(({ isRetired }) => !isRetired).map(retireOne));
}
