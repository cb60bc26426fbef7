// Lists the folders that a walk will come to next, many at once, so that the round trip is hidden.
import type { Entry } from '../seaweed/generated/filer.js';
import { KiB, MiB } from '../support/bytes.js';
import { type EntryPair, type FolderMatcher, LARGEST_PAGE_ENTRIES } from './folder-pairs.js';

/** A page of a folder's names. */
export interface Batch {
  readonly pairs: readonly EntryPair[];
  /** The subfolders to walk, in order. The walk removes each when it is done. */
  readonly folders: Map<string, ListedFolder>;
  /** How many more names the page had, which need no visit. */
  readonly settled: number;
  readonly bytes: number;
}

/** A folder that the walk will come to, with what is listed of it so far. */
export class ListedFolder {
  batches: Batch[] = [];
  matcher: FolderMatcher | undefined;
  pagesListed = 0;
  listing: Promise<void> | undefined;
  isEntered = false;
  /** A saved walk stopped in this folder, so it is likely to be large. */
  isResumed = false;

  constructor(
    readonly open: () => FolderMatcher,
    readonly places: number,
    readonly folderOf: (pair: EntryPair) => ListedFolder | undefined,
    readonly isSettled?: (pair: EntryPair) => boolean,
  ) {}

  get isListed(): boolean {
    return this.matcher?.isEnded === true && !this.listing;
  }

  forget(): void {
    this.batches = [];
    this.matcher = this.listing = undefined;
    this.pagesListed = 0;
  }
}

/** Most folders are small, and hundreds are listed at once, so a folder's first pages are short. */
const PAGE_LIMITS = [64, 512];
const RESUMED_PAGE_LIMITS = [2048];
/** No more is listed ahead than the distance needs, since entries that wait cost the garbage collector time. */
const AHEAD_BYTES_A_LISTING = 96 * KiB;
const MOST_AHEAD_BYTES = 32 * MiB;
/** Listings that turn out to lie further ahead than this are dropped. */
const KEPT_BYTES = 64 * MiB;
const BATCH_OVERHEAD_BYTES = 2 * KiB;
const PLAN_DELAY_MS = 4;

/** A filer takes 1,000 calls at once on a connection, and the log's changes need some. */
export function foldersAtOnce(roundTripMs: number): number {
  return Math.min(768, Math.round(32 + 10 * roundTripMs));
}

export class ListingPrefetcher {
  /** To be listed as places come free, the nearest last. */
  #wanted: ListedFolder[] = [];
  #inFlight = 0;
  #firstPageBytes = BATCH_OVERHEAD_BYTES;
  #planTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly root: ListedFolder,
    private readonly mostInFlight: number,
    /** Aborted by a listing that fails. */
    private readonly ending: AbortController,
  ) {
    ending.signal.addEventListener('abort', () => clearTimeout(this.#planTimer));
    if (root.isResumed) this.#plan();
  }

  /** The folder's next batch, which stays until `release`. Undefined at the folder's end. */
  async take(folder: ListedFolder): Promise<Batch | undefined> {
    folder.isEntered = true;
    while (folder.batches.length === 0 && !folder.isListed) {
      await (folder.listing ?? this.#list(folder));
      this.ending.signal.throwIfAborted();
    }
    return folder.batches[0];
  }

  release(folder: ListedFolder): void {
    folder.batches.shift();
    this.#planSoon();
  }

  #list(folder: ListedFolder): Promise<void> {
    const matcher = (folder.matcher ??= folder.open());
    const onPairs = (pairs: EntryPair[]): void => {
      if (folder.matcher !== matcher) return;
      const batch = batchOfPairs(folder, pairs);
      if (folder.pagesListed++ === 0 && !folder.isResumed)
        this.#firstPageBytes += (batch.bytes - this.#firstPageBytes) / 16;
      folder.batches.push(batch);
      folder.listing = undefined;
    };
    this.#inFlight += folder.places;
    return (folder.listing = matcher
      .next(pageLimitOf(folder))
      .then(onPairs)
      .catch((error: unknown) => this.ending.abort(error))
      .then(() => {
        this.#inFlight -= folder.places;
        this.#fill();
        this.#planSoon();
      }));
  }

  #fill(): void {
    while (this.#inFlight < this.mostInFlight && !this.ending.signal.aborted) {
      const folder = this.#wanted.pop();
      if (!folder) return;
      if (!folder.listing && !folder.isListed) void this.#list(folder);
    }
  }

  #planSoon(): void {
    if (!this.ending.signal.aborted) this.#planTimer ??= setTimeout(() => this.#plan(), PLAN_DELAY_MS);
  }

  #plan(): void {
    const wanted: ListedFolder[] = [];
    const aheadBytes = Math.min(MOST_AHEAD_BYTES, this.mostInFlight * AHEAD_BYTES_A_LISTING);
    let bytes = 0;
    const scan = (folder: ListedFolder): void => {
      if (bytes > KEPT_BYTES && !folder.isEntered) return folder.matcher && folder.forget();
      for (const batch of folder.batches) {
        if (!folder.isEntered || batch !== folder.batches[0]) bytes += batch.bytes;
        batch.folders.forEach(scan);
      }
      if (folder.isListed) return;
      if (bytes < aheadBytes && !folder.listing) wanted.push(folder);
      bytes += folder.pagesListed === 0 ? this.#firstPageBytes : 2 * KiB * pageLimitOf(folder);
    };
    scan(this.root);
    this.#planTimer = undefined;
    this.#wanted = wanted.reverse();
    this.#fill();
  }
}

function pageLimitOf({ pagesListed, isResumed }: ListedFolder): number {
  return (isResumed ? RESUMED_PAGE_LIMITS : PAGE_LIMITS)[pagesListed] ?? LARGEST_PAGE_ENTRIES;
}

function batchOfPairs(folder: ListedFolder, listed: readonly EntryPair[]): Batch {
  const { isSettled } = folder;
  const pairs = isSettled ? listed.filter((pair) => !isSettled(pair)) : listed;
  const folders = new Map<string, ListedFolder>();
  let bytes = BATCH_OVERHEAD_BYTES;
  for (const pair of pairs) {
    bytes += bytesOf(pair.source) + bytesOf(pair.target);
    const below = folder.folderOf(pair);
    if (below) folders.set(pair.name, below);
  }
  return { pairs, folders, settled: listed.length - pairs.length, bytes };
}

/** About what a decoded entry costs in memory. */
function bytesOf(entry: Entry | undefined): number {
  return entry ? KiB + entry.content.length + 500 * entry.chunks.length + 200 * entry.extended.size : 0;
}
