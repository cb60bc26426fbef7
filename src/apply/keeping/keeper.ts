// The parts that a write path gains by --backup-dir.
import { MiB } from '../../support/bytes.js';
import { Progress } from '../../support/progress.js';
import type { Retrier } from '../../support/retry.js';
import { DEFAULT_CHUNK_CONCURRENCY, type TargetContext, type WriteSettings } from '../context.js';
import { ChunkCopier } from '../data/chunk-copier.js';
import { FastLane } from '../data/fast-lane.js';
import type { TargetTree } from '../tree/target-tree.js';
import { Expiry } from './expiry.js';
import { type KeepingRules, KeepingTree } from './keeping-tree.js';
import { VersionStore } from './version-store.js';

export interface Keeper {
  readonly tree: KeepingTree;
  readonly expiry: Expiry;
  readonly copier: ChunkCopier;
}

export interface KeeperParts {
  readonly rules: KeepingRules;
  readonly tree: TargetTree;
  readonly retrier: Retrier;
  readonly halt: AbortSignal;
  readonly isRepair: boolean;
  /** How many changes are under way. */
  running(): number;
}

const BUFFER_BYTES = 64 * MiB;

export function createKeeper(context: TargetContext, settings: WriteSettings, parts: KeeperParts): Keeper {
  const { rules, tree, retrier, halt, isRepair } = parts;
  const { chunkConcurrency = DEFAULT_CHUNK_CONCURRENCY } = settings;
  const { collection, replication, disk, bytesPerSecond, maxBufferBytes = BUFFER_BYTES } = settings;
  // The job's collection may be a bucket's, and would go with it.
  const placement = { replication, disk, bytesPerSecond, maxBufferBytes };
  const within = { ...context, source: context.target, sourceChunks: context.targetChunks };
  const copier = new ChunkCopier(within, placement, retrier, halt);
  const lane = new FastLane(within, { ...settings, threads: 1 }, copier, parts.running);
  // These copies show as under way, but are no part of what the job has copied.
  const progress = Object.assign(new Progress(), { transfers: context.progress.transfers });
  const store = new VersionStore(context, tree, { copier: lane, progress, chunkConcurrency });
  return {
    tree: new KeepingTree({ ...rules, context, tree, store, mayMoveData: collection === undefined, isRepair }),
    expiry: new Expiry(context, tree, rules, retrier),
    copier,
  };
}
