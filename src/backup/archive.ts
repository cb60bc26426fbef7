// Reads a backup folder. Paths are the target's own.
import { contentSinceNs, sinceNsAt } from '../compare/since-stamp.js';
import type { Cluster } from '../seaweed/cluster.js';
import { isLinked } from '../seaweed/entry.js';
import { Entry } from '../seaweed/generated/filer.js';
import { pagesOf } from '../seaweed/listing.js';
import { joinPath } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';
import { compareNs } from '../support/time.js';
import { currentAt, factsOf, type KeptVersion, keptVersionOf, withoutAnnotations } from './kept-version.js';
import type { Layout, Series } from './layout.js';

export interface PastEntry {
  readonly entry: Entry;
  /** Unset if the entry is still live on the target. */
  readonly kept?: KeptVersion;
}

interface FolderIndex {
  readonly listedAt: number;
  /** The paths of each name's versions. */
  readonly paths: Promise<Map<string, string[]>>;
}

const MOST_INDEXES = 64;
/** A running job goes on keeping versions, but a large folder must not be listed again for each file. */
const FRESH_MS = 2000;

export class Archive {
  readonly #indexes = new Map<string, FolderIndex>();

  constructor(
    readonly cluster: Cluster,
    readonly layout: Layout,
    /** Of the jobs that keep their versions here. */
    private readonly targetRoots: readonly string[],
    readonly retrier: Retrier,
  ) {}

  pages(folder: string): AsyncGenerator<Entry[]> {
    return pagesOf((after) => this.retrier.run(`listing ${folder}`, () => this.cluster.list(folder, after)));
  }

  lookup(path: string): Promise<Entry | undefined> {
    return this.retrier.run(`looking at ${path}`, () => this.cluster.lookup(path));
  }

  async read(path: string): Promise<KeptVersion | undefined> {
    const stored = await this.lookup(path);
    return stored && keptVersionOf(path, stored);
  }

  /** The record that the live names of a hard link share. */
  async liveLink(linkId: Uint8Array): Promise<Entry | undefined> {
    const read = (): Promise<Uint8Array> => this.cluster.ask((filer) => filer.kvGet(linkId));
    const value = await this.retrier.run('reading a hard link', read);
    return value.length > 0 ? Entry.decode(value) : undefined;
  }

  versionsAt(path: string, wantsFresh = false): Promise<KeptVersion[]> {
    return this.#versionsOf([this.layout.seriesOf(path)], wantsFresh);
  }

  versionsOfLink(linkId: Uint8Array, wantsFresh = false): Promise<KeptVersion[]> {
    const series = this.targetRoots.map((root) => this.layout.seriesOfLink(root, linkId));
    return this.#versionsOf(series, wantsFresh);
  }

  async pastEntry(
    path: string,
    timeNs: bigint,
    kept: KeptVersion | undefined,
    live: Entry | undefined,
  ): Promise<PastEntry | undefined> {
    if (kept?.fate === 'absent') return undefined;
    const entry = kept?.entry ?? (live && sinceNsAt(path, live) <= timeNs ? withoutAnnotations(live) : undefined);
    if (!entry || !isLinked(entry) || contentSinceNs(entry) <= timeNs) return entry && { entry, kept };
    // The link has since been written through another name.
    const ofLink = (await this.versionsOfLink(entry.hardLinkId, true)).find(({ untilNs }) => untilNs > timeNs);
    return ofLink ? { entry: { ...ofLink.entry, name: entry.name }, kept: ofLink } : { entry, kept };
  }

  async pastEntryAt(path: string, timeNs: bigint): Promise<PastEntry | undefined> {
    // The live entry is read first. A version is kept before the live entry changes, so neither can be missed.
    const live = await this.lookup(path);
    const kept = currentAt(await this.versionsAt(path), timeNs);
    return this.pastEntry(path, timeNs, kept, live);
  }

  async #versionsOf(all: readonly Series[], wantsFresh: boolean): Promise<KeptVersion[]> {
    const paths = await Promise.all(
      all.map(async ({ folder, name }) => (await this.#indexOf(folder, wantsFresh)).get(name) ?? []),
    );
    const versions = await Promise.all(paths.flat().map((path) => this.read(path)));
    return versions.filter((version) => version !== undefined).sort((a, b) => compareNs(a.untilNs, b.untilNs));
  }

  /** The whole folder is read, because not every store lists names that start alike side by side. */
  #indexOf(folder: string, wantsFresh: boolean): FolderIndex['paths'] {
    let index = this.#indexes.get(folder);
    if (!index || (wantsFresh && performance.now() - index.listedAt > FRESH_MS)) {
      const begun = {
        listedAt: Infinity,
        paths: this.#list(folder).finally(() => (begun.listedAt = performance.now())),
      };
      index = begun;
    }
    this.#indexes.delete(folder);
    this.#indexes.set(folder, index);
    if (this.#indexes.size > MOST_INDEXES) this.#indexes.delete(this.#indexes.keys().next().value as string);
    return index.paths;
  }

  async #list(folder: string): Promise<Map<string, string[]>> {
    const paths = new Map<string, string[]>();
    for await (const page of this.pages(folder)) {
      for (const stored of page) {
        const name = factsOf(stored)?.name;
        if (name === undefined) continue;
        if (!paths.has(name)) paths.set(name, []);
        paths.get(name)?.push(joinPath(folder, stored.name));
      }
    }
    return paths;
  }
}
