// Which of a target's records still stand for a job, and which another has taken the place of. No I/O.
import { haveSameRoots } from './fence.js';
import type { ListedJob } from './job-list.js';
import type { CheckpointRecord } from './record.js';

export interface RecordedJob extends ListedJob {
  /** Undefined if it was reset, or is damaged. */
  readonly record: CheckpointRecord | undefined;
}

export type Started<Job extends RecordedJob = RecordedJob> = Job & { readonly record: CheckpointRecord };

export function hasRecord<Job extends RecordedJob>(job: Job): job is Started<Job> {
  return job.record !== undefined;
}

/** Whether the job has since gone on under another shard count, or from a source that replaced its own. */
export function isSuperseded(job: RecordedJob, all: readonly RecordedJob[]): boolean {
  const rivals = all
    .filter(hasRecord)
    .filter((other) => other.key !== job.key && haveSameRoots(other, job))
    .filter(({ shard }) => shard.count !== job.shard.count || shard.index === job.shard.index);
  if (!hasRecord(job)) return rivals.length > 0;
  const { savedAtNs } = job.record;
  // Two sources that feed one path side by side do not replace each other.
  const follows = (other: Started): boolean => haveSameSource(other, job) || other.record.beganAtNs > savedAtNs;
  return rivals.some((other) => other.record.savedAtNs > savedAtNs && follows(other));
}

export function haveSameSource(a: Started, b: Started): boolean {
  const signatures = a.record.stores.map(({ signature }) => signature);
  return a.sourceFilers === b.sourceFilers || hasStoreAmong(b.record, signatures);
}

export function hasStoreAmong({ stores }: CheckpointRecord, signatures: readonly number[]): boolean {
  return stores.some(({ signature }) => signatures.includes(signature));
}
