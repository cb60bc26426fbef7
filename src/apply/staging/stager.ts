// Stages one change of the log: reconciles it with the target's future, which copies its data and writes no entry.
// Afterwards its commit needs nothing of the source, and the journal can say all that the commit will do.
import type { JournalItem } from '../../checkpoint/journal/format.js';
import { type Change, howRemoved } from '../../plan/change.js';
import type { Echoes } from '../../plan/echoes.js';
import { isLinked } from '../../seaweed/entry.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { relativeTo } from '../../support/paths.js';
import type { WriteContext } from '../context.js';
import type { Found, Observed } from '../reconcile/decide.js';
import { NOTHING_THERE } from '../reconcile/observer.js';
import type { Reconciler } from '../reconcile/reconciler.js';
import type { Task } from '../reconcile/task.js';
import type { Edit, StagingTree } from './staging-tree.js';

export interface Staged {
  readonly task: Task;
  readonly edits: readonly Edit[];
  /** It aims at what the source has at this time, and not at what its event says. */
  readonly aheadNs: bigint | undefined;
}

export interface StagerParts {
  readonly context: Pick<WriteContext, 'target' | 'form' | 'clock'>;
  readonly tree: StagingTree;
  /** It works on `tree`. */
  readonly reconciler: Reconciler;
  readonly echoes: Pick<Echoes, 'signaturesFor'>;
  /** True unless deletes are counted, which takes a look at each. */
  readonly removesUnseen: boolean;
  /** Whether the commit may build on this look, because the target refuses the write if it is out of date. */
  mayAssume(seen: Observed): boolean;
}

export class Stager {
  /** How many changes of each path are staged, or being staged, and have not ended. */
  readonly #open = new Map<string, number>();

  constructor(private readonly parts: StagerParts) {}

  /** Without `isLogAlone`, a walk or a retry may write the path before the commit. */
  async stage(change: Change, isLogAlone: boolean): Promise<Staged> {
    const { context, tree, reconciler, mayAssume } = this.parts;
    const paths = this.#pathsOf(change);
    const isUndisturbed = isLogAlone && !this.#open.has(change.path) && !this.#open.has(change.movedFrom ?? '');
    this.#count(change, 1);
    const task = reconciler.begin(change);
    if (this.parts.removesUnseen && isPlainRemoval(change)) {
      const [path] = paths as [string];
      const signatures = this.parts.echoes.signaturesFor(change.path, change.signatures);
      return { task, edits: [tree.adoptRemoval(path, signatures)], aheadNs: undefined };
    }
    const startOver = (): void => {
      tree.forget(paths);
      task.movedFrom = task.oldName;
    };
    task.copy.isStaging = true;
    try {
      await reconciler.pursue(task, startOver);
    } catch (error) {
      this.abandon({ task, edits: [], aheadNs: undefined });
      throw error;
    }
    const edits = tree.adopt(paths);
    const { seen = NOTHING_THERE } = task;
    task.copy.isStaging = false;
    task.copy.hideTransfer();
    task.movedFrom = task.oldName;
    if (isUndisturbed && isPlainFile(change, seen) && mayAssume(seen))
      task.assumed = { seen, at: performance.now(), needsNoWrite: !task.prepared };
    const aheadNs = task.isAhead && !task.failure ? context.clock.nowNs : undefined;
    // The batch says this much, and the commit's outcome only what the commit adds.
    task.isAhead = false;
    return { task, edits, aheadNs };
  }

  /** What the journal must say of the change. */
  itemsOf({ task, edits }: Staged): JournalItem[] {
    const { context, echoes } = this.parts;
    const { change, failure, wanted, seen, oldName } = task;
    const { path, isDirectory, evidence, timeNs = 0n } = change;
    const how = wanted.kind === 'absent' ? howRemoved(wanted.evidence) : undefined;
    if (failure) {
      const { kind, message } = failure;
      const removal = evidence?.by === 'event' ? how : undefined;
      return [{ path, isDirectory, removal, failure: { kind, message, oldName }, timeNs, signatures: [] }];
    }
    const items = edits.map(({ path: targetPath, entry, removal, signatures }): JournalItem => {
      const itemPath = relativeTo(context.target.root, targetPath);
      return {
        path: itemPath,
        isDirectory: (entry ?? removal?.ifStill)?.isDirectory ?? false,
        entry: entry && Entry.encode(entry),
        removal: entry ? undefined : itemPath === path ? (how ?? 'deleted') : 'renamed',
        keepsData: removal?.keepData || undefined,
        hasOwnData: (entry && task.copy.hasUploadedAll(entry.chunks)) || undefined,
        timeNs,
        signatures,
      };
    });
    // The path may have an entry by the time of the commit: a filer makes missing parents by itself.
    if (how && !seen?.atPath && items.every((item) => item.path !== path))
      items.push({
        path,
        isDirectory,
        removal: how,
        timeNs,
        signatures: echoes.signaturesFor(path, change.signatures),
      });
    return items;
  }

  /** The change's commit has ended. */
  settle({ task, edits }: Staged): void {
    for (const edit of edits) this.parts.tree.settle(edit);
    this.#count(task.change, -1);
  }

  /** This run will not commit the change. Its data stays for the next. */
  abandon(staged: Staged): void {
    staged.task.copy.close(true);
    this.settle(staged);
  }

  #pathsOf({ path, movedFrom }: Change): string[] {
    const { form } = this.parts.context;
    return movedFrom === undefined ? [form.targetPath(path)] : [form.targetPath(path), form.targetPath(movedFrom)];
  }

  #count({ path, movedFrom }: Change, sign: 1 | -1): void {
    for (const each of movedFrom === undefined ? [path] : [path, movedFrom]) {
      const count = (this.#open.get(each) ?? 0) + sign;
      if (count === 0) this.#open.delete(each);
      else this.#open.set(each, count);
    }
  }
}

/** The journal says the same of it whatever the target has. */
function isPlainRemoval({ kind, isDirectory, linkId }: Change): boolean {
  return kind === 'remove' && !isDirectory && linkId === '';
}

/** A folder or a hard link can change through another path. */
function isPlainFile({ isDirectory, linkId }: Change, { atPath, atOldPath }: Observed): boolean {
  const isPlain = (found: Found | undefined): boolean => !found || !(found.entry.isDirectory || isLinked(found.entry));
  return !isDirectory && linkId === '' && isPlain(atPath) && isPlain(atOldPath);
}
