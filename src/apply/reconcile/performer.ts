// Performs the steps that `decide` gives. Each is one attempt, and each request is conditional on what was observed.
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import type { Change } from '../../plan/change.js';
import type { Echoes } from '../../plan/echoes.js';
import { isLinked, isRemoteOnly } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { isDeleteMarker } from '../../seaweed/object-versions.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { nameOf, parentOf, relativeTo } from '../../support/paths.js';
import type { Tally, WriteContext } from '../context.js';
import { ConflictError, type TargetTree } from '../tree/target-tree.js';
import type { AncestorChecks } from './ancestors.js';
import type { Found, Observed, Step } from './decide.js';
import type { DeleteMarkers } from './delete-markers.js';
import type { EntryWriter } from './entry-writer.js';
import type { HardLinks } from './hard-links.js';
import type { Remover } from './remover.js';
import type { Signer, Task } from './task.js';

export interface PerformerParts {
  readonly context: Pick<WriteContext, 'target' | 'form' | 'rules'> & Tally;
  readonly tree: TargetTree;
  /** The tree stores entries as they are given, and no other job is known to write to it. */
  readonly isTreePlain: boolean;
  readonly writer: EntryWriter;
  readonly remover: Remover;
  readonly links: HardLinks;
  readonly ancestors: AncestorChecks;
  readonly markers: DeleteMarkers | undefined;
  readonly echoes: Pick<Echoes, 'signaturesFor'>;
  readonly beforeWrite: ((change: Change) => Promise<void> | undefined) | undefined;
  warnOnce(subject: string, message: string): void;
}

export class Performer {
  constructor(private readonly parts: PerformerParts) {}

  /** A move gives what it has left on the target, unless that is known to be right. */
  perform(task: Task, step: Step, seen: Observed): Promise<Observed | void> {
    const { context, tree, remover, echoes } = this.parts;
    const { path, signatures } = task.change;
    switch (step.kind) {
      case 'require writable':
        return tree.checkWritable(context.form.targetPath(path));
      case 'remove':
        return remover.remove(task, step, echoes.signaturesFor(step.found.path, signatures));
      case 'move':
        return this.#move(task, step.found, seen);
      case 'write':
        return this.#write(task, step.entry, seen.atPath);
    }
  }

  async #write(task: Task, wanted: Entry, found: Found | undefined): Promise<void> {
    const { context, writer, markers, ancestors, echoes } = this.parts;
    const { change, copy } = task;
    const entry = markers ? await markers.admit(change, wanted, found?.entry) : wanted;
    if (!entry) return;
    const { path, recopy, origin } = change;
    const targetPath = context.form.targetPath(path);
    this.#warnIfUnreadable(targetPath, entry);
    const preparing = ancestors.prepare(targetPath, entry, found !== undefined, this.#signerOf(task));
    if (preparing) await preparing;
    if (!entry.isDirectory) ancestors.noteFile(targetPath, entry);
    const unknownData = recopy ? 'distrust' : origin === 'log' ? 'ignore' : 'examine';
    const signatures = echoes.signaturesFor(path, change.signatures);
    const announce = (): Promise<void> | undefined => this.parts.beforeWrite?.(change);
    const write = (): Promise<boolean> =>
      writer.write({ path, entry, found, copy, signatures, unknownData, announce, memo: task });
    if (!(await (entry.isDirectory ? ancestors.writeFolder(targetPath, write) : write()))) return;
    task.hasCreated ||= !found;
    const [isMarker, action] = [isDeleteMarker(entry), found ? 'update' : 'create'] as const;
    context.progress[isMarker && !found && origin !== 'walk' ? 'deleted' : 'written']++;
    context.reporter.change({ action, path: targetPath, isDirectory: entry.isDirectory, bytes: copy.bytes, isMarker });
  }

  async #move(task: Task, moving: Found, seen: Observed): Promise<Observed | undefined> {
    const { context, tree, ancestors, links } = this.parts;
    const { path } = task.change;
    const [from, to] = [context.form.targetPath(moving.path), context.form.targetPath(path)];
    const replaced = seen.atPath?.entry;
    // The parents that a rename makes are not logged, so the target's other stores would never have them.
    if (context.target.stores.length > 1 && parentOf(to) !== '/' && !(await tree.lookup(parentOf(to))))
      return { ...seen, isMoveRefused: true };
    const sign = this.#signerOf(task);
    await ancestors.prepare(to, moving.entry, replaced !== undefined, sign);
    ancestors.noteFile(to, moving.entry);
    // A filer keeps a link's counter right only when a name is deleted.
    const isUnlinked = replaced !== undefined && isLinked(replaced);
    if (isUnlinked)
      await links.exclusively([replaced.hardLinkId], () => tree.remove(to, { ifStill: replaced }, sign(to)));
    if (!(await tree.move(from, to, sign(to), moving.entry))) {
      // A filer refuses some moves, as between buckets. Its rename is several steps, and a refusal may follow the first.
      const [left, arrived] = await Promise.all([tree.lookup(from), tree.lookup(to)]);
      if (!sameVersion(left, moving.entry) || !sameVersion(arrived, isUnlinked ? undefined : replaced))
        throw new ConflictError('the target did only part of a rename');
      return { ...seen, atPath: arrived && seen.atPath, isMoveRefused: true };
    }
    const foreseen = replaced ? undefined : this.#afterMove(moving.entry, to);
    const entry = foreseen ?? (await tree.lookup(to));
    // A rename takes no condition, so it has moved whatever a client put at the old path since the look.
    if (entry?.isDirectory && (await tree.move(to, from, sign(from)))) throw new ConflictError();
    task.movedFrom = undefined;
    context.progress.renamed++;
    context.reporter.change({ action: 'rename', path: to, from, isDirectory: false, bytes: 0 });
    if (foreseen && seen === task.assumed?.seen && task.assumed.needsNoWrite) return undefined;
    return { atPath: entry && { ...moving, path, entry }, atOldPath: undefined };
  }

  /** Undefined unless a filer is known to change nothing in such an entry but its name. */
  #afterMove(moved: Entry, targetPath: string): Entry | undefined {
    const { attributes, wormEnforcedAtTsNs, unknownFields } = moved;
    const hasTtl = attributes?.ttlSec !== 0 || this.parts.context.rules.ttlSecondsOf(targetPath) > 0;
    const isPlain = !hasTtl && !isLinked(moved) && wormEnforcedAtTsNs === 0n && !unknownFields;
    return isPlain && this.parts.isTreePlain ? { ...moved, name: nameOf(targetPath) } : undefined;
  }

  #signerOf({ change }: Task): Signer {
    const { context, echoes } = this.parts;
    return (targetPath) => echoes.signaturesFor(relativeTo(context.target.root, targetPath), change.signatures);
  }

  #warnIfUnreadable(targetPath: string, entry: Entry): void {
    const { context, warnOnce } = this.parts;
    if (isRemoteOnly(entry)) {
      const storage = entry.remoteEntry?.storageName ?? '';
      warnOnce(
        `remote ${storage}`,
        `${targetPath} has its data in the remote storage "${storage}" alone. To read such files, the target needs ` +
          'that storage too: run remote.configure and remote.mount there',
      );
    }
    if (isEncrypted(entry) && !context.form.recoder) {
      const remedy = 'To restore such files, give --decrypt and an empty target';
      warnOnce('encrypted', `${targetPath} is from an encrypted replica, and is copied still encrypted. ${remedy}`);
    }
  }
}
