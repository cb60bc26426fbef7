// Clusters that live as long as a test file, or a `describe` block.
import { afterAll, beforeAll } from 'vitest';
import type { ClusterOptions } from './cluster-options.js';
import { Cluster } from './cluster.js';
import type { Tree } from './tree.js';

export interface Pair {
  source: Cluster;
  target: Cluster;
  /** A source folder and a target folder that no other test uses. Neither exists yet, and their paths differ. */
  folders(): { source: Tree; target: Tree };
}

/** Starts the clusters together, before the first test. */
export function useClusters<Options extends ClusterOptions[]>(...options: Options): { [K in keyof Options]: Cluster } {
  const clusters = options.map((each) => new Cluster(each));
  beforeAll(async () => void (await Promise.all(clusters.map((cluster) => cluster.open()))));
  afterAll(async () => void (await Promise.all(clusters.map((cluster) => cluster.stop()))));
  return clusters as { [K in keyof Options]: Cluster };
}

export function usePair(sourceOptions: ClusterOptions = {}, targetOptions: ClusterOptions = {}): Pair {
  const [source, target] = useClusters(sourceOptions, { version: process.env.TEST_TARGET_VERSION, ...targetOptions });
  let count = 0;
  return {
    source,
    target,
    folders: () => ({ source: source.at(`/case-${++count}/from`), target: target.at(`/case-${count}/to`) }),
  };
}
