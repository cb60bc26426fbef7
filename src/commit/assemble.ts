// Puts together the parts that apply an operation.
import type { Leftovers } from '../checkpoint/leftovers.js';
import { type ChunkCopier, PRETENDING_COPIER } from '../copy/chunk-copier.js';
import type { CopyOptions, SyncHooks } from '../job/options.js';
import type { Pair } from '../job/pair.js';
import { Echoes } from '../scope/echoes.js';
import type { Cluster } from '../seaweed/cluster.js';
import { AbsenceGuess } from './absence-guess.js';
import { Applier, type ApplierOptions, type ApplyMode } from './applier.js';
import type { DeleteLimit } from './delete-limit.js';
import { EntryWriter } from './entry-writer.js';
import { HardLinks } from './hard-links.js';
import { Remover } from './remover.js';
import { StateSetter } from './state-setter.js';
import { TargetForm } from './target-form.js';
import { takesConditions, type TargetTree } from './target-tree.js';

export interface WriteOptions extends CopyOptions, ApplyMode {
  readonly hooks?: SyncHooks;
}

export interface ApplierParts extends Pick<ApplierOptions, 'retrier' | 'onFailure'> {
  readonly tree: TargetTree;
  readonly copier: ChunkCopier;
  readonly leftovers: Leftovers;
  readonly deleteLimit: DeleteLimit | undefined;
}

const DEFAULT_CHUNK_CONCURRENCY = 8;

export function echoesOf({ scope, source, target }: Pair, hooks: SyncHooks | undefined): Echoes {
  const signaturesOf = ({ stores }: Cluster): number[] => stores.map(({ signature }) => signature);
  return new Echoes({
    scope,
    targetRoot: target.root,
    twoWay: hooks?.targetIsNewer !== undefined,
    sourceSignatures: () => signaturesOf(source),
    targetSignatures: () => signaturesOf(target),
  });
}

export function assembleApplier(pair: Pair, options: WriteOptions, parts: ApplierParts): Applier {
  const { dryRun, hooks, keepDeleted, isHistorical, isBesideFollower } = options;
  const { tree, copier, leftovers, deleteLimit, retrier, onFailure } = parts;
  const form = new TargetForm(pair, options);
  const links = new HardLinks(tree, dryRun ? undefined : pair.targetChunks, (options.shard?.count ?? 1) > 1);
  const onBucketRemoved = (): void => copier.assignments.clear();
  const setter = new StateSetter({
    pair,
    tree,
    form,
    writer: new EntryWriter(pair, tree, form, links),
    remover: new Remover({ pair, tree, form, links, leftovers, deleteLimit, onBucketRemoved }),
    leftovers,
    guess: new AbsenceGuess(() => !dryRun && !hooks?.targetIsNewer && takesConditions(pair.target)),
    echoes: echoesOf(pair, hooks),
    targetIsNewer: hooks?.targetIsNewer?.bind(hooks),
  });
  const copying = {
    copier: dryRun ? PRETENDING_COPIER : copier,
    progress: pair.progress,
    chunkConcurrency: options.chunkConcurrency ?? DEFAULT_CHUNK_CONCURRENCY,
  };
  return new Applier({ pair, setter, retrier, copying, onFailure, keepDeleted, isHistorical, isBesideFollower });
}
