// Which jobs a `promote` of a path covers.
import { writesTo } from '../../backup/range.js';
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { bucketsFolderOf } from '../../checkpoint/record.js';
import { servicesOn } from '../../checkpoint/storage.js';
import { rootOf, Scope } from '../../plan/scope.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { formatEndpoint } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import { isWithin, relativeTo } from '../../support/paths.js';

/** One attempt. Throws unless promoting these leaves no job that writes at or below the cluster's root. */
export async function coveredJobs(target: Cluster): Promise<Checkpoint[]> {
  const listed = await Checkpoint.listedIn(servicesOn(target), (job) => writesTo(job, target.root));
  const jobs = listed.filter((job) => !job.isRetired && !isSplitUp(job, listed));
  const covered = jobs.filter(({ listing }) => isWithin(listing.targetRoot, target.root));
  const above = jobs.filter((job) => !covered.includes(job) && reachesInto(job, target));
  const obstacle = above.find(({ intactRecord }) => covered.length === 0 || intactRecord?.promotedAtNs === undefined);
  if (obstacle) {
    const { sourceFilers, sourceRoot, targetRoot } = obstacle.listing;
    throw new UsageError(
      `${target.root} is only part of what the job from ${sourceFilers}${sourceRoot} writes, and a job is promoted whole: ` +
        `write "weedsync promote ${formatEndpoint({ ...target.endpoint, path: targetRoot })}"`,
    );
  }
  if (covered.length > 0) return covered;
  // A job that was reset while its source was away may yet come back.
  const retired = listed.filter(({ listing }) => isWithin(listing.targetRoot, target.root));
  if (retired.length > 0) return retired;
  throw new UsageError(
    `no job is known to write to ${formatEndpoint(target.endpoint)}: check that it names the copy, and not its source. ` +
      '"weedsync status" with the address alone lists the jobs of a cluster, but for those that only an older release has run',
  );
}

/** A job that was reset, and whose place has been taken by jobs for parts of its target. */
function isSplitUp({ exists, listing: { targetRoot } }: Checkpoint, all: readonly Checkpoint[]): boolean {
  const isPart = ({ listing }: Checkpoint): boolean =>
    listing.targetRoot !== targetRoot && isWithin(listing.targetRoot, targetRoot);
  return !exists && all.some((other) => other.exists && isPart(other));
}

function reachesInto({ listing, intactRecord: record, exists }: Checkpoint, target: Cluster): boolean {
  if (!record) return exists;
  const { exclude, include, copyIam } = record.scope;
  const from = { path: listing.sourceRoot, bucketsFolder: bucketsFolderOf(record) };
  const scope = new Scope(from, { ...rootOf(target), path: listing.targetRoot }, { exclude, include, copyIam });
  return scope.reaches(relativeTo(listing.targetRoot, target.root), true);
}
