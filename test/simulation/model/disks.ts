// What an operator can do to a stopped cluster's disks.
import { ModelCluster } from './cluster.js';
import type { LoggedEvent } from './log-files.js';
import { Store } from './store.js';
import type { Needle } from './volumes.js';

export interface Snapshot {
  /** One for each filer. */
  readonly stores: readonly Store[];
  readonly needles: ReadonlyMap<string, Needle>;
  readonly collections: ReadonlyMap<number, string>;
  readonly flushedEvents: ReadonlyMap<string, LoggedEvent[]>;
}

export function takeSnapshot({ filers, volumes, flushedEvents }: ModelCluster): Snapshot {
  for (const filer of filers) filer.catchUp();
  return {
    stores: filers.map(({ store }) => new Store(store.signature).copyFrom(store)),
    needles: new Map([...volumes.needles].map(([fileId, needle]) => [fileId, { ...needle }])),
    collections: new Map(volumes.collections),
    flushedEvents: new Map(flushedEvents),
  };
}

/** Another cluster on copies of the disks, with every filer up and no lock held. The original is not touched. */
export function cloneOf(cluster: ModelCluster): ModelCluster {
  const clone = new ModelCluster(cluster.name, cluster.layout);
  for (const [index, filer] of cluster.filers.entries()) clone.filers[index].copyFrom(filer);
  clone.volumes.copyFrom(cluster.volumes);
  for (const [path, events] of cluster.flushedEvents) clone.flushedEvents.set(path, events);
  return clone;
}

/** Empty disks. A filer gives an empty store a new signature. */
export function emptySnapshot({ filers }: ModelCluster): Snapshot {
  const stores = filers.map(({ store }) => new Store(store.signature + 1000));
  return { stores, needles: new Map(), collections: new Map(), flushedEvents: new Map() };
}

/** Leaves every filer down. With `keepsLaterChunks`, the volumes lose nothing that was written since the snapshot. */
export function restoreSnapshot(cluster: ModelCluster, snapshot: Snapshot, { keepsLaterChunks }): void {
  const { filers, volumes, flushedEvents } = cluster;
  for (const filer of filers) filer.catchUp();
  for (const [index, filer] of filers.entries()) {
    filer.crash();
    filer.store.copyFrom(snapshot.stores[index]);
  }
  flushedEvents.clear();
  if (!keepsLaterChunks) for (const held of [volumes.needles, volumes.collections]) held.clear();
  for (const [path, events] of snapshot.flushedEvents) flushedEvents.set(path, events);
  for (const [fileId, needle] of snapshot.needles) volumes.needles.set(fileId, { ...needle });
  for (const [volumeId, name] of snapshot.collections) volumes.collections.set(volumeId, name);
}
