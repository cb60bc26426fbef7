import type { Cluster } from '../seaweed/cluster.js';
import { Entry } from '../seaweed/generated/filer.js';
import { presentEntry } from '../seaweed/present-entry.js';
import { GuardError, UsageError } from '../support/errors.js';
import type { Pair } from './pair.js';

export class RootGoneError extends GuardError {
  constructor(root: string) {
    super(
      `the source root ${root} was removed or renamed, so the target is kept as it is. ` +
        'Put the root back, or pass --allow-root-removal to remove the copy too',
    );
  }
}

/** One attempt. */
export async function lookUpRoot(cluster: Cluster): Promise<Entry | undefined> {
  const { root, side } = cluster;
  if (root === '/') return Entry.create({ isDirectory: true });
  const entry = await (side === 'source' ? presentEntry(cluster, '/') : cluster.lookup(root));
  if (entry && !entry.isDirectory) throw new UsageError(`the ${side} path ${root} is a file: name a folder`);
  return entry;
}

export function readRoot({ retrier }: Pick<Pair, 'retrier'>, cluster: Cluster): Promise<Entry | undefined> {
  return retrier.run(`reading the ${cluster.side}'s root`, () => lookUpRoot(cluster));
}

export function missingRootError({ root }: Cluster): UsageError {
  return new UsageError(`the source path ${root} does not exist: check its spelling`);
}
