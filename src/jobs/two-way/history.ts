// When each path was last changed by a cluster's own clients. No I/O.
import type { EntrySketch, LogEvent } from '../../log/event.js';
import type { Scope } from '../../plan/scope.js';
import { changedAtNs, createdAtNs } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { parentOf } from '../../support/paths.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';

/** Tens of megabytes. Only a backlog of more paths than this reaches it. */
const MOST_PATHS = 250_000;
const CLIENT_SKEW_NS = 60n * NS_PER_SECOND;

/** Paths are relative to the synced folder, and times are by the cluster's own clock. */
export class History {
  /** Paths that the sync wrote or removed after a client's change. */
  readonly overwritten = new Set<string>();
  /** Folders that a filer made by itself for something that the sync wrote, and when. They lack their attributes. */
  readonly implied = new Map<string, bigint>();
  /** Oldest first. */
  readonly #changes = new Map<string, bigint>();
  readonly #removedFolders = new Map<string, bigint>();
  /** Dropping a bucket removes objects that no event names, so it conflicts with every write in the bucket. */
  readonly #bucketWrites = new Map<string, bigint>();
  readonly #bucketDrops = new Map<string, bigint>();

  constructor(
    private readonly scope: Scope,
    /** Changes up to here may be unknown. */
    private unknownUntilNs: bigint,
    private readonly mostPaths = MOST_PATHS,
  ) {}

  add(event: LogEvent, isEcho: boolean): void {
    for (const entry of [event.before, event.after]) {
      const path = entry && this.scope.relative(entry.path);
      if (!entry || path === undefined) continue;
      this.implied.delete(path);
      this.#removedFolders.delete(path);
      if (isEcho) this.#addEcho(path, entry === event.after, event);
      else this.#addChange(path, entry, event);
    }
    if (this.#changes.size <= this.mostPaths) return;
    // A quarter at a time, because finding a map's first key gets slower with each one that was deleted.
    this.forgetUntil([...this.#changes.values()][Math.floor(this.mostPaths / 4)] as bigint);
  }

  /** Undefined if the log, as far as it is known, has no change of the path. */
  loggedAtNs(path: string): bigint | undefined {
    const bucket = this.#bucketOf(path);
    if (bucket === undefined) return this.#changes.get(path);
    const bucketNs = (bucket === path && this.#bucketWrites.get(bucket)) || 0n;
    return later(later(this.#changes.get(path) ?? 0n, bucketNs), this.#bucketDrops.get(bucket) ?? 0n) || undefined;
  }

  /** When the entry says that it was changed, but no later than the log could have missed a change. */
  estimateNs(entry: Entry, nowNs: bigint): bigint {
    const statedNs = changedAtNs(entry);
    // A time in the future was set by hand, and would win every conflict.
    return earlier(statedNs > nowNs + CLIENT_SKEW_NS ? createdAtNs(entry) : statedNs, this.unknownUntilNs);
  }

  /** The log lacks events, at some point before this time. */
  noteGap(untilNs: bigint): void {
    this.unknownUntilNs = later(this.unknownUntilNs, untilNs);
  }

  forgetUntil(timeNs: bigint): void {
    this.noteGap(timeNs);
    for (const times of [this.#changes, this.implied, this.#removedFolders, this.#bucketWrites, this.#bucketDrops]) {
      for (const [path, changedNs] of times) {
        if (changedNs > timeNs) break;
        times.delete(path);
        this.overwritten.delete(path);
      }
    }
  }

  #addChange(path: string, entry: EntrySketch, { after, timeNs }: LogEvent): void {
    note(this.#changes, path, timeNs);
    this.overwritten.delete(path);
    if (entry.isDirectory && entry !== after) note(this.#removedFolders, path, timeNs);
    const bucket = this.#bucketOf(path);
    if (bucket !== undefined && entry === after) note(this.#bucketWrites, bucket, timeNs);
    if (bucket === path && !after) note(this.#bucketDrops, bucket, timeNs);
  }

  #addEcho(path: string, isWrite: boolean, { before, signatures, timeNs }: LogEvent): void {
    if (this.#changes.has(path)) this.overwritten.add(path);
    if (!before && signatures.length <= 1) note(this.implied, path, timeNs);
    // A rename makes missing parents with no event at all.
    for (let folder = parentOf(path); isWrite && folder !== '/'; folder = parentOf(folder)) {
      if (this.#removedFolders.delete(folder)) note(this.implied, folder, timeNs);
    }
  }

  #bucketOf(path: string): string | undefined {
    for (let folder = path; ; folder = parentOf(folder)) {
      if (this.scope.isSourceBucket(folder)) return folder;
      if (folder === '/') return undefined;
    }
  }
}

function note(times: Map<string, bigint>, path: string, timeNs: bigint): void {
  const latestNs = later(times.get(path) ?? 0n, timeNs);
  times.delete(path);
  times.set(path, latestNs);
}
