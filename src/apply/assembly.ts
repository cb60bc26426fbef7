// Puts together the parts that apply one operation.
import type { PendingFolders } from '../checkpoint/pending-folders.js';
import { Echoes } from '../plan/echoes.js';
import type { Operation } from '../plan/operation.js';
import { AbsenceGuess } from './absence-guess.js';
import { Ancestors } from './ancestors.js';
import { type Applied, Applier, type ApplierOptions } from './applier.js';
import { type ApplyMode, DEFAULT_CHUNK_CONCURRENCY, type WriteContext, type WriteSettings } from './context.js';
import { type ChunkCopier, PRETENDING_COPIER } from './data/chunk-copier.js';
import type { FastLane } from './data/fast-lane.js';
import type { DeleteLimit } from './delete-limit.js';
import type { DeleteMarkers } from './delete-markers.js';
import { EntryWriter } from './entry-writer.js';
import { HardLinks } from './hard-links.js';
import { Holdings } from './holdings.js';
import type { Keeper } from './keeping/keeper.js';
import { NewFiles } from './new-files.js';
import { Remover } from './remover.js';
import { StandInFolders } from './stand-in-folders.js';
import { StateSetter } from './state-setter.js';
import { takesConditions, type TargetTree } from './target-tree.js';
import { Twins } from './twins.js';

export interface ApplyParts extends Omit<ApplierOptions, 'context' | 'setter' | 'copying' | keyof ApplyMode> {
  readonly tree: TargetTree;
  readonly keeper: Keeper | undefined;
  readonly markers: DeleteMarkers;
  readonly copier: ChunkCopier;
  readonly lane: FastLane;
  readonly pendingFolders: PendingFolders;
  readonly deleteLimit: DeleteLimit | undefined;
}

export type Apply = (operation: Operation) => Promise<Applied>;

export function assemble(context: WriteContext, options: WriteSettings & ApplyMode, parts: ApplyParts): Apply {
  const { dryRun, targetIsNewer, chunkConcurrency = DEFAULT_CHUNK_CONCURRENCY } = options;
  const { tree, keeper, markers, lane, pendingFolders, deleteLimit } = parts;
  const links = new HardLinks(tree, dryRun ? undefined : context.targetChunks, (options.shard?.count ?? 1) > 1);
  const onBucketRemoved = (path: string): void => parts.copier.assignments.forgetBucket(path);
  const twins = new Twins(dryRun ? undefined : context.target);
  // A stand-in must not be kept as a version, nor land on a folder that another writer has just made.
  const isSolePlainWriter = !keeper && !dryRun && !targetIsNewer && !options.isBesideFollower;
  const standIns = isSolePlainWriter ? new StandInFolders(context, tree) : undefined;
  const ancestors = new Ancestors(context.target.root, tree, links, twins, standIns);
  const guess = new AbsenceGuess(() => !dryRun && !targetIsNewer && takesConditions(context.target));
  const isTreePlain = isSolePlainWriter && !context.form.recoder;
  const setter = new StateSetter({
    context,
    tree,
    isTreePlain,
    writer: new EntryWriter(context, tree, links),
    remover: new Remover({ context, tree, links, ancestors, pendingFolders, deleteLimit, onBucketRemoved }),
    ancestors,
    twins,
    holdings: new Holdings(context),
    markers,
    pendingFolders,
    guess,
    echoes: options.isUnsigned
      ? { signaturesFor: () => [] }
      : new Echoes(context.source, context.target, targetIsNewer !== undefined),
    targetIsNewer,
  });
  const copying = { copier: dryRun ? PRETENDING_COPIER : lane, progress: context.progress, chunkConcurrency };
  const applier = new Applier({ ...options, ...parts, context, setter, copying });
  if (keeper) return (operation) => keeper.tree.during(operation, () => applier.apply(operation));
  if (!isTreePlain) return (operation) => applier.apply(operation);
  const takesWalks = !deleteLimit && !options.withholdsMarkers;
  const newFiles = new NewFiles({ context, tree, lane, guess, ancestors, setter, applier, takesWalks });
  return (operation) => (newFiles.covers(operation) ? newFiles : applier).apply(operation);
}
