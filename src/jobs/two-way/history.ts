// What a cluster's log says of each path: its own clients' last change, and what the sync has done to it since. No I/O.
import { decodeEntry, type EntrySketch, type LogEvent } from '../../log/event.js';
import type { Scope } from '../../plan/scope.js';
import { changedAtNs, createdAtNs } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { parentOf } from '../../support/paths.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { isLike, type Likeness, likenessOf } from './likeness.js';
import { Races } from './races.js';
import { Timeline } from '../../support/timeline.js';

/** Tens of megabytes. Only a backlog of more paths than this reaches it. */
export const MOST_PATHS = 250_000;
const CLIENT_SKEW_NS = 60n * NS_PER_SECOND;

interface Timed {
  readonly timeNs: bigint;
}

export interface ClientChange extends Timed {
  /** Undefined for a removal. */
  readonly left: Likeness | undefined;
}

export interface Echo extends Timed {
  /** An 'implied' folder was made by the filer, for something below it, and lacks its attributes. */
  readonly did: 'written' | 'implied' | 'removed';
}

export interface HistoryWatcher {
  isChangedThere(path: string): boolean;
  isRemovedThere(path: string): boolean;
  /** Whether the last thing that happened to the path there is that the sync replaced it. */
  isReplacedThere(path: string): boolean;
  writtenThereIn(folder: string): string[];
  /** The two directions alone may not make this path equal. The log says why, from `sinceNs` to `untilNs`. */
  doubt(path: string, sinceNs: bigint, untilNs: bigint): void;
}

/** Paths are relative to the synced folder, and times are by the cluster's own clock. */
export class History {
  readonly races: Races;
  /** Of any change by a client. */
  latestChangeNs = 0n;
  readonly #changes = new Timeline<ClientChange>();
  /** Only of folders, and of paths that a client has changed. A client's change ends the echo. */
  readonly #echoes = new Timeline<Echo>();
  /** What the sync last wrote to each path, until a client changes the path. */
  readonly #copies = new Timeline<Timed & { readonly left: Likeness }>();
  /** By folder: the span in which the sync, and no client, has moved entries to below it. */
  readonly #movesInto = new Timeline<Timed & { readonly sinceNs: bigint | undefined }>();
  /** By the link's id: the name through which a client last wrote. */
  readonly #linkWrites = new Timeline<Timed & { readonly path: string }>();
  /** By the link's id: when a client last wrote through a name, or removed one. */
  readonly #linkTouches = new Timeline<Timed>();
  /** Dropping a bucket removes objects that no event names, so it conflicts with every write in the bucket. */
  readonly #bucketWrites = new Timeline<Timed>();
  readonly #bucketDrops = new Timeline<Timed>();

  constructor(
    private readonly scope: Scope,
    private readonly watcher: HistoryWatcher,
    /** Changes up to here may be unknown. */
    private unknownUntilNs: bigint,
    takesConditions: () => boolean,
    private readonly mostPaths = MOST_PATHS,
  ) {
    this.races = new Races(takesConditions, (path, sinceNs, untilNs) => watcher.doubt(path, sinceNs, untilNs));
  }

  add(event: LogEvent, isEcho: boolean): void {
    const { before, after, timeNs } = event;
    const [from, to] = [before && this.scope.relative(before.path), after && this.scope.relative(after.path)];
    if (from === undefined && to === undefined) return;
    const entry = after && to !== undefined ? once(() => decodeEntry(after)) : undefined;
    const [oldLinkId, linkId] = [before?.linkId ?? '', after?.linkId ?? ''];
    this.races.add({ from, to, entry, oldLinkId, linkId, timeNs, isEcho });
    if (before && from !== undefined && from !== to) {
      if (isEcho) this.#addEcho(from, before, { timeNs, did: 'removed' });
      else this.#addChange(from, before, { timeNs, left: undefined });
    }
    if (after && entry && to !== undefined) {
      const isImplied = !before && event.signatures.length <= 1;
      if (isEcho) this.#addEcho(to, after, { timeNs, did: isImplied ? 'implied' : 'written' });
      else this.#addChange(to, after, { timeNs, left: likenessOf(entry()) });
      if (isEcho) this.#copies.set(to, { timeNs, left: likenessOf(entry()) });
      // Where no log ranks two versions, each direction may take its own for the later.
      if (isEcho && from === to && this.watcher.isReplacedThere(to)) this.watcher.doubt(to, timeNs, timeNs);
      // A rename makes missing parents with no event at all.
      if (before && parentOf(before.path) !== parentOf(after.path))
        for (let above = parentOf(to); above !== '/'; above = parentOf(above)) {
          const sinceNs = isEcho ? (this.#movesInto.get(above)?.sinceNs ?? timeNs) : undefined;
          this.#movesInto.set(above, { timeNs, sinceNs });
          this.watcher.doubt(above, timeNs, timeNs);
        }
    }
    const excessNs = this.#changes.excessUntilNs(this.mostPaths);
    if (excessNs !== undefined) this.forgetUntil(excessNs);
    for (const timeline of [this.#echoes, this.#copies, this.#movesInto])
      timeline.forgetUntil(timeline.excessUntilNs(this.mostPaths) ?? -1n);
  }

  /** Undefined if the log, as far as it is known, has no change of the path. */
  changeOf(path: string): ClientChange | undefined {
    const change = this.#changes.get(path);
    const dropNs = this.droppedAtNs(this.#bucketOf(path));
    return dropNs !== undefined && dropNs > (change?.timeNs ?? 0n) ? { timeNs: dropNs, left: undefined } : change;
  }

  isRemoved(path: string): boolean {
    const change = this.changeOf(path);
    return change !== undefined && !change.left;
  }

  /** What the sync has done to the path since a client last did anything. */
  echoOf(path: string): Echo | undefined {
    const echo = this.#echoes.get(path);
    return echo && echo.timeNs > (this.changeOf(path)?.timeNs ?? 0n) ? echo : undefined;
  }

  /** Like `echoOf`, but it also knows a folder that one of the sync's renames made, by when that was created. */
  echoIn(path: string, entry: Entry | undefined): Echo | undefined {
    const [echo, moves, change] = [this.echoOf(path), this.#movesInto.get(path), this.changeOf(path)];
    if (!entry?.isDirectory || moves?.sinceNs === undefined || (echo && echo.did !== 'removed')) return echo;
    if (change?.left || (change?.timeNs ?? 0n) > moves.timeNs || this.isCopy(path, entry)) return echo;
    const createdNs = createdAtNs(entry);
    // A creation time may be in whole seconds.
    const isMadeByMove = createdNs > moves.sinceNs - NS_PER_SECOND && createdNs <= moves.timeNs;
    return isMadeByMove ? { timeNs: moves.timeNs, did: 'implied' } : echo;
  }

  /** Whether the entry is still as the sync wrote it, even if the log has had a gap since. */
  isCopy(path: string, entry: Entry): boolean {
    const copy = this.#copies.get(path);
    return copy !== undefined && isLike(entry, copy.left);
  }

  /** Whether the entry is as the last known event left it. */
  accountsFor(path: string, entry: Entry): boolean {
    const left = this.changeOf(path)?.left;
    return this.isCopy(path, entry) || (left !== undefined && isLike(entry, left));
  }

  writtenIn(folder: string): string[] {
    return [...this.#changes].flatMap(([path, { left }]) => (left && path.startsWith(`${folder}/`) ? path : []));
  }

  linkWrittenAtNs(linkId: string): bigint | undefined {
    return this.#linkWrites.get(linkId)?.timeNs;
  }

  linkTouchedAtNs(linkId: string): bigint | undefined {
    return this.#linkTouches.get(linkId)?.timeNs;
  }

  droppedAtNs(bucket = ''): bigint | undefined {
    return this.#bucketDrops.get(bucket)?.timeNs;
  }

  filledAtNs(bucket: string): bigint | undefined {
    return this.#bucketWrites.get(bucket)?.timeNs;
  }

  /** When the entry says that it was changed, but no later than the log could have missed a change. */
  estimateNs(entry: Entry, nowNs: bigint): bigint {
    // A time in the future was set by hand, or by the other side's clock, and would win every conflict.
    const statedNs = [changedAtNs(entry), createdAtNs(entry)].find((timeNs) => timeNs <= nowNs + CLIENT_SKEW_NS);
    return earlier(statedNs ?? 0n, this.unknownUntilNs);
  }

  /** The log lacks events, at some point before this time. */
  noteGap(untilNs: bigint): void {
    this.unknownUntilNs = later(this.unknownUntilNs, untilNs);
  }

  forgetUntil(timeNs: bigint): void {
    this.noteGap(timeNs);
    for (const timeline of [
      this.#changes,
      this.#echoes,
      this.#copies,
      this.#movesInto,
      this.#linkWrites,
      this.#linkTouches,
      this.#bucketWrites,
      this.#bucketDrops,
    ])
      timeline.forgetUntil(timeNs);
    this.races.forgetUntil(timeNs);
  }

  #addChange(path: string, { isDirectory, linkId }: EntrySketch, change: ClientChange): void {
    const { timeNs, left } = change;
    this.#changes.note(path, change);
    this.#copies.delete(path);
    this.latestChangeNs = later(this.latestChangeNs, timeNs);
    if (linkId !== '') this.#linkTouches.note(linkId, { timeNs });
    if (left && linkId !== '') this.#linkWrites.note(linkId, { timeNs, path });
    const bucket = this.#bucketOf(path);
    if (bucket !== undefined && left) this.#bucketWrites.note(bucket, { timeNs });
    if (bucket === path && !left) {
      this.#bucketDrops.note(bucket, { timeNs });
      for (const each of this.watcher.writtenThereIn(bucket)) this.watcher.doubt(each, timeNs, timeNs);
    }
    if ((isDirectory && !left) || this.watcher.isChangedThere(path)) this.watcher.doubt(path, timeNs, timeNs);
  }

  #addEcho(path: string, { isDirectory, linkId }: EntrySketch, echo: Echo): void {
    const note = (each: string): void => {
      this.#echoes.note(each, echo);
      this.watcher.doubt(each, this.changeOf(each)?.timeNs ?? echo.timeNs, echo.timeNs);
    };
    if (this.changeOf(path) || (isDirectory && echo.did !== 'written')) note(path);
    else if (isDirectory) this.#echoes.delete(path);
    // The folder may have stayed only for this entry.
    if (echo.did === 'removed' && this.watcher.isRemovedThere(parentOf(path)))
      this.watcher.doubt(parentOf(path), echo.timeNs, echo.timeNs);
    const sibling = echo.did === 'written' ? this.#linkWrites.get(linkId)?.path : undefined;
    if (sibling !== undefined) note(sibling);
    // Some stores log nothing of a dropped bucket's contents.
    if (echo.did === 'removed' && this.#bucketWrites.has(path)) this.writtenIn(path).forEach(note);
  }

  #bucketOf(path: string): string | undefined {
    for (let folder = path; ; folder = parentOf(folder)) {
      if (this.scope.isSourceBucket(folder)) return folder;
      if (folder === '/') return undefined;
    }
  }
}

function once<T>(make: () => T): () => T {
  let made: T | undefined;
  return () => (made ??= make());
}
