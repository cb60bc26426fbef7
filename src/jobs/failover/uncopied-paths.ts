// After a fail-over, the old source has the only copy of what the old job's patterns left out.
import { mayHaveGrown, scopeFlagsOf, scopeRecordOf } from '../../checkpoint/scope-record.js';
import { storageOfJob } from '../../checkpoint/storage.js';
import { UsageError } from '../../support/errors.js';
import type { CompareOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { checkpointsBetween } from '../recovery/former-jobs.js';

/** For a `repair --prune` from the promoted copy to the old source. */
export async function refusePruningUncopied({ source, target, retrier }: Pair, options: CompareOptions): Promise<void> {
  const roots = { sourceRoot: target.root, targetRoot: source.root };
  const jobs = await retrier.run('looking for a job in the other direction', () =>
    checkpointsBetween(storageOfJob(target, source), roots),
  );
  const given = { ...scopeRecordOf(options), copyIam: false };
  for (const { intactRecord: record } of jobs) {
    if (record?.promotedAtNs === undefined) continue;
    const old = { ...record.scope, copyIam: false };
    if (!mayHaveGrown(old, { ...given, matchesKeys: old.matchesKeys })) continue;
    throw new UsageError(
      `the job that copied ${target.root} to ${source.root} ran with ${scopeFlagsOf(old)}, so --prune would remove files that were never copied: give the same patterns`,
    );
  }
}
