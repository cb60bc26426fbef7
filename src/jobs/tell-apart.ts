// Finds out whether a job's two sides are one cluster or two, and keeps two from being taken for each other.
import type { Cluster } from '../seaweed/cluster.js';
import { tagsOfCopies } from '../seaweed/disk-copies.js';
import { formatAddress } from '../seaweed/endpoint.js';
import type { Store } from '../seaweed/topology.js';
import { UsageError } from '../support/errors.js';

/** One attempt. */
export async function tellApart(source: Cluster, target: Cluster): Promise<void> {
  await refuseStrayFiler(source, target);
  const tags = await tagsOfCopies(source, target);
  if (!tags && source.sharesStoreWith(target)) return;
  source.keepApartFrom(target, tags);
  target.keepApartFrom(source, tags);
}

/** Within one cluster, each side finds the other's named filer. Sharing only another filer means a misrouted name. */
async function refuseStrayFiler(source: Cluster, target: Cluster): Promise<void> {
  const finds = (one: Cluster, other: Cluster): boolean => one.signatures.includes(other.configuration.signature);
  const isIncomplete = source.topology.incomplete !== undefined && target.topology.incomplete !== undefined;
  if ((finds(source, target) && finds(target, source)) || isIncomplete) return;
  for (const own of source.stores) {
    const other = target.stores.find(({ signature }) => signature === own.signature);
    if (!other) continue;
    // If the start times differ, the two stores are copies of one disk.
    const [ownStartNs, otherStartNs] = await Promise.all([startOf(source, own), startOf(target, other)]);
    if (ownStartNs === undefined || ownStartNs !== otherStartNs) continue;
    throw new UsageError(
      `source filer ${nameOf(source, own)} and target filer ${nameOf(target, other)} are one process, though the two ` +
        'clusters differ: one of those names leads to the wrong site from here. Correct it, or block it',
    );
  }
}

function startOf(cluster: Cluster, store: Store): Promise<bigint | undefined> {
  return cluster.ask((filer) => filer.startedAtNs(), store);
}

function nameOf(cluster: Cluster, store: Store): string {
  return formatAddress(cluster.filerOf(store).address);
}
