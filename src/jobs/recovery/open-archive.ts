// Opens what was kept of one path on a target, with no need of the source.
import { Archive } from '../../backup/archive.js';
import { Layout } from '../../backup/layout.js';
import { readManifest } from '../../backup/manifest.js';
import { type JobTrace, type RangeFacts, writesTo } from '../../backup/range.js';
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { unkeptRepairNs } from '../../checkpoint/job-list.js';
import { servicesOn } from '../../checkpoint/storage.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { UsageError } from '../../support/errors.js';
import { isWithin, parentOf } from '../../support/paths.js';
import type { Retrier } from '../../support/retry.js';
import { later } from '../../support/time.js';

export interface OpenArchive extends RangeFacts {
  readonly archive: Archive;
  /** The target of the job that the cluster's root lies in. */
  readonly targetRoot: string;
  /** The job at `targetRoot` runs with --encrypt. */
  readonly isEncrypted: boolean;
}

export function openArchive(cluster: Cluster, folder: string, retrier: Retrier): Promise<OpenArchive> {
  const layout = new Layout(folder);
  const services = servicesOn(cluster);
  return retrier.run(`reading the backup folder ${folder}`, async () => {
    const checkpoints = await Checkpoint.listedIn(services, (job) => writesTo(job, cluster.root));
    const roots = [...new Set([...ancestryOf(cluster.root), ...checkpoints.map(({ listing }) => listing.targetRoot)])];
    const found = await Promise.all(roots.map((root) => readManifest(cluster, layout.manifestOf(root))));
    const manifests = found.filter((manifest) => manifest !== undefined);
    const targetRoot = manifests.find(({ target }) => isWithin(cluster.root, target))?.target;
    if (targetRoot === undefined) throw nothingKeptError(cluster.root, folder, checkpoints);
    const jobs = checkpoints.map(({ listing, keeping, lastRunNs }): JobTrace => ({
      ...listing,
      keeping: keeping?.folder === folder ? keeping : undefined,
      lastRunNs,
    }));
    const repairs = await Promise.all(roots.map((root) => unkeptRepairNs(services, root)));
    const targets = manifests.map(({ target }) => target);
    const archive = new Archive(cluster, layout, targets, retrier);
    const isEncrypted = checkpoints.some(
      ({ listing, record }) => listing.targetRoot === targetRoot && record?.recoding?.encrypts,
    );
    return { archive, targetRoot, isEncrypted, jobs, manifests, unkeptRepairNs: repairs.reduce(later, 0n) };
  });
}

/** The folders, outside the cluster's root, that have old versions of what is inside it. One attempt. */
export async function keptFoldersOf(cluster: Cluster): Promise<string[]> {
  const checkpoints = await Checkpoint.listedIn(servicesOn(cluster), (job) => writesTo(job, cluster.root));
  const folders = checkpoints.flatMap(({ keeping, listing }) => {
    if (!keeping) return [];
    const layout = new Layout(keeping.folder);
    return [layout.mirrorOf(cluster.root), layout.linksOf(listing.targetRoot)];
  });
  return [...new Set(folders)].filter((folder) => !isWithin(folder, cluster.root));
}

function ancestryOf(path: string): string[] {
  return path === '/' ? [] : [path, ...ancestryOf(parentOf(path))];
}

function nothingKeptError(path: string, folder: string, checkpoints: readonly Checkpoint[]): UsageError {
  const keeper = checkpoints.find(({ keeping }) => keeping);
  const advice =
    keeper?.keeping?.folder === folder && isWithin(path, keeper.listing.targetRoot)
      ? 'someone has removed what the job kept there'
      : keeper
        ? `the job that writes to ${keeper.listing.targetRoot} keeps them in ${keeper.keeping?.folder}`
        : checkpoints.length > 0
          ? 'the job that writes there runs without --backup-dir'
          : 'no job is known to write there, so check that COPY names the target';
  return new UsageError(`${folder} holds no versions of ${path}: ${advice}`);
}
