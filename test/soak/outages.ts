// Outages of whole clusters, which one follower process must live through.
import type { Cluster } from '../support/cluster.js';
import { flushLog } from '../support/log-files.js';
import type { Random } from '../support/random.js';
import { sleep } from '../support/wait.js';
import type { Scene } from './faults.js';

const LONGEST_MS = 120_000;

export interface Outage {
  readonly side: 'source' | 'target';
  readonly lengthMs: number;
}

/** One for each cluster. Each takes a tenth to a fifth of the soak, and two minutes at most. */
export function planOutages(random: Random, durationMs: number, lengthMs?: number): Outage[] {
  const longestMs = Math.min(LONGEST_MS, durationMs / 5);
  const sides = random.chance(0.5) ? (['source', 'target'] as const) : (['target', 'source'] as const);
  return sides.map((side) => ({ side, lengthMs: lengthMs ?? random.integer(longestMs / 2, longestMs) }));
}

export async function suffer({ side, lengthMs }: Outage, { source, target, writers: [writer] }: Scene): Promise<void> {
  if (side === 'target') return killFor(target, lengthMs);
  // The first filer never loses log.
  await writer!.stop();
  await flushLog(source.filer);
  await killFor(source, lengthMs);
  writer!.start();
}

async function killFor(cluster: Cluster, lengthMs: number): Promise<void> {
  await cluster.kill();
  await sleep(lengthMs);
  // Filers that join together may never hear of each other.
  for (const process of cluster.processes) await process.start();
  await cluster.start();
}
