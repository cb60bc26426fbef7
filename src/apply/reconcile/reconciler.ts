// Sees one change through: resolve, observe, decide, perform. After a failure it begins again from what is there.
import type { SourceView } from '../../compare/source-view.js';
import { type Change, howRemoved, isBackground, renameEvidence } from '../../plan/change.js';
import { UNAPPLIED_DROP } from '../../plan/stretch.js';
import type { FollowUp, Outcome } from '../../plan/follow-ups.js';
import type { Policy } from '../../plan/policy.js';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { isLinked } from '../../seaweed/entry.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { sameBytes } from '../../support/bytes.js';
import { messageOf, ServerError, UnresolvedError } from '../../support/errors.js';
import { resolveUnder } from '../../support/paths.js';
import { Attempts, type Retrier } from '../../support/retry.js';
import type { WriteContext } from '../context.js';
import { FileCopy, type FileCopyOptions } from '../data/file-copy.js';
import { awaitingPlace, NoPlaceError } from '../data/shortages.js';
import { ConflictError, RefusalError } from '../tree/target-tree.js';
import type { AbsenceGuess } from './absence-guess.js';
import { decide, decideRescue, type Observed, type Step } from './decide.js';
import { FolderInTheWayError } from './entry-writer.js';
import {
  entryOf,
  LostSinceRenameError,
  NeverCopiedError,
  UNCHANGED,
  type Wanted,
  wantedAfter,
  wantedBy,
  wantedByRefresh,
} from './goal.js';
import { UNWRITTEN_LINK } from './hard-links.js';
import { NameCollisionError } from './name-collisions.js';
import { NOTHING_THERE, type Observer } from './observer.js';
import type { Performer } from './performer.js';
import type { Task } from './task.js';

/** What the queue of changes offers to one that runs. */
export interface Queue {
  noteRetry(change: Change, attempt: number, message: string): void;
  /** Lets other changes have this one's place while it waits. */
  stepAside(change: Change, waiting: Promise<void>): Promise<void>;
  isFull(): boolean;
}

export interface ReconcilerParts {
  readonly context: Pick<WriteContext, 'source' | 'scope' | 'form'>;
  readonly policy: Policy;
  readonly view: SourceView;
  readonly guess: AbsenceGuess;
  readonly observer: Observer;
  readonly performer: Performer;
  readonly retrier: Retrier;
  readonly copying: FileCopyOptions;
  readonly queue: Queue;
  readonly onGap: ((reason: string) => void) | undefined;
  warnOnce(subject: string, message: string): void;
}

/** How long a commit builds on what staging has found, where the target cannot refuse it for being out of date. */
const FRESH_MS = 5000;
const NONE: readonly FollowUp[] = [];
const DONE: Outcome = { kind: 'done', followUps: NONE };
/** Each has a timer, and asks again and again. */
const MOST_RETRYING_ASIDE = 4096;

export class Reconciler {
  #retryingAside = 0;

  constructor(private readonly parts: ReconcilerParts) {}

  begin(change: Change): Task {
    const { context, copying } = this.parts;
    const { path, movedFrom, kind } = change;
    return {
      change,
      copy: new FileCopy(resolveUnder(context.source.root, path), copying, isBackground(change)),
      wanted: wantedBy(change),
      movedFrom,
      oldName: movedFrom,
      isResolved: kind !== 'refresh',
      isAhead: false,
      lacksVersion: false,
      failure: undefined,
      assumed: undefined,
      prepared: undefined,
      hasCreated: false,
      counted: undefined,
      seen: undefined,
      followUps: NONE,
    };
  }

  /** Takes a task, which may have been staged, to its end. */
  async reconcile(task: Task): Promise<Outcome> {
    const { change, copy } = task;
    try {
      if (!task.failure) await this.pursue(task);
      if (task.failure && task.movedFrom !== undefined) await this.#rescue(task);
    } catch (error) {
      copy.close(true);
      throw error;
    }
    copy.close();
    const { failure, oldName: movedFrom, followUps, isAhead } = task;
    if (failure) {
      // The bucket may be made again before a retry, and its old objects would then stay with no event to remove them.
      if (change.origin === 'log' && howRemoved(change.evidence) === 'bucket dropped')
        this.parts.onGap?.(UNAPPLIED_DROP);
      return failedOutcome(task, failure);
    }
    const kind = task.wanted.kind === 'superseded' ? 'superseded' : 'done';
    const isPlain = kind === 'done' && movedFrom === undefined && followUps === NONE && !isAhead;
    return isPlain ? DONE : { kind, movedFrom, followUps, isAhead };
  }

  /** Makes attempts until one works, or the task has a failure. `startOver` is called after each that does not. */
  async pursue(task: Task, startOver?: () => void): Promise<void> {
    const { context, policy, retrier, queue } = this.parts;
    const { change, copy } = task;
    let attempts: Attempts | undefined;
    /** A failure that the source's present may explain. */
    let setback: unknown;
    let bytesAtShortage: number | undefined;
    try {
      for (let mustRefresh = !task.isResolved, isFirst = true; ; isFirst = false) {
        try {
          if (setback) await this.#explain(task, setback, attempts?.failingForMs ?? 0);
          else if (mustRefresh) await this.#refresh(task);
          // The old name is in use again, and its own event will say with what.
          if (mustRefresh && task.movedFrom !== undefined && (await this.#sourceHas(task.movedFrom))) {
            task.oldName = task.movedFrom = undefined;
            task.isAhead = true;
          }
          setback = undefined;
          await this.#attempt(task, isFirst);
          if (!policy.isBesideFollower || !(await this.#refresh(task))) break;
          mustRefresh = false;
        } catch (error) {
          startOver?.();
          const isExplained = error === setback;
          setback = !isExplained && isSetback(error) ? error : undefined;
          if (setback) continue;
          if (error instanceof UnresolvedError) throw error;
          const sourcePath = resolveUnder(context.source.root, change.path);
          attempts ??= new Attempts(retrier, `${change.entry ? 'writing' : 'removing'} ${sourcePath}`);
          if (error instanceof NoPlaceError) {
            await this.#awaitPlace(task, error, `copying ${sourcePath}`);
            // A shortage that keeps ending and returning must not go on for ever.
            if (bytesAtShortage !== copy.bytes) attempts.progressed();
            else await this.#pauseAside(change, attempts.failed(new ServerError('failed', error.message)));
            bytesAtShortage = copy.bytes;
            continue;
          }
          copy.noteFailure(attempts.count + 2, messageOf(error));
          queue.noteRetry(change, attempts.count + 2, messageOf(error));
          await (isExplained ? this.#pauseAside(change, attempts.failed(error)) : attempts.failed(error));
        }
      }
    } catch (error) {
      if (!(error instanceof UnresolvedError)) throw error;
      task.failure = error;
      // The gap must be stored before the journal has the failure. Both ways, a failure is mostly a conflict, and a
      // comparison would copy back what is kept for it.
      const writesLink = change.origin === 'log' && change.entry !== undefined && change.linkId !== '';
      if (writesLink && !policy.isTwoWay) this.parts.onGap?.(UNWRITTEN_LINK);
    }
    task.isResolved = true;
  }

  async #rescue(task: Task): Promise<void> {
    const { observer, performer, retrier } = this.parts;
    const { change, failure } = task;
    const wanted = failure instanceof LostSinceRenameError ? wantedBy(change) : task.wanted;
    if (wanted.kind !== 'entry') return;
    const what = `renaming the copy of ${change.path}`;
    try {
      await retrier.run(what, async () => {
        const seen = await observer.observe(change, wanted, task.movedFrom);
        const step = decideRescue(wanted.entry, seen);
        if (step) await awaitingPlace(what, () => performer.perform(task, step, seen));
      });
    } catch (error) {
      if (!(error instanceof UnresolvedError)) throw error;
    }
    if (!(failure instanceof LostSinceRenameError) || task.movedFrom !== undefined) return;
    // The copy is safe under its new name, and a later event says what became of that.
    task.failure = undefined;
    task.isAhead = true;
  }

  /** Only a first attempt may do without a look, because a later one must see what the first has done. */
  #attempt(task: Task, isFirst: boolean): Promise<void> {
    const wanted = this.#unlessExpired(task.change, task.wanted);
    const isGuessed = (): boolean => wanted.kind === 'entry' && this.parts.guess.covers(task.change);
    const assumed = isFirst ? (assumptionOf(task) ?? (isGuessed() ? NOTHING_THERE : undefined)) : undefined;
    task.followUps = NONE;
    // Data that has waited long must be looked for again.
    if (!assumed || !task.assumed || performance.now() - task.assumed.at > FRESH_MS) task.prepared = undefined;
    if (!assumed) return this.#observeAndPerform(task, wanted);
    return this.#decideAndPerform(task, wanted, assumed).then(
      () => void (task.movedFrom = undefined),
      (error: unknown) => {
        // None of these counts against the path if the target already has the entry.
        if (error instanceof ConflictError || error instanceof ChunkUnavailableError || error instanceof NoPlaceError)
          return this.#observeAndPerform(task, wanted);
        throw error;
      },
    );
  }

  async #observeAndPerform(task: Task, wanted: Wanted): Promise<void> {
    task.prepared = undefined;
    const seen = (task.seen = await this.parts.observer.observe(task.change, wanted, task.movedFrom));
    task.copy.noteEntry(seen.atPath?.entry);
    await this.#decideAndPerform(task, wanted, seen);
    task.movedFrom = undefined;
  }

  async #decideAndPerform(task: Task, wanted: Wanted, seen: Observed): Promise<void> {
    const { context, policy, performer } = this.parts;
    const steps = decide(task.change, wanted, seen, policy);
    if (steps === 'name collision') throw new NameCollisionError(context.form.targetPath(task.change.path));
    for (let index = 0; index < steps.length; index++) {
      const afterMove = await performer.perform(task, steps[index] as Step, seen);
      if (afterMove) return this.#decideAndPerform(task, wanted, afterMove);
    }
  }

  /** An entry that the target would drop at once is not written. A walk has no right to remove the older one. */
  #unlessExpired({ path, origin }: Change, wanted: Wanted): Wanted {
    const { context, warnOnce } = this.parts;
    if (wanted.kind !== 'entry' || !context.form.isExpired(wanted.entry, path)) return wanted;
    const targetPath = context.form.targetPath(path);
    warnOnce('expired', `${targetPath} is past its TTL on the target, so it is not copied; nor are others like it`);
    return origin === 'walk' ? UNCHANGED : { kind: 'absent', evidence: { by: 'ttl' } };
  }

  /** Aims at what the source has now. True if that calls for another attempt. */
  async #refresh(task: Task): Promise<boolean> {
    const { context, policy, view } = this.parts;
    const { change, wanted: before } = task;
    const logged = change.entry instanceof Uint8Array ? entryOf(wantedBy(change)) : undefined;
    const state = await view.presentStateOf(change.path, logged);
    let { evidence } = change;
    // The follower may have applied the path's removal just before this change made the entry.
    if (state === 'absent' && task.hasCreated && policy.isBesideFollower) evidence ??= { by: 'undo' };
    // No event tells of an expiry.
    if (state === 'absent' && logged && context.form.isExpired(logged, change.path)) evidence ??= { by: 'ttl' };
    const wanted = (task.wanted = wantedByRefresh(change, state, context.scope, evidence));
    if (change.origin === 'log')
      task.isAhead = wanted.kind !== wantedBy(change).kind || !sameVersion(logged, entryOf(wanted));
    return (wanted.kind === 'entry' || wanted.kind === 'absent') && !sameVersion(entryOf(before), entryOf(wanted));
  }

  /** Returns if the source has moved on, and the task's aim with it. See `wantedAfter`. */
  async #explain(task: Task, error: unknown, failingForMs: number): Promise<void> {
    const { context, policy, view, retrier, onGap } = this.parts;
    const { path, origin } = task.change;
    const state = await view.presentStateOf(path);
    const present = typeof state === 'object' ? state : undefined;
    const wanted = entryOf(task.wanted);
    const isInside = present !== undefined && context.scope.membership(path, present.isDirectory) === 'inside';
    task.wanted = wantedAfter(
      { error, wanted, present, isInside, failingForMs, patienceMs: retrier.patienceMs },
      policy,
    );
    const successor = entryOf(task.wanted);
    task.isAhead = task.lacksVersion = true;
    // The later event that would explain this may be lost, and the old name is then the last copy.
    if (!successor && error instanceof ChunkUnavailableError && task.movedFrom !== undefined && task.seen?.atOldPath)
      throw new LostSinceRenameError(error.message);
    // The link's other names may need the write that is now left out.
    if (
      origin === 'log' &&
      wanted &&
      isLinked(wanted) &&
      !(successor && sameBytes(successor.hardLinkId, wanted.hardLinkId))
    )
      onGap?.('a hard link was written through a name that the source no longer has');
  }

  async #sourceHas(path: string): Promise<boolean> {
    return typeof (await this.parts.view.presentStateOf(path)) === 'object';
  }

  #awaitPlace({ change, copy }: Task, { shortage, message }: NoPlaceError, what: string): Promise<void> {
    const { policy, queue } = this.parts;
    copy.hideTransfer();
    queue.noteRetry(change, 2, message);
    // With --keep-deleted, a later try could not bring what the source has deleted meanwhile.
    const waiting = shortage.waitForWritableVolume({
      what,
      mayGiveUp: !policy.keepsDeleted,
      blocksOthers: queue.isFull,
    });
    return queue.stepAside(change, waiting);
  }

  /** For a trouble of this file alone, which others need not wait for. */
  async #pauseAside(change: Change, pausing: Promise<void>): Promise<void> {
    if (this.#retryingAside >= MOST_RETRYING_ASIDE) return pausing;
    this.#retryingAside++;
    await this.parts.queue.stepAside(change, pausing).finally(() => this.#retryingAside--);
  }
}

/** A rename takes no condition, so its look must be fresh. */
function assumptionOf({ assumed, movedFrom }: Task): Observed | undefined {
  return assumed && (movedFrom === undefined || performance.now() - assumed.at < FRESH_MS) ? assumed.seen : undefined;
}

function isSetback(error: unknown): boolean {
  return (
    error instanceof ChunkUnavailableError || error instanceof RefusalError || error instanceof FolderInTheWayError
  );
}

/** The path is listed with its evidence, and the old name of its rename stays until the path is mended. */
function failedOutcome(task: Task, error: UnresolvedError): Outcome {
  const { change, wanted, oldName: movedFrom } = task;
  const { path } = change;
  task.counted?.refund();
  const followUps: FollowUp[] = [
    {
      reason: 'failure',
      path,
      isDirectory: (entryOf(wanted) ?? task.seen?.atPath?.entry ?? change).isDirectory,
      kind: error.kind,
      message: error.message,
      evidence: change.evidence?.by === 'event' && wanted.kind !== 'entry' ? change.evidence : undefined,
      goneAt: error instanceof NeverCopiedError ? performance.now() : undefined,
    },
  ];
  if (task.movedFrom !== undefined) {
    const evidence = renameEvidence(change);
    followUps.push({ reason: 'waiting removal', path: task.movedFrom, isDirectory: false, evidence, waitsFor: path });
  }
  return { kind: 'failed', movedFrom, followUps, isFolderInTheWay: error instanceof FolderInTheWayError };
}
