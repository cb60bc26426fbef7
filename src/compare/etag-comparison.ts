// Compares two trees by the rules of `weed filer.sync.verify`: by name, size and ETag. Its summary also counts
// what is equal, which the differences that `weedsync verify` finds could not give.
import { rootOf, Scope } from '../plan/scope.js';
import { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import { sizeOf } from '../seaweed/chunks/layout.js';
import { flatten } from '../seaweed/chunks/manifests.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { parentOf, resolveUnder } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';
import { etagOf, hasOwnDigest, isReordered } from '../seaweed/etags.js';
import { isRecutCopyOf } from './chunk-copies.js';
import type { PathPair } from './path-pair.js';
import { Walk } from './walk.js';

export type FindingType = 'MISSING' | 'ONLY_IN_B' | 'SIZE_MISMATCH' | 'ETAG_MISMATCH' | 'CHUNK_REORDER';

export interface EtagFinding {
  readonly type: FindingType;
  /** On A, unless only B has it. */
  readonly path: string;
  readonly a?: Entry;
  readonly b?: Entry;
}

export interface EtagComparisonOptions {
  readonly a: Cluster;
  readonly b: Cluster;
  readonly retrier: Retrier;
  readonly roundTripMs?: number;
  readonly ignoresOnlyInB: boolean;
  /** Files with a later mtime are skipped. */
  readonly latestMtimeSeconds: number;
  onFinding(finding: EtagFinding): Promise<void> | void;
}

export class EtagComparison {
  /** The root is one. */
  directories = 1;
  files = 0;
  skippedRecent = 0;
  readonly #chunks: Readonly<Record<'a' | 'b', ChunkReader>>;
  /** The outermost folders that B lacks. Below them, only files are reported. */
  readonly #missingFolders = new Set<string>();

  constructor(private readonly options: EtagComparisonOptions) {
    const { a, b } = options;
    this.#chunks = { a: new ChunkReader(a, false), b: new ChunkReader(b, false) };
  }

  run(): Promise<void> {
    const { a: source, b: target, retrier, roundTripMs = 0 } = this.options;
    const scope = new Scope(rootOf(source), rootOf(target), { copyIam: true });
    const enters = ({ source: a, target: b }: PathPair): boolean => a?.isDirectory === true && b?.isDirectory !== false;
    const visit = (paths: PathPair): Promise<void> | void => this.#visit(paths);
    return new Walk({ source, target, retrier, scope, roundTripMs }, { signal: retrier.signal, enters, visit }).run();
  }

  #visit({ path, source: a, target: b }: PathPair): Promise<void> | void {
    if (path === '/') return;
    if (a?.isDirectory && b?.isDirectory) return void this.directories++;
    if (a && b?.isDirectory === a.isDirectory) return this.#compareFiles(path, a, b);
    if (a?.isDirectory) {
      for (let above = path; above !== '/'; above = parentOf(above)) if (this.#missingFolders.has(above)) return;
      this.#missingFolders.add(path);
    }
    return this.#reportUnpaired(path, a, b);
  }

  async #reportUnpaired(path: string, a: Entry | undefined, b: Entry | undefined): Promise<void> {
    const { options } = this;
    const isClash = a !== undefined && b !== undefined;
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
    // A manifest lists its own cluster's file ids, so even a true copy's has another ETag.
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
}
