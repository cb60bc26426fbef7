// The target's tree with its entries as they are stored: below encryption, and keeping old versions if the job does.
import type { Change } from '../plan/change.js';
import type { TargetContext, WriteSettings } from './context.js';
import { ChunkCopier } from './data/chunk-copier.js';
import { ManifestWriter } from './data/manifest-writer.js';
import type { Expiry } from './keeping/expiry.js';
import { createKeeper, type KeeperParts } from './keeping/keeper.js';
import type { KeepingRules } from './keeping/keeping-tree.js';
import { DryRunTree } from './tree/dry-run-tree.js';
import { FilerTree, type TargetTree } from './tree/target-tree.js';
import { WriteGroups } from './tree/write-groups.js';

export interface StoredTreeParts extends Omit<KeeperParts, 'rules' | 'tree'> {
  readonly keeping: KeepingRules | undefined;
  /** Throws if this process may not write now. */
  permit(): void;
}

export interface StoredTree {
  readonly tree: TargetTree;
  /** Set where old versions are kept. */
  readonly expiry: Expiry | undefined;
  /** The change dates the versions that `work` keeps. */
  readonly during: <T>(change: Change, work: () => Promise<T>) => Promise<T>;
  /** Waits until the uploads that no entry names are freed. */
  finishDiscards(): Promise<unknown>;
}

export function openStoredTree(context: TargetContext, settings: WriteSettings, parts: StoredTreeParts): StoredTree {
  const { target, targetChunks } = context;
  const { dryRun, replication, disk } = settings;
  const { retrier, halt, permit, running } = parts;
  // The job's collection may be a bucket's, and must not take the manifests of kept versions with it.
  const copier = new ChunkCopier({ ...context, sourceChunks: targetChunks }, { replication, disk }, retrier, halt);
  const groups = new WriteGroups(target, context.roundTripMs, permit, running);
  const manifests = new ManifestWriter(context, copier);
  const tree = dryRun ? new DryRunTree(target) : new FilerTree(target, context.rules, permit, groups, manifests);
  const rules = dryRun ? undefined : parts.keeping;
  const keeper = rules && createKeeper(context, settings, { ...parts, rules, tree });
  return {
    tree: keeper?.tree ?? tree,
    expiry: keeper?.expiry,
    during: (change, work) => keeper?.tree.during(change, work) ?? work(),
    finishDiscards: () => Promise.all([copier.finishDiscards(), keeper?.copier.finishDiscards()]),
  };
}
