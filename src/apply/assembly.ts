// Puts together the parts that reconcile one change. Each mode of a job is a part that is plugged in here.
import type { SourceView } from '../compare/source-view.js';
import type { Change } from '../plan/change.js';
import { Echoes } from '../plan/echoes.js';
import type { Outcome } from '../plan/follow-ups.js';
import type { Policy } from '../plan/policy.js';
import type { Retrier } from '../support/retry.js';
import { type ConflictJudge, DEFAULT_CHUNK_CONCURRENCY, type WriteContext, type WriteSettings } from './context.js';
import { ChunkCopier, DRY_RUN_COPIER } from './data/chunk-copier.js';
import { FastLane } from './data/fast-lane.js';
import { ManifestWriter } from './data/manifest-writer.js';
import type { DeleteLimit } from './delete-limit.js';
import type { Expiry } from './keeping/expiry.js';
import { createKeeper } from './keeping/keeper.js';
import type { KeepingRules } from './keeping/keeping-tree.js';
import { AbsenceGuess } from './reconcile/absence-guess.js';
import { Ancestors } from './reconcile/ancestors.js';
import { DeleteMarkers } from './reconcile/delete-markers.js';
import { EntryWriter } from './reconcile/entry-writer.js';
import { HardLinks } from './reconcile/hard-links.js';
import { NameCollisions } from './reconcile/name-collisions.js';
import { Observer } from './reconcile/observer.js';
import { Performer } from './reconcile/performer.js';
import { type Queue, Reconciler } from './reconcile/reconciler.js';
import { Remover } from './reconcile/remover.js';
import { StandInFolders } from './reconcile/stand-in-folders.js';
import { takesConditions } from './tree/conditions.js';
import { DryRunTree } from './tree/dry-run-tree.js';
import { throughEncryption } from './tree/encrypting-tree.js';
import { FilerTree, type TargetTree } from './tree/target-tree.js';
import { WriteGroups } from './tree/write-groups.js';

export interface WriteMode {
  readonly policy: Policy;
  readonly view: SourceView;
  readonly keeping?: KeepingRules | undefined;
  readonly deleteLimit?: DeleteLimit | undefined;
  readonly targetIsNewer?: ConflictJudge | undefined;
  /** No job takes these writes for echoes of its own, so each carries them on like a client's. */
  readonly isUnsigned?: boolean;
  readonly onGap?: (reason: string) => void;
}

export interface Controls extends Queue {
  readonly retrier: Retrier;
  /** Cuts the transfers that are under way. */
  readonly halt: AbortSignal;
  /** Throws if this process may not write now. */
  permit(): void;
  /** How many changes are under way; none once the run is stopping. */
  running(): number;
}

export interface Assembly {
  readonly tree: TargetTree;
  readonly markers: DeleteMarkers | undefined;
  readonly expiry: Expiry | undefined;
  readonly copier: ChunkCopier;
  reconcile(change: Change): Promise<Outcome>;
  /** Ends the threads, and once `drained` has settled frees the uploads that no entry names. */
  close(drained: Promise<void>): Promise<unknown>;
}

export function assemble(
  context: WriteContext,
  settings: WriteSettings,
  mode: WriteMode,
  controls: Controls,
): Assembly {
  const { target, progress } = context;
  const {
    dryRun,
    replication,
    disk,
    withholdsMarkers = false,
    chunkConcurrency = DEFAULT_CHUNK_CONCURRENCY,
  } = settings;
  const { policy, view, deleteLimit, targetIsNewer, onGap } = mode;
  const { retrier, halt, permit, running } = controls;

  // The job's collection may be a bucket's, and must not take the manifests of kept versions with it.
  const manifestCopier = new ChunkCopier(context, { replication, disk }, retrier, halt);
  const groups = new WriteGroups(target, context.roundTripMs, permit, running);
  const manifests = new ManifestWriter(context, manifestCopier);
  const stored = dryRun ? new DryRunTree(target) : new FilerTree(target, context.rules, permit, groups, manifests);
  const rules = dryRun ? undefined : mode.keeping;
  const isRepair = policy.isBesideFollower;
  const keeper = rules && createKeeper(context, settings, { rules, tree: stored, retrier, halt, isRepair, running });
  const tree = throughEncryption(keeper?.tree ?? stored, context);
  const copier = new ChunkCopier(context, settings, retrier, halt);
  const lane = new FastLane(context, settings, copier, running);

  const links = new HardLinks(tree, dryRun ? undefined : context.targetChunks, policy.isSharded);
  const collisions = new NameCollisions(dryRun ? undefined : target);
  // A stand-in must not be kept as a version, nor land on a folder that another writer has just made.
  const isSoleWriter = !keeper && !dryRun && !targetIsNewer && !isRepair;
  const standIns = isSoleWriter ? new StandInFolders(context, tree) : undefined;
  const ancestors = new Ancestors(target.root, tree, links, collisions, standIns);
  const guess = new AbsenceGuess(() => !dryRun && !targetIsNewer && takesConditions(target));
  const markers =
    deleteLimit || withholdsMarkers
      ? new DeleteMarkers({ context, tree, deleteLimit, withholds: withholdsMarkers })
      : undefined;
  const onBucketRemoved = (path: string): void => copier.assignments.forgetBucket(path);
  const warned = new Set<string>();
  const warnOnce = (subject: string, message: string): void => {
    if (!warned.has(subject)) context.reporter.warn(message);
    warned.add(subject);
  };
  const performer = new Performer({
    context,
    tree,
    isTreePlain: isSoleWriter && !context.form.recoder,
    writer: new EntryWriter(context, tree, links),
    remover: new Remover({ context, tree, links, ancestors, deleteLimit, onBucketRemoved }),
    links,
    ancestors,
    markers,
    echoes: mode.isUnsigned
      ? { signaturesFor: () => [] }
      : new Echoes(context.source, target, targetIsNewer !== undefined),
    warnOnce,
  });
  const observer = new Observer({ context, tree, collisions, guess, targetIsNewer });
  const copying = { copier: dryRun ? DRY_RUN_COPIER : lane, progress, chunkConcurrency };
  const reconciler = new Reconciler({
    context,
    policy,
    view,
    guess,
    observer,
    performer,
    retrier,
    copying,
    queue: controls,
    onGap,
    warnOnce,
  });
  return {
    tree,
    markers,
    copier,
    expiry: keeper?.expiry,
    reconcile: (change) =>
      keeper?.tree.during(change, () => reconciler.reconcile(change)) ?? reconciler.reconcile(change),
    close(drained) {
      lane.close();
      return drained.then(() =>
        Promise.all([copier, manifestCopier, keeper?.copier].map((each) => each?.finishDiscards())),
      );
    },
  };
}
