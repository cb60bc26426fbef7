// Puts together the parts that reconcile one change. Each mode of a job is a part that is plugged in here.
import type { SourceView } from '../compare/source-view.js';
import type { Change } from '../plan/change.js';
import { Echoes } from '../plan/echoes.js';
import type { Outcome } from '../plan/follow-ups.js';
import type { Policy } from '../plan/policy.js';
import type { Retrier } from '../support/retry.js';
import {
  type ConflictJudge,
  DEFAULT_CHUNK_CONCURRENCY,
  type Tally,
  type WriteContext,
  type WriteSettings,
} from './context.js';
import { ChunkCopier, DRY_RUN_COPIER } from './data/chunk-copier.js';
import { FastLane } from './data/fast-lane.js';
import type { ChunkLedger } from './data/file-copy.js';
import type { DeleteLimit } from './delete-limit.js';
import type { Expiry } from './keeping/expiry.js';
import type { KeepingRules } from './keeping/keeping-tree.js';
import { AbsenceGuess } from './reconcile/absence-guess.js';
import { type AncestorChecks, Ancestors, NO_CHECKS } from './reconcile/ancestors.js';
import { DeleteMarkers } from './reconcile/delete-markers.js';
import { EntryWriter } from './reconcile/entry-writer.js';
import { HardLinks } from './reconcile/hard-links.js';
import { NameCollisions } from './reconcile/name-collisions.js';
import { Observer } from './reconcile/observer.js';
import { Performer } from './reconcile/performer.js';
import { type Queue, Reconciler } from './reconcile/reconciler.js';
import { Remover } from './reconcile/remover.js';
import { StandInFolders } from './reconcile/stand-in-folders.js';
import type { Task } from './reconcile/task.js';
import { Stager } from './staging/stager.js';
import { StagingTree } from './staging/staging-tree.js';
import { openStoredTree } from './stored-tree.js';
import { takesConditions } from './tree/conditions.js';
import { throughEncryption } from './tree/encrypting-tree.js';
import type { TargetTree } from './tree/target-tree.js';

export interface WriteMode {
  readonly policy: Policy;
  readonly view: SourceView;
  readonly keeping?: KeepingRules | undefined;
  readonly deleteLimit?: DeleteLimit | undefined;
  readonly targetIsNewer?: ConflictJudge | undefined;
  /** No job takes these writes for echoes of its own, so each carries them on like a client's. */
  readonly isUnsigned?: boolean;
  /** Set where a later run may go on with the data that this one has copied. */
  readonly staged?: ChunkLedger | undefined;
  /** One attempt. Called once a change's entry is known to need writing, and its data is there. */
  readonly beforeWrite?: (change: Change) => Promise<void> | undefined;
  readonly onGap?: (reason: string) => void;
}

/** The queue of the changes that are staged, or of those that are committed. */
export interface Phase extends Queue {
  readonly retrier: Retrier;
  /** How many changes are under way; none once they are being stopped. */
  running(): number;
}

export interface Controls {
  readonly staging: Phase;
  readonly committing: Phase;
  /** Cuts the transfers that are under way. */
  readonly halt: AbortSignal;
  /** Throws if this process may not write now. */
  permit(): void;
}

export interface Assembly {
  readonly tree: TargetTree;
  readonly markers: DeleteMarkers | undefined;
  readonly expiry: Expiry | undefined;
  readonly copier: ChunkCopier;
  readonly stager: Stager;
  /** `task` is what the stager has made of the change, if it was staged. */
  reconcile(change: Change, task?: Task): Promise<Outcome>;
  /** Ends the threads, and once `drained` has settled frees the uploads that no entry names. */
  close(drained: Promise<unknown>): Promise<unknown>;
}

/** Where the reconciler that stages differs from the one that commits. */
interface Pass {
  readonly phase: Phase;
  readonly tree: TargetTree;
  readonly tally: Tally;
  readonly links: HardLinks;
  readonly collisions: NameCollisions;
  readonly ancestors: AncestorChecks;
  readonly isTreePlain: boolean;
  onBucketRemoved(targetPath: string): void;
}

export function assemble(
  context: WriteContext,
  settings: WriteSettings,
  mode: WriteMode,
  controls: Controls,
): Assembly {
  const { target, progress } = context;
  const { dryRun, withholdsMarkers = false, chunkConcurrency = DEFAULT_CHUNK_CONCURRENCY } = settings;
  const { policy, view, keeping, deleteLimit, targetIsNewer, staged, onGap } = mode;
  const { staging, committing, halt, permit } = controls;

  const isRepair = policy.isBesideFollower;
  const stored = openStoredTree(context, settings, { ...committing, keeping, halt, permit, isRepair });
  const tree = throughEncryption(stored.tree, context);
  // No data is fetched after a stop, while the journalled changes are still committed.
  const copier = new ChunkCopier(context, settings, staging.retrier, halt);
  const lane = new FastLane(context, settings, copier, () => staging.running() + committing.running());
  const copying = { copier: dryRun ? DRY_RUN_COPIER : lane, progress, chunkConcurrency, staged };
  const guess = new AbsenceGuess(() => !dryRun && !targetIsNewer && takesConditions(target));
  const markers =
    deleteLimit || withholdsMarkers
      ? new DeleteMarkers({ context, tree, deleteLimit, withholds: withholdsMarkers })
      : undefined;
  const echoes = mode.isUnsigned
    ? { signaturesFor: () => [] }
    : new Echoes(context.source, target, targetIsNewer !== undefined);
  const warned = new Set<string>();
  const warnOnce = (subject: string, message: string): void => {
    if (!warned.has(subject)) context.reporter.warn(message);
    warned.add(subject);
  };
  const linksOn = (on: TargetTree): HardLinks =>
    new HardLinks(on, dryRun ? undefined : context.targetChunks, policy.isSharded);
  const reconcilerFor = ({ phase, tally, collisions, ...pass }: Pass): Reconciler => {
    const parts = { ...pass, context: { ...context, ...tally } };
    const performer = new Performer({
      ...parts,
      writer: new EntryWriter(context, pass.tree, pass.links),
      remover: new Remover({ ...parts, deleteLimit }),
      markers: markers?.on(pass.tree),
      echoes,
      beforeWrite: mode.beforeWrite,
      warnOnce,
    });
    const observer = new Observer({ context, tree: pass.tree, collisions, guess, targetIsNewer });
    const { retrier } = phase;
    return new Reconciler({
      context,
      policy,
      view,
      guess,
      observer,
      performer,
      retrier,
      copying,
      queue: phase,
      onGap,
      warnOnce,
    });
  };

  const links = linksOn(tree);
  const collisions = new NameCollisions(dryRun ? undefined : target);
  // A stand-in must not be kept as a version, nor land on a folder that another writer has just made.
  const isSoleWriter = !stored.expiry && !dryRun && !targetIsNewer && !isRepair;
  const standIns = isSoleWriter ? new StandInFolders(context, tree) : undefined;
  const reconciler = reconcilerFor({
    phase: committing,
    tree,
    tally: { progress, reporter: context.reporter },
    links,
    collisions,
    ancestors: new Ancestors(target.root, tree, links, collisions, standIns),
    isTreePlain: isSoleWriter && !context.form.recoder,
    onBucketRemoved: (path) => copier.assignments.forgetBucket(path),
  });

  const future = new StagingTree(stored.tree, (from, to) => target.bucketOf(from) === target.bucketOf(to));
  const openedFuture = throughEncryption(future, context);
  const stager = new Stager({
    context,
    tree: future,
    removesUnseen: !deleteLimit,
    echoes,
    reconciler: reconcilerFor({
      phase: staging,
      tree: openedFuture,
      tally: { progress: { written: 0, renamed: 0, deleted: 0 }, reporter: { change() {} } },
      links: linksOn(openedFuture),
      collisions: new NameCollisions(undefined),
      ancestors: NO_CHECKS,
      isTreePlain: false,
      onBucketRemoved() {},
    }),
    mayAssume: ({ atPath, atOldPath }) => takesConditions(target) && (!(atPath ?? atOldPath) || collisions.isExact),
  });
  return {
    tree,
    markers,
    copier,
    stager,
    expiry: stored.expiry,
    reconcile: (change, task = reconciler.begin(change)) => stored.during(change, () => reconciler.reconcile(task)),
    close(drained) {
      lane.close();
      return drained.then(() => Promise.all([copier.finishDiscards(), stored.finishDiscards()]));
    },
  };
}
