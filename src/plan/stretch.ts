// Plans a stretch of the log: folds its events' changes, and adds a look at the source where the log is not enough.
import type { MergedEvent } from '../log/merger.js';
import { parentOf } from '../support/paths.js';
import { type Batch, BatchCutter } from './batch.js';
import { type Change, doubted, type Hold, howRemoved, isWrittenLast, refresh } from './change.js';
import { changesOf, possibleNewParents } from './event-changes.js';
import type { FolderRenames } from './folder-renames.js';
import type { LatestChanges } from './latest-changes.js';
import type { Policy } from './policy.js';
import type { Scope } from './scope.js';
import { Window } from './window.js';

export interface StretchRules {
  readonly scope: Scope;
  readonly policy: Policy;
  /** Kept only where events can come late. */
  readonly latestChanges: LatestChanges | undefined;
  /** Kept only where the order is. */
  readonly folderRenames: FolderRenames | undefined;
  /** Asked for each event, because the source may be replaced by another version while a follower reads. */
  logsVersionPointers(): boolean;
  /** Whether an earlier run has journalled what this event did to the path's lane. */
  isJournalled(path: string, timeNs: bigint): boolean;
  onGap(reason: string): void;
}

export interface Removals {
  readonly count: number;
  readonly firstNs: bigint;
  readonly lastNs: bigint;
}

export const UNAPPLIED_DROP =
  'a bucket was dropped, which some stores log as one event, and that could not be applied in its turn';

export class Stretch {
  /** Deletes, and the refreshes that wait as they do. A new object for each. */
  removals: Removals | undefined;
  /** The time of the latest event that is part of a folder's rename. */
  renamedAtNs: bigint | undefined;
  readonly #window = new Window();
  /** Folders that a rename may have made, unless an event of the stretch gives their state. */
  readonly #newParents = new Map<string, Hold>();
  readonly #loggedFolders = new Set<string>();

  readonly #cutter: BatchCutter;

  constructor(private readonly rules: StretchRules) {
    this.#cutter = new BatchCutter(rules.scope);
  }

  /** Adds nothing yet. The same changes go into the next stretch if this one does not accept them. */
  plan({ event }: MergedEvent): Change[] {
    const { scope, policy, logsVersionPointers, isJournalled } = this.rules;
    const changes = changesOf(event, scope, policy).filter(({ path }) => !isJournalled(path, event.timeNs));
    return policy.isPast || logsVersionPointers() ? changes : [...changes, ...pointerRefreshesOf(changes)];
  }

  accepts(changes: readonly Change[]): boolean {
    return !this.#window.isFull && changes.every((change) => this.#window.accepts(change));
  }

  add({ event, late }: MergedEvent, changes: readonly Change[], hold: Hold): void {
    const { scope, policy, isJournalled, onGap } = this.rules;
    const { before, after, timeNs } = event;
    const renameBegan = this.rules.folderRenames?.beginningOf(event, hold);
    if (renameBegan) this.renamedAtNs = timeNs;
    for (const path of policy.isPast ? [] : possibleNewParents(event, scope)) {
      if (this.#loggedFolders.has(path) || this.#newParents.has(path) || isJournalled(path, timeNs)) continue;
      this.#newParents.set(path, hold);
      this.#cutter.note(path, timeNs, hold);
    }
    // With --keep-deleted, no change says that the folder is gone.
    if (before?.isDirectory && before.path !== after?.path)
      this.#loggedFolders.delete(scope.relative(before.path) ?? '');
    for (const planned of changes) {
      if (planned.isDirectory && planned.entry) this.#loggedFolders.add(planned.path);
      else if (planned.isDirectory) this.#loggedFolders.delete(planned.path);
      const change = this.#inOrder(planned, late);
      if (!change) continue;
      if (late && change.kind === 'refresh' && howRemoved(change.evidence) === 'bucket dropped') onGap(UNAPPLIED_DROP);
      if (!change.entry && howRemoved(change.evidence) !== 'renamed') {
        const { count = 0, firstNs = timeNs } = this.removals ?? {};
        this.removals = { count: count + 1, firstNs, lastNs: timeNs };
      }
      this.#cutter.note(change.path, timeNs, hold, this.#window.add({ ...change, hold }));
      if (renameBegan) this.#cutter.note(change.path, timeNs, hold, renameBegan);
    }
  }

  /** In an order that is safe to apply. */
  changes(): Change[] {
    const parents = [...this.#newParents]
      .sort(([a], [b]) => a.length - b.length)
      .map(([path, hold]) => refresh(path, { isDirectory: true, isFolderUpdate: true, origin: 'follow-up', hold }));
    const changes = this.#window.changes();
    return [...(this.rules.policy.isSharded ? changes.map((each) => this.#forShard(each)) : changes), ...parents];
  }

  /** `changes` are those that this stretch has given. */
  batchesOf(changes: readonly Change[]): Batch[] {
    return this.#cutter.cut(changes);
  }

  /** Undefined if a later change has superseded it. Doubted if one may have. */
  #inOrder(planned: Change, isLate: boolean): Change | undefined {
    const { policy, latestChanges } = this.rules;
    // Shards write the names of one hard link in no order.
    const isInDoubt =
      isLate || planned.kind === 'refresh' || (policy.isSharded && !policy.isPast && planned.linkId !== '');
    if (!latestChanges) return isInDoubt ? doubted(planned) : planned;
    const change = isLate && policy.isPast ? latestChanges.trimmed(planned) : planned;
    if (!latestChanges.admit(change) && isInDoubt) return undefined;
    // For a past state, the source's present is the last resort.
    return !isInDoubt || (policy.isPast && latestChanges.canJudge(change)) ? change : doubted(change);
  }

  /** A shard must not drop the root whole: the other shards may already have copied what was written after the drop. */
  #forShard(change: Change): Change {
    const { path, evidence } = change;
    if (path !== '/' || evidence?.by !== 'event' || evidence.how !== 'bucket dropped') return change;
    this.rules.onGap('the bucket that holds the source root was dropped, which some stores log as one event');
    return { ...change, evidence: { ...evidence, how: 'deleted' } } as Change;
  }
}

/**
 * An old filer moves a versioned object's pointer with no event, so the folder that has the pointer is read again.
 * These refreshes wait as removals do, which gives the filer time to move the pointer.
 */
function pointerRefreshesOf(changes: readonly Change[]): Change[] {
  return changes
    .filter(({ path, isDirectory }) => !isDirectory && isWrittenLast(parentOf(path)))
    .map(({ path, timeNs, signatures }) => refresh(parentOf(path), { isDirectory: true, timeNs, signatures }));
}
