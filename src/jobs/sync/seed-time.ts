// A target that was made from the source's disks has the source's log up to then. A comparison alone would take what
// the source has deleted since for the target's own, so the job reads the log from where the two logs part.
import { LOG_FOLDER } from '../../seaweed/log-folder.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { pagesOf } from '../../seaweed/listing.js';
import { joinPath } from '../../support/paths.js';
import { msToNs } from '../../support/time.js';

/** A filer may flush this long after a peer on its store has flushed later events. */
const DISORDER_MS = 120_000;

/** A moment before the disks were copied; 0 if the source has no log file from before that. One attempt. */
export async function seedTimeNs(source: Cluster, target: Cluster): Promise<bigint> {
  for (const day of (await namesIn(target, LOG_FOLDER)).sort().reverse()) {
    const folder = joinPath(LOG_FOLDER, day);
    const [own, copied] = await Promise.all([namesIn(source, folder), namesIn(target, folder)]);
    // A name is HH-MM in UTC, and an id that is new at each start of a filer.
    const shared = new Set(own);
    const latest = copied.sort().findLast((name) => shared.has(name));
    const ms = Date.parse(`${day}T${latest?.slice(0, 5).replace('-', ':')}Z`);
    if (latest !== undefined && !Number.isNaN(ms)) return msToNs(ms - DISORDER_MS);
  }
  return 0n;
}

async function namesIn(cluster: Cluster, folder: string): Promise<string[]> {
  const names: string[] = [];
  for await (const page of pagesOf((after) => cluster.list(folder, after))) names.push(...page.map(({ name }) => name));
  return names;
}
