// Matches the entries of one folder on both sides by name, in bounded memory. Stores list in different
// orders, so a name that finds no match nearby is looked up.
import type { Cluster } from '../seaweed/cluster.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { PAGE_ENTRIES } from '../seaweed/listing.js';
import type { Store } from '../seaweed/topology.js';
import type { Page } from '../seaweed/transport.js';
import { joinPath, resolveUnder } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';

export interface Folder {
  list(after: string): Promise<Page>;
  lookup(names: readonly string[]): Promise<(Entry | undefined)[]>;
}

/** A folder below the cluster's root. Unless a store is named, whichever filer is in use answers. */
export function folderOn(retrier: Retrier, cluster: Cluster, relativePath: string, store?: Store): Folder {
  const path = resolveUnder(cluster.root, relativePath);
  const what = `listing ${path} on the ${cluster.side}`;
  return {
    list: (after) => retrier.run(what, () => cluster.list(path, after, store)),
    lookup: (names) =>
      retrier.run(what, () => Promise.all(names.map((name) => cluster.lookup(joinPath(path, name), store)))),
  };
}

/** At least one is there. */
export type EntryPair = readonly [source: Entry | undefined, target: Entry | undefined];

const MOST_UNMATCHED = 4 * PAGE_ENTRIES;

class Listing {
  readonly unmatched = new Map<string, Entry>();
  isEnded: boolean;
  #after = '';

  constructor(readonly folder: Folder | undefined) {
    this.isEnded = !folder;
  }

  /** A side that is far ahead waits for the other. */
  async next(other: Listing): Promise<Entry[]> {
    if (!this.folder || this.isEnded || (!other.isEnded && this.unmatched.size > other.unmatched.size + PAGE_ENTRIES))
      return [];
    const { entries: page, isLast } = await this.folder.list(this.#after);
    this.isEnded = isLast;
    this.#after = page.at(-1)?.name ?? '';
    return page;
  }

  /** Takes out the oldest: all of them once the other side can bring no match. */
  evict(other: Listing): Entry[] {
    const count = other.isEnded ? this.unmatched.size : this.unmatched.size - MOST_UNMATCHED;
    const evicted = count > 0 ? [...this.unmatched.values()].slice(0, count) : [];
    for (const { name } of evicted) this.unmatched.delete(name);
    return evicted;
  }

  async find(entries: readonly Entry[]): Promise<(Entry | undefined)[]> {
    return this.folder && entries.length > 0 ? this.folder.lookup(entries.map(({ name }) => name)) : [];
  }
}

/** Gives each name once, in batches. A side that lacks the folder is undefined. */
export async function* folderPairs(
  sourceFolder: Folder | undefined,
  targetFolder: Folder | undefined,
): AsyncGenerator<EntryPair[]> {
  const source = new Listing(sourceFolder);
  const target = new Listing(targetFolder);
  let hasForgottenTargets = false;
  while (!source.isEnded || !target.isEnded) {
    const [sourcePage, targetPage] = await Promise.all([source.next(target), target.next(source)]);
    const pairs: EntryPair[] = [];
    for (const entry of targetPage) target.unmatched.set(entry.name, entry);
    for (const entry of sourcePage) source.unmatched.set(entry.name, entry);
    for (const [name, entry] of source.unmatched) {
      const match = target.unmatched.get(name);
      if (!match) continue;
      pairs.push([entry, match]);
      source.unmatched.delete(name);
      target.unmatched.delete(name);
    }
    const lonelySources = source.evict(target);
    const lonelyTargets = target.evict(source);
    const [held, wanted] = await Promise.all([
      target.isEnded && !hasForgottenTargets ? [] : target.find(lonelySources),
      source.find(lonelyTargets),
    ]);
    lonelySources.forEach((entry, index) => pairs.push([entry, held[index]]));
    // One that the source has after all is given with the source's listing, or came after it.
    lonelyTargets.forEach((entry, index) =>
      wanted[index] ? (hasForgottenTargets = true) : pairs.push([undefined, entry]),
    );
    yield pairs;
  }
}
