// The target for a job with --backup-dir: whatever a change would destroy is kept first, and what it writes is stamped.
import pLimit from 'p-limit';
import { type Fate, withoutAnnotations } from '../../backup/kept-version.js';
import { Layout } from '../../backup/layout.js';
import { contentSinceNs, sinceNsAt, stamped, stampedForMove } from '../../compare/since-stamp.js';
import { isWrittenLast, type Operation } from '../../plan/operation.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { flatten, flattenAtOnce } from '../../seaweed/chunks/manifests.js';
import { isLinked } from '../../seaweed/entry.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { pagesOf } from '../../seaweed/listing.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { KeyedMutex } from '../../support/keyed-mutex.js';
import { isWithin, joinPath, parentOf, resolveUnder } from '../../support/paths.js';
import { earlier, later } from '../../support/time.js';
import { settleAll } from '../../support/waiting.js';
import type { WriteContext } from '../context.js';
import type { Removal, TargetTree } from '../target-tree.js';
import type { Ending, VersionStore } from './version-store.js';

/** Where versions go, and how changes are dated. */
export interface KeepingRules {
  readonly folder: string;
  /** No change is dated at or before it, so that a position that was once restorable stays as it was. */
  sealedNs(): bigint;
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

interface Change {
  readonly timeNs: bigint;
  readonly signatures: number[];
  readonly mayBeUnreadable: boolean;
}

const MOST_FOLDERS = 20_000;
const FILES_AT_ONCE = 64;

export class KeepingTree implements TargetTree {
  readonly #layout: Layout;
  readonly #running = new Map<string, { readonly operation: Operation; timeNs?: bigint }>();
  /** What `lookup` gave, as against what a layer above has made of it. */
  readonly #stored = new WeakSet<Entry>();
  readonly #knownFolders = new Map<string, Promise<void>>();
  readonly #notedFolders = new Map<string, Promise<void>>();
  readonly #linkMutex = new KeyedMutex();

  constructor(private readonly options: KeepingTreeOptions) {
    this.#layout = new Layout(options.folder);
  }

  /** The operation dates the changes that `work` makes to its paths. */
  async during<T>(operation: Operation, work: () => Promise<T>): Promise<T> {
    const { root } = this.options.context.target;
    const paths = [operation.path, operation.from ?? operation.path].map((path) => resolveUnder(root, path));
    const running = { operation };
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
    const change = this.#changeAt(path, signatures, entry);
    const held = previous && (this.#stored.has(previous) ? previous : await tree.lookup(path));
    const link = isLinked(entry) ? await tree.linkRecord(entry.hardLinkId) : undefined;
    if (link) await this.#keepLink(path, { ...link, hardLinkId: entry.hardLinkId }, change, 'overwritten', entry);
    if (held) {
      const sharesLink = link !== undefined && sameBytes(held.hardLinkId, entry.hardLinkId);
      await this.#keep(path, held, change, 'overwritten', sharesLink ? held : entry);
    } else await this.#knowFolder(parentOf(path), change);
    await tree.put(path, stamped(path, entry, change.timeNs, link), previous, signatures);
    if (entry.isDirectory) void remember(this.#knownFolders, path, () => Promise.resolve());
    else this.#knownFolders.delete(path);
  }

  /** It follows a `put`, which has kept the old version. */
  recreate(path: string, entry: Entry, signatures: number[]): Promise<void> {
    const { timeNs } = this.#changeAt(path, signatures, entry);
    return this.options.tree.recreate(path, stamped(path, entry, timeNs), signatures);
  }

  async move(from: string, to: string, signatures: number[]): Promise<boolean> {
    const { tree } = this.options;
    if (this.#bucketOf(from) !== this.#bucketOf(to)) return false;
    const change = this.#changeAt(to, signatures);
    const [moving, replaced] = await Promise.all([tree.lookup(from), tree.lookup(to)]);
    if (!moving) return false;
    if (replaced) await this.#keep(to, replaced, change, 'overwritten', undefined);
    else await this.#knowFolder(parentOf(to), change);
    await this.#noteSweepable(parentOf(from), change);
    await this.#keep(from, moving, change, 'renamed', moving, to);
    // Before the move, which would otherwise show the old stamp at the new path if the run were killed.
    if ([from, to].some((path) => sinceNsAt(path, moving) !== change.timeNs))
      await tree.put(from, stampedForMove([from, to], withoutAnnotations(moving), change.timeNs), moving, signatures);
    this.#knownFolders.delete(to);
    return tree.move(from, to, signatures);
  }

  async remove(path: string, how: Removal, signatures: number[]): Promise<boolean> {
    const { tree, context, store, mayMoveData } = this.options;
    const change = this.#changeAt(path, signatures);
    const held = await tree.lookup(path);
    if (!held) return tree.remove(path, how, signatures);
    if (held.isDirectory && how.recursive) await this.#keepAllIn(path, change);
    else if (held.isDirectory && (await context.target.ask((filer) => filer.list(path, '', 1))).entries.length > 0)
      return false;
    await this.#noteSweepable(parentOf(path), change);
    const fate = this.#fateOfRemoved(path);
    const flat = flattenAtOnce(withoutAnnotations(held));
    if (flat && mayMoveData && !how.keepData && this.#canMove(path, flat)) {
      if (await store.takeOver({ ...this.#endingOf(path, flat, change, fate), dropped: flat.chunks }, held))
        return true;
    } else
      await this.#keepRemoved(path, held, { ...change, mayBeUnreadable: change.mayBeUnreadable || !!how.keepData });
    const isRemoved = await tree.remove(path, how, signatures);
    if (how.recursive) this.#knownFolders.clear();
    this.#knownFolders.delete(path);
    return isRemoved;
  }

  #changeAt(path: string, signatures: number[], entry?: Entry): Change {
    const { sealedNs, presentNs, isRepair } = this.options;
    const running = this.#running.get(path);
    const { timeNs: loggedNs = presentNs(), recopy = false } = running?.operation ?? {};
    // Where an event's data was gone, the entry is a later one, and must not pass for the event's.
    const writtenNs = entry?.chunks.reduce((latest, { modifiedTsNs }) => later(latest, modifiedTsNs), 0n) ?? 0n;
    const candidateNs = writtenNs > loggedNs ? later(loggedNs, earlier(writtenNs, presentNs())) : loggedNs;
    // All steps of one operation have one date, so that it keeps none of its own steps.
    const timeNs = running?.timeNs ?? later(candidateNs, sealedNs() + 1n);
    if (running) running.timeNs = timeNs;
    return { timeNs, signatures, mayBeUnreadable: isRepair || recopy };
  }

  #fateOfRemoved(path: string): Fate {
    const operation = this.#running.get(path)?.operation;
    if (!operation) return 'deleted';
    const isOwnPath = resolveUnder(this.options.context.target.root, operation.path) === path;
    if (!isOwnPath || (!operation.entry && operation.removal === 'renamed')) return 'renamed';
    return operation.entry ? 'overwritten' : 'deleted';
  }

  #endingOf(
    path: string,
    entry: Entry,
    change: Change,
    fate: Fate,
    sinceNs = sinceNsAt(path, entry),
  ): Omit<Ending, 'dropped'> {
    // A replay can put an older state over a newer one.
    const untilNs = change.timeNs < sinceNs ? sinceNs + 1n : change.timeNs;
    return { ...change, series: this.#layout.seriesOf(path), path, entry, fate, sinceNs, untilNs };
  }

  /** `successor` is the entry that goes on holding some of the chunks. */
  async #keep(
    path: string,
    held: Entry,
    change: Change,
    fate: Fate,
    successor: Entry | undefined,
    movedTo?: string,
  ): Promise<void> {
    // A filer made it for the first version, and its entry is yet to come.
    if (held.isDirectory && isWrittenLast(path) && held.extended.size === 0) return;
    const entry = await this.#flat(path, held, change);
    const ending = this.#endingOf(path, entry, change, fate);
    // A replay keeps its successors under the names that they had before, and so they cannot be borrowed from.
    const isReplay = change.timeNs < ending.sinceNs && !isLinked(entry);
    const dropped = isReplay ? entry.chunks : successor === held ? [] : droppedBy(entry, successor);
    if (ending.sinceNs === ending.untilNs && dropped.length === 0 && movedTo === undefined) return;
    await this.options.store.keep({ ...ending, dropped, movedTo });
  }

  /** The content that all names of a hard link share has versions of its own, and holds their data. */
  async #keepLink(path: string, link: Entry, change: Change, fate: Fate, successor?: Entry): Promise<void> {
    const { store, context } = this.options;
    const entry = await this.#flat(path, link, change);
    const ending = this.#endingOf(path, entry, change, fate, contentSinceNs(entry));
    const series = this.#layout.seriesOfLink(context.target.root, entry.hardLinkId);
    const dropped = droppedBy(entry, successor);
    if (ending.sinceNs === ending.untilNs && dropped.length === 0) return;
    await this.#linkMutex.run(toHex(entry.hardLinkId), () => store.keep({ ...ending, series, dropped }));
  }

  async #keepRemoved(path: string, held: Entry, change: Change, isWithAll = false): Promise<void> {
    const fate = this.#fateOfRemoved(path);
    // A bucket takes a link's data with it, however many names are counted.
    const freesLink = isWithAll || held.hardLinkCounter <= 1 || this.#bucketOf(path) !== undefined;
    if (isLinked(held) && freesLink) await this.#keepLink(path, held, change, fate);
    await this.#keep(path, held, change, fate, isLinked(held) ? held : undefined);
  }

  async #keepAllIn(folder: string, change: Change): Promise<void> {
    const { target } = this.options.context;
    const limit = pLimit(FILES_AT_ONCE);
    for await (const page of pagesOf((after) => target.list(folder, after))) {
      const keep = (held: Entry): Promise<void> => this.#keepRemoved(joinPath(folder, held.name), held, change, true);
      await settleAll(page.map((held) => limit(keep, held)));
      for (const { isDirectory, name } of page) if (isDirectory) await this.#keepAllIn(joinPath(folder, name), change);
    }
  }

  /** A filer makes a missing parent by itself, with no stamp, and turns a file of that name into one. */
  #knowFolder(path: string, change: Change): Promise<void> | undefined {
    const { tree, store, context } = this.options;
    if (!isWithin(path, context.target.root)) return undefined;
    return remember(this.#knownFolders, path, async () => {
      const held = isWrittenLast(path) ? undefined : await tree.lookup(path);
      if (held?.isDirectory) return;
      if (held) {
        await this.#keep(path, held, change, 'overwritten', held);
        return tree.put(path, stampedForMove([path], withoutAnnotations(held), change.timeNs), held, change.signatures);
      }
      await this.#knowFolder(parentOf(path), change);
      if (isWrittenLast(path)) return;
      await store.keep({ ...this.#endingOf(path, Entry.create(), change, 'absent'), dropped: [] });
    });
  }

  /** A filer removes a bucket's folder by itself once it is empty, so it is kept while it is still there. */
  async #noteSweepable(path: string, change: Change): Promise<void> {
    const { tree, context } = this.options;
    if (!isWithin(path, context.target.root) || (this.#bucketOf(path) ?? path) === path) return;
    this.#knownFolders.delete(path);
    await remember(this.#notedFolders, path, async () => {
      const held = await tree.lookup(path);
      if (held?.isDirectory && held.chunks.length === 0 && !isWrittenLast(path))
        await this.#keep(path, held, change, 'noted', held);
    });
    await this.#noteSweepable(parentOf(path), change);
  }

  async #flat(path: string, held: Entry, { mayBeUnreadable }: Change): Promise<Entry> {
    const { store, context } = this.options;
    const entry = withoutAnnotations(held);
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
