// What `sync` and `repair` do about --backup-dir before they write.
import type { KeepingRules } from '../../apply/keeping/keeping-tree.js';
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { enterJob, noteUnkeptRepair, type ListedJob } from '../../checkpoint/job-list.js';
import type { Keeping } from '../../checkpoint/keeping.js';
import { type CheckpointRecord, lastRunNsOf, positionOf } from '../../checkpoint/record.js';
import { UsageError } from '../../support/errors.js';
import { areNested, isWithin } from '../../support/paths.js';
import { later } from '../../support/time.js';
import type { CopyOptions } from '../options.js';
import type { Pair } from '../pair.js';

export const DEFAULT_BACKUP_FOR_MS = 30 * 86_400_000;

export function refuseBackupInside(folder: string, side: string, root: string): void {
  if (!areNested(folder, root)) return;
  const advice =
    root === '/' ? 'a job on the whole cluster leaves no room for it, so name a path' : 'choose one beside it';
  throw new UsageError(`--backup-dir ${folder} overlaps the ${side} path ${root}: ${advice}`);
}

/** For a sync's checkpoint. Undefined without the flag. */
export async function keepingFor(
  pair: Pair,
  { backupFolder: folder }: CopyOptions,
  checkpoint: Checkpoint,
  record: CheckpointRecord,
): Promise<Keeping | undefined> {
  const { keeping } = checkpoint;
  if (keeping && keeping.folder !== folder) {
    pair.reporter.warn(
      `this job has kept old versions in ${keeping.folder}: a run without that --backup-dir ends the range that \`restore\` can bring back`,
    );
  }
  if (folder === undefined) return undefined;
  await checkFolder(pair, folder);
  if (keeping?.folder === folder) return keeping;
  if (!record.firstCopyDone) return { folder, doubts: [] };
  // The job takes over from other shards, or from a replaced source, and their records bound the range.
  const reachedNs = checkpoint.isUnused ? await reachedByOthers(pair, checkpoint.listing, folder) : undefined;
  if (reachedNs !== undefined) return { folder, fromNs: 0n, reachedNs, doubts: [] };
  return { folder, fromNs: lastRunNsOf(record) + 1n, reachedNs: positionOf(record.stores), doubts: [] };
}

/** A repair keeps versions wherever its job does, even without the flag, which is easily forgotten in an emergency. */
export async function rulesForRepair(
  pair: Pair,
  { backupFolder, dryRun }: CopyOptions,
  checkpoint: Checkpoint,
): Promise<KeepingRules | undefined> {
  const { retrier, storage, target, clock, reporter } = pair;
  const families = await retrier.run('reading the checkpoint', () => checkpoint.families());
  const jobs = families.flat().filter(({ exists, keeping }) => exists || keeping);
  const usual = (checkpoint.keeping ?? jobs.find(({ keeping }) => keeping)?.keeping)?.folder;
  if (usual !== undefined && (backupFolder ?? usual) !== usual)
    throw new UsageError(`this job keeps old versions in ${usual}: give that --backup-dir, or none`);
  const folder = backupFolder ?? usual;
  if (folder !== undefined) await checkFolder(pair, folder);
  if (dryRun) return undefined;
  if (folder === undefined) {
    await retrier.run('noting the repair', () => noteUnkeptRepair(storage, target.root, clock.nowNs));
    return undefined;
  }
  if (backupFolder === undefined) reporter.info(`keeping old versions in ${folder}, as the job does`);
  // An older release may run the job, and a restore must see that it keeps nothing.
  for (const job of jobs) await retrier.run('listing the job', () => enterJob(storage, job.listing, 'a repair'));
  const frozenNs = jobs.map(({ keeping }) => keeping?.reachedNs ?? 0n).reduce(later, 0n);
  return { folder, frozenNs: () => frozenNs, presentNs: () => clock.nowNs };
}

async function checkFolder({ source, target, rules, retrier }: Pair, folder: string): Promise<void> {
  refuseBackupInside(folder, 'target', target.root);
  if (source.sharesStoreWith(target)) refuseBackupInside(folder, 'source', source.root);
  const bucket = target.bucketOf(folder);
  if (isWithin(target.configuration.dirBuckets, folder) || (bucket && bucket === target.bucketOf(target.root)))
    throw new UsageError(`--backup-dir ${folder} would be lost with the target's bucket: choose a path outside it`);
  const [entry] = await retrier.run(`looking at ${folder}`, () => Promise.all([target.lookup(folder), rules.load()]));
  if (entry && !entry.isDirectory) throw new UsageError(`--backup-dir ${folder} is a file: name a folder`);
  const inside = `${folder}/files/`;
  const rule =
    rules.ttlSecondsOf(inside) > 0 ? 'gives it a TTL' : rules.readOnlyPrefixOf(inside) && 'makes it read-only';
  if (rule) throw new UsageError(`--backup-dir ${folder} cannot keep files: a rule of the target's filer.conf ${rule}`);
}

function reachedByOthers({ storage, retrier }: Pair, own: ListedJob, folder: string): Promise<bigint | undefined> {
  // Another shard of the same split has other paths, so its position says nothing of these.
  const sharesPaths = ({ targetRoot, shard }: ListedJob): boolean =>
    targetRoot === own.targetRoot && (shard.count !== own.shard.count || shard.index === own.shard.index);
  return retrier.run('reading the checkpoint', async () => {
    const others = await Checkpoint.listedIn(storage, sharesPaths);
    const positions = others.flatMap(({ keeping }) => (keeping?.folder === folder ? (keeping.reachedNs ?? []) : []));
    return positions.length > 0 ? positions.reduce(later) : undefined;
  });
}
