// One attempt to give a path, and the path that it came from, the state that an operation asks for.
import type { PendingFolders } from '../checkpoint/pending-folders.js';
import { copyFinder } from '../compare/origins.js';
import { isEncrypted } from '../encryption/replica/outer-entry.js';
import type { Echoes } from '../plan/echoes.js';
import type { Operation } from '../plan/operation.js';
import { ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { isLinked, isRemoteOnly } from '../seaweed/entry.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';
import { isDeleteMarker } from '../seaweed/object-versions.js';
import { sameVersion } from '../seaweed/present-entry.js';
import { nameOf, parentOf, relativeTo } from '../support/paths.js';
import type { AbsenceGuess } from './absence-guess.js';
import type { Ancestors } from './ancestors.js';
import type { ApplyMode, WriteContext } from './context.js';
import type { StoredChunk } from './data/chunk-copier.js';
import type { FileCopy } from './data/file-copy.js';
import { NoPlaceError } from './data/shortages.js';
import type { DeleteMarkers } from './delete-markers.js';
import type { EntryWriter } from './entry-writer.js';
import { type Holdings, type Lacking, NONE_LACKING } from './holdings.js';
import type { Remover } from './remover.js';
import { ConflictError, type TargetTree } from './target-tree.js';
import { TwinError, type Twins } from './twins.js';

/** An operation as it stands. What the source says meanwhile, and what is already done, change it. */
export interface Goal {
  readonly operation: Operation;
  readonly copy: FileCopy;
  /** 'unchanged' leaves the path as it is. */
  state: Entry | 'absent' | 'unchanged';
  /** A path that has yet to be vacated. */
  from: string | undefined;
  /** Set once this operation has made an entry where there was none. */
  hasCreated: boolean;
}

/** A first attempt at a new file, which was made by a shorter way. */
export interface FailedAttempt {
  readonly error: Error;
  /** Set if the entry that names it was sent. */
  readonly upload: { readonly chunk: FileChunk; readonly stored: StoredChunk } | undefined;
}

export interface StateSetterOptions extends Pick<ApplyMode, 'targetIsNewer'> {
  readonly context: Pick<WriteContext, 'target' | 'form' | 'rules' | 'reporter' | 'progress'>;
  readonly tree: TargetTree;
  /** The tree stores entries as they are given, and no other job is known to write to it. */
  readonly isTreePlain: boolean;
  readonly writer: EntryWriter;
  readonly remover: Remover;
  readonly ancestors: Ancestors;
  readonly twins: Twins;
  readonly holdings: Holdings;
  readonly markers: DeleteMarkers;
  readonly pendingFolders: PendingFolders;
  readonly guess: AbsenceGuess;
  readonly echoes: Pick<Echoes, 'signaturesFor'>;
}

export class StateSetter {
  readonly #warnings = new Set<string>();

  constructor(private readonly options: StateSetterOptions) {}

  /** Only a first attempt may guess, because a later one must see what the first has done. */
  set(goal: Goal, isFirstAttempt: boolean): Promise<void> {
    const { guess, context } = this.options;
    const { operation, state } = goal;
    const isGuessed =
      isFirstAttempt &&
      typeof state === 'object' &&
      guess.covers(operation) &&
      !context.form.isExpired(state, operation.path);
    if (!isGuessed) return this.#lookAndSet(goal);
    return this.#orLook(goal, this.#write(goal, state, undefined, NONE_LACKING));
  }

  /** Stands for the first attempt, and fails as that would have. */
  takeOver(goal: Goal, { error, upload }: FailedAttempt): Promise<void> {
    const { context, writer } = this.options;
    const targetPath = context.form.targetPath(goal.operation.path);
    if (!upload) return this.#orLook(goal, Promise.reject(error));
    goal.copy.inherit(upload.chunk, upload.stored);
    const isRefusal = (): Promise<boolean> => writer.isRefusal(error, targetPath, undefined);
    return this.#orLook(goal, goal.copy.commit(Promise.reject(error), [], undefined, isRefusal));
  }

  noteWritten(
    { path, cause }: Operation,
    targetPath: string,
    entry: Entry,
    held: Entry | undefined,
    bytes: number,
  ): void {
    const { context, pendingFolders } = this.options;
    pendingFolders.delete(path);
    const isMarker = isDeleteMarker(entry);
    context.progress[isMarker && !held && cause === 'log' ? 'deleted' : 'written']++;
    const action = held ? 'update' : 'create';
    context.reporter.change({ action, path: targetPath, isDirectory: entry.isDirectory, bytes, isMarker });
  }

  signaturesOf(operation: Operation, path = operation.path): number[] {
    return this.options.echoes.signaturesFor(path, operation.signatures);
  }

  signerOf(operation: Operation): (targetPath: string) => number[] {
    return (path) => this.signaturesOf(operation, relativeTo(this.options.context.form.targetPath('/'), path));
  }

  /** For a write that took the path to be free. */
  #orLook(goal: Goal, writing: Promise<void>): Promise<void> {
    return writing.catch((error: unknown) => {
      // None of these counts against the path if the target already has it.
      if (error instanceof ConflictError || error instanceof ChunkUnavailableError || error instanceof NoPlaceError)
        return this.#lookAndSet(goal);
      throw error;
    });
  }

  async #lookAndSet(goal: Goal): Promise<void> {
    const { context, tree, remover, guess, twins, holdings } = this.options;
    const { form } = context;
    const { operation, from } = goal;
    const targetPath = form.targetPath(operation.path);
    let held: Entry | undefined;
    let former: Entry | undefined;
    if (from === undefined) held = await tree.lookup(targetPath);
    else [held, former] = await Promise.all([tree.lookup(targetPath), tree.lookup(form.targetPath(from))]);
    guess.note(operation, !held);
    let twin: Entry | undefined;
    if (!twins.isExact) {
      if (from !== undefined && former && (await twins.isAnothers(form.targetPath(from), former))) former = undefined;
      if (held && (await twins.isAnothers(targetPath, held))) twin = held;
    }
    if (twin) held = undefined;
    goal.copy.noteEntry(held);
    let { state } = goal;
    const { onlyIfStill } = operation;
    if (state === 'absent' && onlyIfStill && !held?.isDirectory && !sameVersion(held, onlyIfStill)) state = 'unchanged';
    if (typeof state === 'object' && form.isExpired(state, operation.path)) {
      this.#warnOnce(
        'expired',
        `${targetPath} is past its TTL on the target, so it is not copied; nor are others like it`,
      );
      state = operation.cause === 'log' ? 'absent' : 'unchanged';
    }
    const wanted = typeof state === 'object' ? state : undefined;
    const isRenamedToTwin =
      from !== undefined && parentOf(from) === parentOf(operation.path) && sameVersion(twin, former);
    if (twin && wanted && !isRenamedToTwin) throw new TwinError(targetPath);
    const asking = held && state !== 'unchanged' && holdings.lackedBy(held, wanted, operation.recopy);
    let lacking = asking ? await asking : NONE_LACKING;
    const askingForFormer = former && holdings.lackedBy(former, wanted, false);
    const formerLacks = askingForFormer ? await askingForFormer : NONE_LACKING;
    if (this.options.targetIsNewer) {
      if (state !== 'unchanged' && (await this.#losesTo(operation, operation.path, wanted, held))) state = 'unchanged';
      if (from !== undefined && former && (await this.#losesTo(operation, from, undefined, former))) former = undefined;
    }
    if (this.options.targetIsNewer || lacking.size + formerLacks.size > 0) {
      // The answers take a while, and chunks that a client has moved or freed meanwhile must not be built on.
      await Promise.all([
        state !== 'unchanged' && this.#checkUnchanged(operation.path, twin ?? held),
        from !== undefined && former && this.#checkUnchanged(from, former),
      ]);
    }

    // Only the rename's old name may go to make way.
    if (twin && typeof state === 'object' && (!former || former.isDirectory)) throw new TwinError(targetPath);

    const vacate = (path: string, entry: Entry, keepData: boolean): Promise<void> =>
      remover.remove(operation, path, entry, this.signaturesOf(operation, path), keepData);
    if (from !== undefined && former && !former.isDirectory) {
      // A rename that was cut short leaves two entries with the same chunks.
      const isCutShort = held !== undefined && sharesData(former, held);
      if (isCutShort || twin) {
        if (twin && wanted) await tree.checkWritable(targetPath);
        await vacate(from, former, isCutShort || formerLacks.size > 0);
        former = undefined;
      } else if (
        typeof state === 'object' &&
        lacking.size === 0 &&
        (await this.#move(operation, from, state, former, held))
      ) {
        goal.from = undefined;
        const moved = held ? undefined : this.#afterMove(former, targetPath);
        [held, lacking] = [moved ?? (await tree.lookup(targetPath)), formerLacks];
        former = undefined;
      } else if (held && isLinked(held)) held = await tree.lookup(targetPath);
    }
    if (typeof state === 'object') await this.#write(goal, state, held, lacking);
    else if (state === 'absent' && held) await vacate(operation.path, held, lacking.size > 0);
    // Last, so that the old copy stays if the new one cannot be made.
    if (from !== undefined && former) await vacate(from, former, formerLacks.size > 0);
    goal.from = undefined;
  }

  /** False if moving would not help, or if the filer will not, as between buckets. */
  async #move(
    operation: Operation,
    from: string,
    wanted: Entry,
    former: Entry,
    held: Entry | undefined,
  ): Promise<boolean> {
    const { context, tree, ancestors } = this.options;
    if (wanted.isDirectory || held?.isDirectory) return false;
    // A filer's rename deletes both paths from the remote storage, which the source may mount too.
    if (wanted.remoteEntry || former.remoteEntry || held?.remoteEntry) return false;
    if (held && wanted.chunks.length > 0 && wanted.chunks.every(copyFinder(held.chunks))) return false;
    const [oldPath, path] = [context.form.targetPath(from), context.form.targetPath(operation.path)];
    // The parents that a rename makes are not logged, so the target's other stores would never have them.
    if (context.target.stores.length > 1 && parentOf(path) !== '/' && !(await tree.lookup(parentOf(path))))
      return false;
    const signatures = this.signaturesOf(operation);
    await ancestors.prepare(path, former, held !== undefined, this.signerOf(operation));
    ancestors.noteFile(path, former);
    // A filer keeps a link's counter right only when a name is deleted.
    if (held && isLinked(held)) await this.options.remover.unlink(path, held, signatures);
    if (!(await tree.move(oldPath, path, signatures))) {
      await this.#checkUnmoved(oldPath, path, former, held);
      return false;
    }
    context.progress.renamed++;
    context.reporter.change({ action: 'rename', path, from: oldPath, isDirectory: false, bytes: 0 });
    return true;
  }

  /** Undefined unless a filer is known to change nothing in such an entry but its name. */
  #afterMove(former: Entry, targetPath: string): Entry | undefined {
    const { attributes, wormEnforcedAtTsNs, unknownFields } = former;
    const hasTtl = attributes?.ttlSec !== 0 || this.options.context.rules.ttlSecondsOf(targetPath) > 0;
    const isPlain = !hasTtl && !isLinked(former) && wormEnforcedAtTsNs === 0n && !unknownFields;
    return isPlain && this.options.isTreePlain ? { ...former, name: nameOf(targetPath) } : undefined;
  }

  /** A rename is several steps, and a refusal may come after the first. */
  async #checkUnmoved(oldPath: string, path: string, former: Entry, held: Entry | undefined): Promise<void> {
    const { tree } = this.options;
    const [left, arrived] = await Promise.all([tree.lookup(oldPath), tree.lookup(path)]);
    const isAsBefore =
      sameVersion(left, former) && (sameVersion(arrived, held) || (held && isLinked(held) && !arrived));
    if (!isAsBefore) throw new ConflictError('failed', 'the target did only part of a rename');
  }

  async #write(goal: Goal, wanted: Entry, held: Entry | undefined, lacking: Lacking): Promise<void> {
    const { context, writer, markers, ancestors } = this.options;
    const { operation, copy } = goal;
    const entry = await markers.admit(operation, wanted, held);
    if (!entry) return;
    const { path, recopy, cause } = operation;
    const targetPath = context.form.targetPath(path);
    if (isRemoteOnly(entry)) {
      const storage = entry.remoteEntry?.storageName ?? '';
      this.#warnOnce(
        `remote ${storage}`,
        `${targetPath} has its data in the remote storage "${storage}" alone. To read such files, the target needs ` +
          'that storage too: run remote.configure and remote.mount there',
      );
    }
    if (isEncrypted(entry) && !context.form.recoder) {
      const remedy = 'To restore such files, give --decrypt and an empty target';
      this.#warnOnce(
        'encrypted',
        `${targetPath} is from an encrypted replica, and is copied still encrypted. ${remedy}`,
      );
    }
    const heldData = recopy ? 'distrust' : cause === 'log' ? 'ignore' : 'examine';
    const signatures = this.signaturesOf(operation);
    const preparing = ancestors.prepare(targetPath, entry, held !== undefined, this.signerOf(operation));
    if (preparing) await preparing;
    if (!entry.isDirectory) ancestors.noteFile(targetPath, entry);
    const write = (): Promise<boolean> => writer.write({ path, entry, held, lacking, copy, signatures, heldData });
    const isWritten = await (entry.isDirectory ? ancestors.writeFolder(targetPath, write) : write());
    // Not before: a folder that was in the way of a write that came to nothing is still to be removed.
    if (!isWritten) return this.options.pendingFolders.delete(path);
    goal.hasCreated ||= !held;
    this.noteWritten(operation, targetPath, entry, held, copy.bytes);
  }

  async #losesTo(
    { timeNs, removal }: Operation,
    path: string,
    sourceEntry: Entry | undefined,
    targetEntry: Entry | undefined,
  ): Promise<boolean> {
    const targetPath = this.options.context.form.targetPath(path);
    const isOldName = !sourceEntry && removal === 'renamed' && timeNs === undefined;
    const conflict = { targetPath, loggedAtNs: timeNs, sourceEntry, targetEntry, isOldName };
    return (await this.options.targetIsNewer?.(conflict)) === true;
  }

  async #checkUnchanged(path: string, seen: Entry | undefined): Promise<void> {
    const { context, tree } = this.options;
    if (sameVersion(await tree.lookup(context.form.targetPath(path)), seen)) return;
    throw new ConflictError('failed', 'the entry changed on the target meanwhile');
  }

  #warnOnce(subject: string, message: string): void {
    if (!this.#warnings.has(subject)) this.options.context.reporter.warn(message);
    this.#warnings.add(subject);
  }
}

function sharesData(a: Entry, b: Entry): boolean {
  if (isLinked(a) || isLinked(b)) return false;
  const ids = new Set(a.chunks.map(fileIdOf));
  return b.chunks.some((chunk) => ids.has(fileIdOf(chunk)));
}
