// The jobs that write to a cluster. A filer cannot list its keys, so each job enters itself under one known key.
import { createHash } from 'node:crypto';
import type { Shard } from '../plan/scope.js';
import { later } from '../support/time.js';
import { underListLock } from './list-lock.js';
import { decodeValue, encodeValue } from './record.js';
import type { Services } from './storage.js';

export interface ListedJob {
  /** The key of the job's record. */
  readonly key: string;
  /** As the job's latest run named them. */
  readonly sourceFilers: string;
  readonly sourceRoot: string;
  readonly targetRoot: string;
  readonly shard: Shard;
}

const KEY = 'weedsync.jobs';

/** One attempt. */
export async function listJobs({ values }: Services): Promise<ListedJob[]> {
  const lists = (await values.get(KEY)).map(
    (bytes) => (decodeValue(bytes) as { jobs?: ListedJob[] } | undefined)?.jobs,
  );
  return [...new Map(lists.flatMap((jobs) => jobs ?? []).map((job) => [job.key, job])).values()];
}

/** One attempt. Writes only if the job is new, or its source's address has changed. `listed` saves a read. */
export async function enterJob(
  storage: Services,
  job: ListedJob,
  owner: string,
  listed?: readonly ListedJob[],
): Promise<void> {
  const isThis = ({ key, sourceFilers }: ListedJob): boolean => key === job.key && sourceFilers === job.sourceFilers;
  if ((listed ?? (await listJobs(storage))).some(isThis)) return;
  await underListLock(storage, { key: KEY, owner, what: 'jobs' }, async () => {
    const others = (await listJobs(storage)).filter(({ key }) => key !== job.key);
    await storage.values.put(KEY, encodeValue({ jobs: [...others, job] }));
  });
}

/** A repair has no record of its own, and a restore must know that it kept no versions. One attempt. */
export function noteUnkeptRepair({ values }: Services, targetRoot: string, atNs: bigint): Promise<void> {
  return values.put(repairKeyOf(targetRoot), encodeValue({ atNs }));
}

/** 0 if there was none. One attempt. */
export async function unkeptRepairNs({ values }: Services, targetRoot: string): Promise<bigint> {
  const notes = (await values.get(repairKeyOf(targetRoot))).map(
    (bytes) => decodeValue(bytes) as { atNs?: bigint } | undefined,
  );
  return notes.map((note) => note?.atNs ?? 0n).reduce(later, 0n);
}

function repairKeyOf(targetRoot: string): string {
  return `weedsync.repaired.${createHash('sha256').update(targetRoot).digest('hex').slice(0, 32)}`;
}
