// The target for a job with --backup-dir: whatever a change would destroy is kept first, and what it writes is stamped.
import pLimit from 'p-limit';
import { type Fate, withoutAnnotations } from '../../backup/kept-version.js';
import { Layout } from '../../backup/layout.js';
import { contentSinceNs, sinceNsAt, stamped, stampedForMove } from '../../compare/since-stamp.js';
import { type Change, howRemoved, isWrittenLast } from '../../plan/change.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { flatten, flattenAtOnce } from '../../seaweed/chunks/manifests.js';
import { isLinked } from '../../seaweed/entry.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { pagesOf } from '../../seaweed/listing.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { KeyedMutex } from '../../support/keyed-mutex.js';
import { isWithin, joinPath, parentOf, resolveUnder } from '../../support/paths.js';
import { earlier, later } from '../../support/time.js';
import { settleAll } from '../../support/waiting.js';
import type { WriteContext } from '../context.js';
import { isFolderFollowUp } from '../reconcile/goal.js';
import { ConflictError, type Removal, type TargetTree } from '../tree/target-tree.js';
import type { Ending, VersionStore } from './version-store.js';

/** Where versions go, and how changes are dated. */
export interface KeepingRules {
  readonly folder: string;
  /** No change is dated at or before it, so that a position that was once restorable stays as it was. */
  frozenNs(): bigint;
  /** The same, as earlier runs left it. */
  readonly finalNs?: bigint;
  /** The date of a change that no event dates. */
  presentNs(): bigint;
}

export interface KeepingTreeOptions extends KeepingRules {
  readonly context: Pick<WriteContext, 'target' | 'targetChunks'>;
  readonly tree: TargetTree;
  readonly store: VersionStore;
  /** Files that are moved keep their chunks where they are. */
  readonly mayMoveData: boolean;
  readonly isRepair: boolean;
}

/** One write to the tree, as a part of a change. */
interface Edit {
  readonly timeNs: bigint;
  readonly signatures: number[];
  readonly mayBeUnreadable: boolean;
}

const MOST_FOLDERS = 20_000;
const FILES_AT_ONCE = 64;

export class KeepingTree implements TargetTree {
  readonly #layout: Layout;
  readonly #running = new Map<string, { readonly change: Change; timeNs?: bigint }>();
  /** What `lookup` gave, as against what a layer above has made of it. */
  readonly #stored = new WeakSet<Entry>();
  readonly #knownFolders = new Map<string, Promise<void>>();
  readonly #notedFolders = new Map<string, Promise<void>>();
  readonly #linkMutex = new KeyedMutex();

  constructor(private readonly options: KeepingTreeOptions) {
    this.#layout = new Layout(options.folder);
  }

  /** The change dates the edits that `work` makes to its paths. */
  async during<T>(change: Change, work: () => Promise<T>): Promise<T> {
    const { root } = this.options.context.target;
    const paths = [change.path, change.movedFrom ?? change.path].map((path) => resolveUnder(root, path));
    const running = { change };
    for (const path of paths) this.#running.set(path, running);
    try {
      return await work();
    } finally {
      for (const path of paths) this.#running.delete(path);
    }
  }

  async lookup(path: string): Promise<Entry | undefined> {
    const entry = await this.options.tree.lookup(path);
    if (entry) this.#stored.add(entry);
    return entry;
  }

  linkRecord(linkId: Uint8Array): Promise<Entry | undefined> {
    return this.options.tree.linkRecord(linkId);
  }

  checkWritable(path: string): Promise<void> {
    return this.options.tree.checkWritable(path);
  }

  async put(path: string, entry: Entry, previous: Entry | undefined, signatures: number[]): Promise<void> {
    const { tree } = this.options;
    const edit = this.#editAt(path, signatures, entry);
    const present = previous && (this.#stored.has(previous) ? previous : await tree.lookup(path));
    const link = isLinked(entry) ? await tree.linkRecord(entry.hardLinkId) : undefined;
    if (link) await this.#keepLink(path, { ...link, hardLinkId: entry.hardLinkId }, edit, 'overwritten', entry);
    if (present) {
      const sharesLink = link !== undefined && sameBytes(present.hardLinkId, entry.hardLinkId);
      await this.#keep(path, present, edit, 'overwritten', sharesLink ? present : entry);
    } else await this.#knowFolder(parentOf(path), edit);
    await tree.put(path, stamped(path, entry, edit.timeNs, link), previous, signatures);
    if (entry.isDirectory) void remember(this.#knownFolders, path, () => Promise.resolve());
    else this.#knownFolders.delete(path);
  }

  /** It follows a `put`, which has kept the old version. */
  recreate(path: string, entry: Entry, previous: Entry, signatures: number[]): Promise<void> {
    const { timeNs } = this.#editAt(path, signatures, entry);
    return this.options.tree.recreate(path, stamped(path, entry, timeNs), previous, signatures);
  }

  async move(from: string, to: string, signatures: number[]): Promise<boolean> {
    const { tree } = this.options;
    if (this.#bucketOf(from) !== this.#bucketOf(to)) return false;
    const edit = this.#editAt(to, signatures);
    const [moving, replaced] = await Promise.all([tree.lookup(from), tree.lookup(to)]);
    if (!moving) return false;
    if (replaced) await this.#keep(to, replaced, edit, 'overwritten', undefined);
    else await this.#knowFolder(parentOf(to), edit);
    await this.#noteSweepable(parentOf(from), edit);
    await this.#keep(from, moving, edit, 'renamed', moving, to);
    // Before the move, which would otherwise show the old stamp at the new path if the run were killed.
    if ([from, to].some((path) => sinceNsAt(path, moving) !== edit.timeNs))
      await tree.put(from, stampedForMove([from, to], withoutAnnotations(moving), edit.timeNs), moving, signatures);
    this.#knownFolders.delete(to);
    return tree.move(from, to, signatures);
  }

  async remove(path: string, how: Removal, signatures: number[]): Promise<boolean> {
    const { tree, context, store, mayMoveData } = this.options;
    const edit = this.#editAt(path, signatures);
    const present = await tree.lookup(path);
    if (!present) return tree.remove(path, how, signatures);
    if (how.ifStill && !sameVersion(present, how.ifStill)) throw new ConflictError();
    if (present.isDirectory && how.recursive) await this.#keepAllIn(path, edit);
    else if (present.isDirectory && (await context.target.ask((filer) => filer.list(path, '', 1))).entries.length > 0)
      return false;
    await this.#noteSweepable(parentOf(path), edit);
    const fate = this.#fateOfRemoved(path);
    const flat = flattenAtOnce(withoutAnnotations(present));
    if (flat && mayMoveData && !how.keepData && this.#canMove(path, flat)) {
      if (await store.takeOver({ ...this.#endingOf(path, flat, edit, fate), dropped: flat.chunks }, present))
        return true;
    } else await this.#keepRemoved(path, present, { ...edit, mayBeUnreadable: edit.mayBeUnreadable || !!how.keepData });
    const isRemoved = await tree.remove(path, how, signatures);
    if (how.recursive) this.#knownFolders.clear();
    this.#knownFolders.delete(path);
    return isRemoved;
  }

  #editAt(path: string, signatures: number[], entry?: Entry): Edit {
    const { frozenNs, finalNs, presentNs, isRepair } = this.options;
    const running = this.#running.get(path);
    const { timeNs: loggedNs = presentNs(), recopy = false } = running?.change ?? {};
    // Where an event's data was gone, the entry is a later one, and must not pass for the event's.
    const writtenNs = entry?.chunks.reduce((latest, { modifiedTsNs }) => later(latest, modifiedTsNs), 0n) ?? 0n;
    const candidateNs = writtenNs > loggedNs ? later(loggedNs, earlier(writtenNs, presentNs())) : loggedNs;
    // The position passes a removed folder that waits to be empty, and the folder was gone at that position all the same.
    const hasWaited = running?.change.evidence?.by === 'event' && isFolderFollowUp(running.change);
    const floorNs = (hasWaited ? finalNs : undefined) ?? frozenNs();
    // All steps of one change have one date, so that it keeps none of its own steps.
    const timeNs = running?.timeNs ?? later(candidateNs, floorNs + 1n);
    if (running) running.timeNs = timeNs;
    return { timeNs, signatures, mayBeUnreadable: isRepair || recopy };
  }

  #fateOfRemoved(path: string): Fate {
    const change = this.#running.get(path)?.change;
    if (!change) return 'deleted';
    const isOwnPath = resolveUnder(this.options.context.target.root, change.path) === path;
    if (!isOwnPath || howRemoved(change.evidence) === 'renamed') return 'renamed';
    return change.entry ? 'overwritten' : 'deleted';
  }

  #endingOf(
    path: string,
    entry: Entry,
    edit: Edit,
    fate: Fate,
    sinceNs = sinceNsAt(path, entry),
  ): Omit<Ending, 'dropped'> {
    // A replay can put an older state over a newer one.
    const untilNs = edit.timeNs < sinceNs ? sinceNs + 1n : edit.timeNs;
    return { ...edit, series: this.#layout.seriesOf(path), path, entry, fate, sinceNs, untilNs };
  }

  /** `successor` is the entry that goes on holding some of the chunks. */
  async #keep(
    path: string,
    present: Entry,
    edit: Edit,
    fate: Fate,
    successor: Entry | undefined,
    movedTo?: string,
  ): Promise<void> {
    // A filer made it for the first version, and its entry is yet to come.
    if (present.isDirectory && isWrittenLast(path) && present.extended.size === 0) return;
    const entry = await this.#flat(path, present, edit);
    const ending = this.#endingOf(path, entry, edit, fate);
    // A replay keeps its successors under the names that they had before, and so they cannot be borrowed from.
    const isReplay = edit.timeNs < ending.sinceNs && !isLinked(entry);
    const dropped = isReplay ? entry.chunks : successor === present ? [] : droppedBy(entry, successor);
    if (ending.sinceNs === ending.untilNs && dropped.length === 0 && movedTo === undefined) return;
    await this.options.store.keep({ ...ending, dropped, movedTo });
  }

  /** The content that all names of a hard link share has versions of its own, and holds their data. */
  async #keepLink(path: string, link: Entry, edit: Edit, fate: Fate, successor?: Entry): Promise<void> {
    const { store, context } = this.options;
    const entry = await this.#flat(path, link, edit);
    const ending = this.#endingOf(path, entry, edit, fate, contentSinceNs(entry));
    const series = this.#layout.seriesOfLink(context.target.root, entry.hardLinkId);
    const dropped = droppedBy(entry, successor);
    if (ending.sinceNs === ending.untilNs && dropped.length === 0) return;
    await this.#linkMutex.run(toHex(entry.hardLinkId), () => store.keep({ ...ending, series, dropped }));
  }

  async #keepRemoved(path: string, present: Entry, edit: Edit, isWithAll = false): Promise<void> {
    const fate = this.#fateOfRemoved(path);
    // A bucket takes a link's data with it, however many names are counted.
    const freesLink = isWithAll || present.hardLinkCounter <= 1 || this.#bucketOf(path) !== undefined;
    if (isLinked(present) && freesLink) await this.#keepLink(path, present, edit, fate);
    await this.#keep(path, present, edit, fate, isLinked(present) ? present : undefined);
  }

  async #keepAllIn(folder: string, edit: Edit): Promise<void> {
    const { target } = this.options.context;
    const limit = pLimit(FILES_AT_ONCE);
    for await (const page of pagesOf((after) => target.list(folder, after))) {
      const keep = (present: Entry): Promise<void> =>
        this.#keepRemoved(joinPath(folder, present.name), present, edit, true);
      await settleAll(page.map((present) => limit(keep, present)));
      for (const { isDirectory, name } of page) if (isDirectory) await this.#keepAllIn(joinPath(folder, name), edit);
    }
  }

  /** A filer makes a missing parent by itself, with no stamp, and turns a file of that name into one. */
  #knowFolder(path: string, edit: Edit): Promise<void> | undefined {
    const { tree, store, context } = this.options;
    if (!isWithin(path, context.target.root)) return undefined;
    return remember(this.#knownFolders, path, async () => {
      const present = isWrittenLast(path) ? undefined : await tree.lookup(path);
      if (present?.isDirectory) return;
      if (present) {
        await this.#keep(path, present, edit, 'overwritten', present);
        return tree.put(
          path,
          stampedForMove([path], withoutAnnotations(present), edit.timeNs),
          present,
          edit.signatures,
        );
      }
      await this.#knowFolder(parentOf(path), edit);
      if (isWrittenLast(path)) return;
      await store.keep({ ...this.#endingOf(path, Entry.create(), edit, 'absent'), dropped: [] });
    });
  }

  /** A filer removes a bucket's folder by itself once it is empty, so it is kept while it is still there. */
  async #noteSweepable(path: string, edit: Edit): Promise<void> {
    const { tree, context } = this.options;
    if (!isWithin(path, context.target.root) || (this.#bucketOf(path) ?? path) === path) return;
    this.#knownFolders.delete(path);
    await remember(this.#notedFolders, path, async () => {
      const present = await tree.lookup(path);
      if (present?.isDirectory && present.chunks.length === 0 && !isWrittenLast(path))
        await this.#keep(path, present, edit, 'noted', present);
    });
    await this.#noteSweepable(parentOf(path), edit);
  }

  async #flat(path: string, present: Entry, { mayBeUnreadable }: Edit): Promise<Entry> {
    const { store, context } = this.options;
    const entry = withoutAnnotations(present);
    const flat =
      flattenAtOnce(entry) ?? (await store.reading(path, mayBeUnreadable, () => flatten(entry, context.targetChunks)));
    return flat ?? entry;
  }

  /** Moved, these would expire, stay tied to other names or to a remote storage, or go with their bucket. */
  #canMove(path: string, entry: Entry): boolean {
    const isPlain = !entry.isDirectory && !isLinked(entry) && !entry.remoteEntry && !entry.attributes?.ttlSec;
    return (
      isPlain && entry.chunks.length > 0 && (this.#bucketOf(path) ?? this.#bucketOf(this.#layout.root)) === undefined
    );
  }

  #bucketOf(path: string): string | undefined {
    return this.options.context.target.bucketOf(path);
  }
}

function droppedBy({ chunks }: Entry, successor: Entry | undefined): Entry['chunks'] {
  const staying = new Set(successor?.chunks.map(fileIdOf));
  return chunks.filter((chunk) => !staying.has(fileIdOf(chunk)));
}

/** Does `work` once for a path, unless it fails. */
function remember(done: Map<string, Promise<void>>, path: string, work: () => Promise<void>): Promise<void> {
  const known = done.get(path);
  if (known) return known;
  if (done.size >= MOST_FOLDERS) done.clear();
  const working = work();
  done.set(path, working);
  working.catch(() => done.get(path) === working && done.delete(path));
  return working;
}
