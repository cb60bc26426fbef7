// Matches the entries of one folder on both sides by name, in bounded memory. Stores list in different
// orders, so a name that finds no match nearby is looked up.
import type { Cluster } from '../seaweed/cluster.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { Store } from '../seaweed/topology.js';
import type { Page } from '../seaweed/transport.js';
import { joinPath, resolveUnder } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';

export interface Folder {
  list(after: string, limit: number): Promise<Page>;
  lookup(names: readonly string[]): Promise<(Entry | undefined)[]>;
}

/** Each side's listing is done up to this name, in that side's own order. */
export interface FolderCursor {
  readonly sourceAfter: string;
  readonly targetAfter: string;
  /** The target's listing is finished. Resuming it would only bring what the walk has written since. */
  readonly isTargetDone?: boolean;
}

/** One name, with at least one entry. The cursor is where to go on after that name. */
export interface EntryPair extends FolderCursor {
  readonly name: string;
  readonly source: Entry | undefined;
  target: Entry | undefined;
}

export const LARGEST_PAGE_ENTRIES = 4096;
const MOST_WAITING = 2 * LARGEST_PAGE_ENTRIES;

/** A folder below the cluster's root. Unless a store is named, whichever filer is in use answers. */
export function folderOn(retrier: Retrier, cluster: Cluster, relativePath: string, store?: Store): Folder {
  const path = resolveUnder(cluster.root, relativePath);
  const what = `listing ${path} on the ${cluster.side}`;
  return {
    list: (after, limit) => retrier.run(what, () => cluster.ask((filer) => filer.list(path, after, limit), store)),
    lookup: (names) =>
      retrier.run(what, () => Promise.all(names.map((name) => cluster.lookup(joinPath(path, name), store)))),
  };
}

class Listing {
  isEnded: boolean;
  mayBeCut = false;
  /** The listing has passed entries that the other side may yet ask for. */
  hasPassedNames: boolean;

  constructor(
    readonly folder: Folder | undefined,
    public after: string,
  ) {
    this.isEnded = !folder;
    this.hasPassedNames = after !== '';
  }

  async next(limit: number): Promise<Entry[]> {
    if (!this.folder || this.isEnded) return [];
    const { entries, isLast, mayBeCut = false } = await this.folder.list(this.after, limit);
    [this.isEnded, this.mayBeCut] = [isLast, mayBeCut];
    this.after = entries.at(-1)?.name ?? this.after;
    return entries;
  }

  async find(names: readonly string[]): Promise<(Entry | undefined)[]> {
    const mayHave = !this.isEnded || this.hasPassedNames || this.mayBeCut;
    return this.folder && mayHave && names.length > 0 ? this.folder.lookup(names) : [];
  }
}

/** Gives each name once: the source's in the source's order, and those that only the target has in the target's. */
export class FolderMatcher {
  readonly #source: Listing;
  readonly #target: Listing;
  /** The source's entries that `next` has yet to return, in order. */
  readonly #waiting = new Map<string, { readonly entry: Entry; match: Entry | undefined }>();
  /** The target's entries that have no match so far, in order, each with the name before it. */
  readonly #unmatched = new Map<string, { readonly entry: Entry; readonly previous: string }>();
  #sourceAfter: string;

  /** A side that lacks the folder is undefined. */
  constructor(source: Folder | undefined, target: Folder | undefined, from?: FolderCursor) {
    this.#source = new Listing(source, (this.#sourceAfter = from?.sourceAfter ?? ''));
    this.#target = new Listing(target, from?.targetAfter ?? '');
    if (from?.isTargetDone) this.#target.isEnded = this.#target.hasPassedNames = true;
  }

  get isEnded(): boolean {
    return this.#source.isEnded && this.#target.isEnded;
  }

  /** A store may hide entries that no listing has shown. */
  get mayBeCut(): boolean {
    return this.#source.mayBeCut || this.#target.mayBeCut;
  }

  /** Lists one more page, and gives the pairs that are now certain, which may be none. */
  async next(limit: number): Promise<EntryPair[]> {
    const [source, target] = [this.#source, this.#target];
    let previous = target.after;
    // A target that is far ahead waits for the source.
    const isTargetAhead = !source.isEnded && this.#unmatched.size > this.#waiting.size + limit;
    const [sourcePage, targetPage] = await Promise.all([source.next(limit), isTargetAhead ? [] : target.next(limit)]);
    const alike = this.#pairAlike(sourcePage, targetPage);
    if (alike) return alike;
    for (const entry of sourcePage) {
      this.#waiting.set(entry.name, { entry, match: this.#unmatched.get(entry.name)?.entry });
      this.#unmatched.delete(entry.name);
    }
    for (const entry of targetPage) {
      const waiting = this.#waiting.get(entry.name);
      if (waiting) waiting.match = entry;
      else this.#unmatched.set(entry.name, { entry, previous });
      previous = entry.name;
    }

    const pairs = this.#takeSources();
    const sourceOnly = pairs.filter((pair) => !pair.target);
    const targetOnly = this.#takeTargets();
    const [onTarget, onSource] = await Promise.all([
      target.find(sourceOnly.map(({ name }) => name)),
      source.find(targetOnly.map(({ name }) => name)),
    ]);
    sourceOnly.forEach((pair, index) => (pair.target = onTarget[index]));
    source.hasPassedNames ||= onTarget.some(Boolean);
    target.hasPassedNames ||= onSource.some(Boolean);
    // A name that the source has after all comes with the source's listing, or was made after that listing.
    return targetOnly.length > 0 ? [...pairs, ...targetOnly.filter((_, index) => !onSource[index])] : pairs;
  }

  /** The usual case, without the bookkeeping: nothing is left over, and both pages have the same names. */
  #pairAlike(sourcePage: readonly Entry[], targetPage: readonly Entry[]): EntryPair[] | undefined {
    if (this.#waiting.size + this.#unmatched.size > 0 || sourcePage.length !== targetPage.length) return undefined;
    if (sourcePage.some(({ name }, index) => name !== targetPage[index]?.name)) return undefined;
    const { after: targetAfter, isEnded, mayBeCut } = this.#target;
    return sourcePage.map((source, index) => ({
      name: source.name,
      source,
      target: targetPage[index],
      sourceAfter: (this.#sourceAfter = source.name),
      targetAfter,
      isTargetDone: isEnded && !mayBeCut,
    }));
  }

  #takeSources(): EntryPair[] {
    const targetAfter = this.#unmatched.values().next().value?.previous ?? this.#target.after;
    const isTargetDone = this.#target.isEnded && !this.#target.mayBeCut && this.#unmatched.size === 0;
    const pairs: EntryPair[] = [];
    for (const [name, { entry, match }] of this.#waiting) {
      if (!match && !this.#target.isEnded && this.#waiting.size <= MOST_WAITING) break;
      this.#waiting.delete(name);
      pairs.push({
        name,
        source: entry,
        target: match,
        sourceAfter: (this.#sourceAfter = name),
        targetAfter,
        isTargetDone,
      });
    }
    return pairs;
  }

  #takeTargets(): EntryPair[] {
    const pairs: EntryPair[] = [];
    for (const [name, { entry }] of this.#unmatched) {
      if (!this.#source.isEnded && this.#unmatched.size <= MOST_WAITING) break;
      this.#unmatched.delete(name);
      pairs.push({ name, source: undefined, target: entry, sourceAfter: this.#sourceAfter, targetAfter: name });
    }
    return pairs;
  }
}
