// The one list of paths that are not settled, each with what is known of it. The checkpoint passes them, and carries
// the list. No I/O.
import type { UnresolvedError, UnresolvedKind } from '../support/errors.js';
import { invariant } from '../support/invariant.js';
import { isWithin, parentOf } from '../support/paths.js';
import type { Change, LoggedRemoval } from './change.js';
import type { Scope } from './scope.js';

interface Subject {
  readonly path: string;
  readonly isDirectory: boolean;
}

/** The path could not be given its state. Its retry may remove it only if it has evidence. */
export interface Failure extends Subject {
  readonly reason: 'failure';
  readonly kind: UnresolvedKind;
  readonly message: string;
  readonly evidence?: LoggedRemoval;
  /** Set by the run that found the file's data gone for good: when that was, by `performance.now()`. */
  readonly goneAt?: number;
}

/**
 * A logged removal that must wait. A folder waits until it is empty. The old name of a renamed file waits for as long
 * as the path `waitsFor` has a failure, because until then it may be the only copy.
 */
export interface WaitingRemoval extends Subject {
  readonly reason: 'waiting removal';
  readonly evidence: LoggedRemoval;
  readonly waitsFor?: string;
}

/** A copy that only the target has: the source lost the original, and no event said so. */
export interface MissedDelete extends Subject {
  readonly reason: 'missed delete';
  /** False if nothing shows whether it is a copy. */
  readonly isCopy: boolean;
  /** Tells the entry from a later one at the same path. */
  readonly changedAtNs: bigint;
}

/** A name of a hard link. A write logs only the name that was used, which the job may not see. */
export interface LinkedName extends Subject {
  readonly reason: 'linked name';
}

export type FollowUp = Failure | WaitingRemoval | MissedDelete | LinkedName;
export type Reason = FollowUp['reason'];
type For<R extends Reason> = Extract<FollowUp, { reason: R }>;

export interface Outcome {
  /** 'superseded': the source has moved on, and a later event or a follow-up says what the path became. */
  readonly kind: 'done' | 'superseded' | 'failed';
  /** The old path of a rename, unless the source uses that name again. */
  readonly movedFrom?: string;
  readonly followUps: readonly FollowUp[];
  /** The path got what the source has now, and that is not what its event says. */
  readonly isAhead?: boolean;
  /** A file has failed because the target has a folder at its path that is not empty. */
  readonly isFolderInTheWay?: boolean;
}

/** The list is saved with every checkpoint, so it must stay small. No reason can crowd out another. */
export const QUOTAS: Readonly<Record<Reason, number>> = {
  failure: 1000,
  'waiting removal': 10_000,
  'missed delete': 1000,
  'linked name': 1000,
};

export interface FollowUpHooks {
  /** Reasons that this job has no use for. */
  readonly ignores?: readonly (Reason | false)[];
  /** A path has failed for the first time. */
  onFailure?(failure: Failure, size: number): void;
  /** The list has no room for this one, so only a comparison can find it again. */
  onOverflow?(followUp: FollowUp): void;
  onChange?(followUps: FollowUps): void;
}

export class FollowUps {
  readonly #lists: { readonly [R in Reason]: Map<string, For<R>> } = {
    failure: new Map(),
    'waiting removal': new Map(),
    'missed delete': new Map(),
    'linked name': new Map(),
  };
  /** The follow-up that each change was made for. */
  readonly #answers = new WeakMap<Change, FollowUp>();

  constructor(private readonly hooks: FollowUpHooks = {}) {}

  /** Takes those of a stored list that are this job's own: its scope or its shard may have changed since. */
  load(stored: readonly FollowUp[], scope: Scope): void {
    const failures = new Map(stored.flatMap((each) => (each.reason === 'failure' ? [[each.path, each]] : [])));
    for (const followUp of stored.filter((each) => isOwn(each, scope))) {
      const failure = followUp.reason === 'waiting removal' ? failures.get(followUp.waitsFor ?? '') : undefined;
      // Nothing here will mend the new name, and the old one may have the only data that is left.
      const isOrphan = failure && !isOwn(failure, scope) && !hasDataOnSource(failure);
      this.#add(isOrphan ? { ...UNJUDGED, path: followUp.path } : followUp);
    }
  }

  list<R extends Reason>(reason: R): For<R>[] {
    return [...this.#lists[reason].values()];
  }

  /** The logged removals that are not done, but for folders that merely wait to be empty. */
  openRemovals(): FollowUp[] {
    const oldNames = this.list('waiting removal').filter(({ isDirectory }) => !isDirectory);
    return [...oldNames, ...this.list('failure').filter(({ evidence }) => evidence)];
  }

  /** Whether a logged removal of the path is listed. */
  hasRemoval(path: string): boolean {
    return Boolean(this.get('waiting removal', path) ?? this.get('failure', path)?.evidence);
  }

  get<R extends Reason>(reason: R, path: string): For<R> | undefined {
    return this.#lists[reason].get(path);
  }

  count(reason: Reason): number {
    return this.#lists[reason].size;
  }

  room(reason: Reason): number {
    return QUOTAS[reason] - this.count(reason);
  }

  /** Replaces what the path has for the same reason. `size` is the file's, for reports. */
  add(followUp: FollowUp, size = 0): void {
    const isNew = !this.get(followUp.reason, followUp.path);
    if (this.#add(followUp) && isNew && followUp.reason === 'failure') this.hooks.onFailure?.(followUp, size);
  }

  /** For a path that failed before it came to a change. */
  addFailure(path: string, isDirectory: boolean, { kind, message }: UnresolvedError): void {
    this.add({ reason: 'failure', path, isDirectory, kind, message });
  }

  delete(reason: Reason, path: string): void {
    const list = this.#lists[reason];
    if (list.size > 0 && list.delete(path)) this.hooks.onChange?.(this);
  }

  /** Ties a change to the follow-up that it is made for, and gives the change. */
  answering(followUp: FollowUp, change: Change): Change {
    this.#answers.set(change, followUp);
    return change;
  }

  /** True if another change has dealt with the path since this one was made, so that its evidence no longer stands. */
  isObsolete(change: Change): boolean {
    const followUp = change.origin === 'follow-up' ? this.#answers.get(change) : undefined;
    return followUp !== undefined && this.get(followUp.reason, followUp.path) !== followUp;
  }

  /** Keeps the list in step with how a change has ended. */
  note(change: Change, { kind, movedFrom, followUps, isFolderInTheWay }: Outcome): void {
    const { path, origin, entry, linkId, size } = change;
    const answered = origin === 'follow-up' ? this.#answers.get(change) : undefined;
    if (movedFrom !== undefined) this.#followRename(movedFrom, change, kind === 'superseded');
    if (answered?.reason === 'waiting removal') {
      // A failure at the same path is that of a later write, and is not for this older removal to end or replace.
      if (kind === 'superseded' || (kind === 'failed' && this.get('failure', path))) return;
      this.delete('waiting removal', path);
    } else if (kind === 'done') {
      this.delete('failure', path);
      this.delete('waiting removal', path);
      if (origin === 'log') this.delete('missed delete', path);
    }
    for (const followUp of followUps) this.add(followUp, size);
    if (isFolderInTheWay) this.#releaseOldNamesIn(path);
    if (entry && linkId !== '') this.add({ reason: 'linked name', path, isDirectory: false });
  }

  /** The removals that are worth a try, the deepest first. */
  dueRemovals(): WaitingRemoval[] {
    return this.list('waiting removal')
      .filter(({ waitsFor }) => waitsFor === undefined || !this.get('failure', waitsFor))
      .sort((a, b) => b.path.length - a.path.length);
  }

  oldNamesOf(path: string): WaitingRemoval[] {
    return this.list('waiting removal').filter(({ waitsFor }) => waitsFor === path);
  }

  /**
   * A file cannot replace a folder while the folder has a kept old name in it, and that name may wait for this very
   * file. Letting the old names go ends the deadlock. Those stay whose data the source no longer has.
   */
  #releaseOldNamesIn(folder: string): void {
    for (const waiting of this.list('waiting removal')) {
      const failure = this.get('failure', waiting.waitsFor ?? '');
      if (failure && hasDataOnSource(failure) && isWithin(waiting.path, folder))
        this.#add({ ...waiting, waitsFor: undefined });
    }
  }

  /** What was open about the old path is now open about the new one. */
  #followRename(from: string, { path }: Change, isSuperseded: boolean): void {
    const failure = this.get('failure', from);
    this.delete('waiting removal', from);
    this.delete('missed delete', from);
    if (!failure) return;
    this.delete('failure', from);
    if (isSuperseded) this.#add({ ...failure, path, evidence: undefined });
    for (const waiting of this.oldNamesOf(from)) this.#add({ ...waiting, waitsFor: path });
  }

  /** False if it is not listed. */
  #add(followUp: FollowUp): boolean {
    const { reason, path } = followUp;
    if (this.hooks.ignores?.includes(reason)) return false;
    const list: Map<string, FollowUp> = this.#lists[reason];
    const fits = list.has(path) || this.room(reason) > 0;
    // A failure that did not fit is not on the list, so the old name that waits for it would be due at once.
    const waitsFor = followUp.reason === 'waiting removal' && followUp.waitsFor;
    if (!fits || (waitsFor && !this.get('failure', waitsFor) && this.room('failure') === 0)) {
      this.hooks.onOverflow?.(followUp);
      return false;
    }
    list.set(path, followUp);
    invariant(list.size <= QUOTAS[reason], 'the list of follow-ups has a bound');
    this.hooks.onChange?.(this);
    return true;
  }
}

/** A missed delete whose entry has yet to be looked at. */
const UNJUDGED = { reason: 'missed delete', isDirectory: false, isCopy: false, changedAtNs: -1n } as const;

/** An older release stored no type with a failure, so either counts for one that cannot remove anything. */
function isOwn(followUp: FollowUp, scope: Scope): boolean {
  const { path, isDirectory } = followUp;
  const isHarmless = followUp.reason === 'failure' && !followUp.evidence;
  return scope.reaches(path, isDirectory) || (isHarmless && scope.membership(path, !isDirectory) === 'inside');
}

export function foldersAbove(followUps: readonly Pick<Subject, 'path'>[]): Set<string> {
  const folders = new Set<string>();
  for (let { path } of followUps) while (path !== '/' && !folders.has((path = parentOf(path)))) folders.add(path);
  return folders;
}

function hasDataOnSource({ kind }: Failure): boolean {
  return kind === 'refused';
}
