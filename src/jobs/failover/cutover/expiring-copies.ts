// Copies that expire while their originals do not. After a cutover the clients would lose them, and the job in the other
// direction would give the originals that TTL, or prune them.
import type { Checkpoint } from '../../../checkpoint/checkpoint.js';
import { dropMendedGaps } from '../../../checkpoint/gaps.js';
import type { Cluster } from '../../../seaweed/cluster.js';
import type { Entry } from '../../../seaweed/generated/filer.js';
import { joinPath, resolveUnder } from '../../../support/paths.js';
import type { Pair } from '../../pair.js';
import { ADDED_TTL } from '../judgement.js';
import type { Obstacle } from './obstacles.js';

interface Sampled {
  readonly path: string;
  readonly isDirectory: boolean;
  readonly gainsTtl: boolean;
}

/** The clients are waiting, so a large tree is only sampled. */
const SAMPLE = { levels: 16, folders: 32, entries: 128 };
const REPAIR = 'run "weedsync repair" with the job\'s flags but no --ttl, which also brings back what has expired';

/** The copies are looked at too, because an older release stored nothing of a TTL, and a rule may be new. */
export async function ttlObstacles(
  pair: Pair,
  ttlSeconds: number | undefined,
  shards: readonly Checkpoint[],
): Promise<Obstacle[]> {
  const { target, form, rules, retrier } = pair;
  if (ttlSeconds) {
    const reason = `with --ttl the copies expire, and so would the originals after a cutover: restart the job without it, then ${REPAIR}`;
    return [{ kind: 'ttl', path: target.root, reason }];
  }
  const path = await retrier.run("looking at the copies' TTLs", async () => {
    await rules.load();
    return findExpiring(pair);
  });
  if (path === undefined) {
    const added = await retrier.run('reading the checkpoint', () => Promise.all(shards.map(hasAddedTtl)));
    const reason = `${ADDED_TTL}: restart the job without --ttl, remove any such rule from the target (fs.configure), then ${REPAIR}`;
    return added.includes(true) ? [{ kind: 'ttl', path: target.root, reason }] : [];
  }
  const targetPath = form.targetPath(path);
  const cause =
    rules.ttlSecondsOf(targetPath) > 0
      ? "remove the TTL from the target's rule for it (fs.configure)"
      : 'if the job still has --ttl, restart it without';
  const reason = `this copy expires, and so would its original after a cutover: ${cause}, then ${REPAIR}`;
  return [{ kind: 'ttl', path: targetPath, reason }];
}

async function hasAddedTtl(checkpoint: Checkpoint): Promise<boolean> {
  const record = structuredClone(checkpoint.record);
  if (record) dropMendedGaps(record, await checkpoint.mended());
  return record?.addedTtlAtNs !== undefined;
}

/** One attempt. Gives a file's relative path. */
async function findExpiring(pair: Pair): Promise<string | undefined> {
  let folders = ['/'];
  for (let level = 0; level < SAMPLE.levels && folders.length > 0; level++) {
    const found = (await Promise.all(folders.map((folder) => sampleFolder(pair, folder)))).flat();
    const expiring = found.find(({ gainsTtl }) => gainsTtl);
    if (expiring) return expiring.path;
    const below = found.filter(({ isDirectory }) => isDirectory).map(({ path }) => path);
    const step = Math.ceil(below.length / SAMPLE.folders);
    folders = below.filter((_, index) => index % step === 0);
  }
  return undefined;
}

async function sampleFolder({ source, target, scope, form, rules }: Pair, folder: string): Promise<Sampled[]> {
  const list = async (cluster: Cluster): Promise<Entry[]> =>
    (await cluster.ask((filer) => filer.list(resolveUnder(cluster.root, folder), '', SAMPLE.entries))).entries;
  const [originals, copies] = await Promise.all([list(source), list(target)]);
  const expiring = new Set(copies.filter(({ attributes }) => attributes?.ttlSec).map(({ name }) => name));
  return originals.flatMap(({ name, isDirectory, attributes, remoteEntry }) => {
    const path = joinPath(folder, name);
    const isLasting = !isDirectory && !remoteEntry && !attributes?.ttlSec;
    // A rule also accounts for a copy that has expired already.
    const gainsTtl = isLasting && (expiring.has(name) || rules.ttlSecondsOf(form.targetPath(path)) > 0);
    return scope.reaches(path, isDirectory) ? { path, isDirectory, gainsTtl } : [];
  });
}
