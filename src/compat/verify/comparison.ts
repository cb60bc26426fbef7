// Compares two trees by the rules of `weed filer.sync.verify`: by name, size and ETag. Its summary also counts
// what is equal, which the differences that `weedsync verify` finds could not give.
import pLimit from 'p-limit';
import { ChunkReader } from '../../chunks/chunk-reader.js';
import { sizeOf } from '../../chunks/layout.js';
import { flatten } from '../../chunks/manifests.js';
import { type Folder as Listing, folderPairs, PAGE_ENTRIES } from '../../compare/folder-pairs.js';
import { isRecutCopyOf } from '../../copy/origins.js';
import { rootOf } from '../../job/connect.js';
import { Scope } from '../../scope/scope.js';
import type { Cluster } from '../../seaweed/cluster.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import type { Filer } from '../../seaweed/transport.js';
import { joinPath, resolveUnder } from '../../support/paths.js';
import type { Retrier } from '../../support/retry.js';
import { etagOf, hasOwnDigest, isReordered } from './etags.js';

export type FindingType = 'MISSING' | 'ONLY_IN_B' | 'SIZE_MISMATCH' | 'ETAG_MISMATCH' | 'CHUNK_REORDER';

export interface Finding {
  readonly type: FindingType;
  /** On A, unless only B has it. */
  readonly path: string;
  readonly a?: Entry;
  readonly b?: Entry;
}

export interface ComparisonOptions {
  readonly a: Cluster;
  readonly b: Cluster;
  readonly retrier: Retrier;
  readonly ignoresOnlyInB: boolean;
  /** Files with a later mtime are skipped. */
  readonly latestMtimeSeconds: number;
  onFinding(finding: Finding): Promise<void> | void;
}

/** A folder, relative to both roots. */
interface Folder {
  readonly path: string;
  readonly isOnB: boolean;
}

const FOLDERS_AT_ONCE = 16;

export class Comparison {
  directories = 0;
  files = 0;
  skippedRecent = 0;
  readonly #scope: Scope;
  readonly #chunks: Readonly<Record<'a' | 'b', ChunkReader>>;
  readonly #limit = pLimit(FOLDERS_AT_ONCE);

  constructor(private readonly options: ComparisonOptions) {
    const { a, b } = options;
    this.#scope = new Scope(rootOf(a), rootOf(b), { copyIam: true });
    this.#chunks = { a: new ChunkReader(a, false), b: new ChunkReader(b, false) };
  }

  async run(folder: Folder = { path: '/', isOnB: true }): Promise<void> {
    const below = await this.#limit(() => this.#compareFolder(folder));
    await pLimit(FOLDERS_AT_ONCE).map(below, (child) => this.run(child));
  }

  /** Gives the folders to go on with. */
  async #compareFolder({ path, isOnB }: Folder): Promise<Folder[]> {
    const { a, b } = this.options;
    if (isOnB) this.directories++;
    const below: Folder[] = [];
    for await (const pairs of folderPairs(this.#listingOf(a, path), isOnB ? this.#listingOf(b, path) : undefined)) {
      this.options.retrier.signal.throwIfAborted();
      for (const [entryA, entryB] of pairs) {
        const { name, isDirectory } = (entryA ?? entryB) as Entry;
        const child = joinPath(path, name);
        if (this.#scope.membership(child, isDirectory) === 'outside') continue;
        if (entryA?.isDirectory && entryB?.isDirectory !== false) below.push({ path: child, isOnB: !!entryB });
        // Below a missing folder, only files are reported.
        if (entryA?.isDirectory && (!isOnB || entryB?.isDirectory)) continue;
        if (entryA && entryB?.isDirectory === isDirectory) await this.#compareFiles(child, entryA, entryB);
        else await this.#reportUnpaired(child, entryA, entryB);
      }
    }
    return below;
  }

  async #reportUnpaired(path: string, a: Entry | undefined, b: Entry | undefined): Promise<void> {
    const { options } = this;
    const isClash = a !== undefined && b !== undefined;
    if (this.#scope.membership(path, (a ?? b)?.isDirectory === true) === 'passage') return;
    if (a && (isClash || a.isDirectory || !this.#skipsAsRecent(a))) {
      await options.onFinding({ type: 'MISSING', path: resolveUnder(options.a.root, path), a });
    }
    if (b && !options.ignoresOnlyInB && (isClash || !this.#skipsAsRecent(b))) {
      await options.onFinding({ type: 'ONLY_IN_B', path: resolveUnder(options.b.root, path), b });
    }
  }

  async #compareFiles(path: string, a: Entry, b: Entry): Promise<void> {
    if (this.#skipsAsRecent(a) || this.#skipsAsRecent(b)) return;
    this.files++;
    const type = sizeOf(a) === sizeOf(b) ? await this.#compareEtags(path, a, b) : 'SIZE_MISMATCH';
    if (type) await this.options.onFinding({ type, path: resolveUnder(this.options.a.root, path), a, b });
  }

  async #compareEtags(path: string, a: Entry, b: Entry): Promise<FindingType | undefined> {
    if (etagOf(a) === etagOf(b)) return undefined;
    if (hasOwnDigest(a) || hasOwnDigest(b)) return 'ETAG_MISMATCH';
    // A manifest holds its own cluster's file ids, so even a true copy's has another ETag.
    const [flatA, flatB] = await this.options.retrier.run(`reading the manifests of ${path}`, () =>
      Promise.all([flatten(a, this.#chunks.a), flatten(b, this.#chunks.b)]),
    );
    if (etagOf(flatA) === etagOf(flatB) || isRecutCopyOf(flatA.chunks, flatB.chunks)) return undefined;
    return isReordered(flatA, flatB) ? 'CHUNK_REORDER' : 'ETAG_MISMATCH';
  }

  #skipsAsRecent({ attributes }: Entry): boolean {
    const isRecent = (attributes?.mtime ?? 0) > this.options.latestMtimeSeconds;
    if (isRecent) this.skippedRecent++;
    return isRecent;
  }

  #listingOf(cluster: Cluster, folder: string): Listing {
    const path = resolveUnder(cluster.root, folder);
    const ask = <T>(request: (filer: Filer) => Promise<T>): Promise<T> =>
      this.options.retrier.run(`listing ${path}`, () => cluster.ask(request));
    return {
      list: (after) => ask((filer) => filer.list(path, after, PAGE_ENTRIES)),
      lookup: (names) => ask((filer) => Promise.all(names.map((name) => filer.lookup(joinPath(path, name))))),
    };
  }
}
