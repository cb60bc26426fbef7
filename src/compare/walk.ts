// Walks both trees side by side, depth first and in the stores' own order, so that it can go on from a saved place.
import { isWrittenLast } from '../plan/change.js';
import type { Cluster } from '../seaweed/cluster.js';
import { Entry } from '../seaweed/generated/filer.js';
import type { Store } from '../seaweed/topology.js';
import { joinPath, resolveUnder } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';
import { childController } from '../support/waiting.js';
import type { CompareContext } from './context.js';
import { type EntryPair, type FolderCursor, FolderMatcher, folderOn } from './folder-pairs.js';
import { foldersAtOnce, ListedFolder, ListingPrefetcher } from './listing-prefetcher.js';
import { asSeenBy, type PathPair } from './path-pair.js';

/** The names from the root down to a path, each with where its folder goes on afterwards. All before it is visited. */
export type WalkPlace = readonly (FolderCursor & { readonly name: string })[];

type Trees = Pick<CompareContext, 'source' | 'target' | 'scope' | 'retrier' | 'roundTripMs'> &
  Partial<Pick<CompareContext, 'reporter' | 'clock'>>;

export interface WalkOptions {
  /** Unset, whichever source filer is in use. */
  readonly store?: Store;
  readonly signal: AbortSignal;
  /** Folders that are listed at once, at most. */
  readonly concurrency?: number;
  /** Whether to list a folder. Unset, every one is. */
  enters?(paths: PathPair): boolean;
  /** Spares pairs of files their visit. Dropped as soon as they are listed, they cost far less than if they waited. */
  readonly sieve?: {
    /** It may be asked about a pair more than once. */
    isSettled(paths: PathPair): boolean;
    /** The walk has passed this many more. */
    onPassed(count: number): void;
  };
  /**
   * Called in an order in which the changes can be applied: a folder before what it holds, unless it must be
   * removed or written after that. The walk waits for a promise.
   */
  visit(paths: PathPair): Promise<void> | void;
}

/** A filer's root has no entry to look up. */
const FILER_ROOT = Entry.create({ isDirectory: true });

/** Beside the writes, even a listing at no distance takes this long. */
const NEAR_MS = 10;

export class Walk {
  readonly #ending: ReturnType<typeof childController>;
  readonly #retrier: Retrier;
  readonly #mostInFlight: number;
  /** A near source needs few listings at once. More would run far ahead of the writes, and keep them waiting. */
  readonly #placesOnSourceAlone: number;
  readonly #steps: WalkPlace[number][] = [];
  #hasWarned = false;
  #prefetcher!: ListingPrefetcher;

  constructor(
    private readonly trees: Trees,
    private readonly options: WalkOptions,
  ) {
    this.#ending = childController(options.signal);
    this.#retrier = trees.retrier.withSignal(this.#ending.signal);
    const atOnce = (roundTripMs: number): number =>
      Math.min(options.concurrency ?? Infinity, foldersAtOnce(roundTripMs));
    this.#mostInFlight = atOnce(trees.roundTripMs);
    this.#placesOnSourceAlone = Math.ceil(
      this.#mostInFlight / atOnce(Math.max(NEAR_MS, trees.clock?.roundTripMs ?? trees.roundTripMs)),
    );
  }

  /** Where it is, during a visit. From there a walk visits that path again, and what follows. */
  get place(): WalkPlace {
    return this.#steps.map(({ name, sourceAfter, targetAfter, isTargetDone }) => ({
      name,
      sourceAfter,
      targetAfter,
      isTargetDone,
    }));
  }

  /** `first` comes before any visit, and runs while the first folders are listed. */
  async run(from: WalkPlace = [], first?: () => Promise<void>): Promise<void> {
    try {
      this.#steps.push(...from);
      const [{ root, folder }] = await Promise.all([this.#open(from), first?.()]);
      if (folder) await this.#walkFolder(root, folder, 0);
    } finally {
      this.#ending.abort();
      this.#ending.release();
    }
  }

  async lookUp(path: string): Promise<PathPair> {
    const entryOn = async (cluster: Cluster, store?: Store): Promise<Entry | undefined> => {
      const fullPath = resolveUnder(cluster.root, path);
      if (fullPath === '/') return FILER_ROOT;
      return this.#retrier.run(`reading ${fullPath} on the ${cluster.side}`, () => cluster.lookup(fullPath, store));
    };
    const [source, target] = await Promise.all([
      entryOn(this.trees.source, this.options.store),
      entryOn(this.trees.target),
    ]);
    return { path, source, target };
  }

  async #open(from: WalkPlace): Promise<{ root: PathPair; folder: ListedFolder | undefined }> {
    const paths = from.reduce((above, { name }) => [...above, joinPath(above.at(-1) as string, name)], ['/']);
    const [root, ...below] = (await Promise.all(paths.map((path) => this.lookUp(path)))) as [PathPair, ...PathPair[]];
    const folder = this.#folderAt(root, from, below);
    if (folder) this.#prefetcher = new ListingPrefetcher(folder, this.#mostInFlight, this.#ending);
    return { root, folder };
  }

  async #walkFolder(found: PathPair, folder: ListedFolder, depth: number, isInExtra = false): Promise<void> {
    const { scope } = this.trees;
    const paths = asSeenBy(scope, found);
    const { path, source, target } = paths;
    const { visit } = this.options;
    const steps = this.#steps;
    // A bucket that only the target has cannot go before the folders in it, though no pattern takes those.
    const isInside = isInExtra || scope.membership(path, (source ?? target)?.isDirectory === true) === 'inside';
    const goesFirst = source?.isDirectory === true && !isWrittenLast(path);
    if (isInside && goesFirst) await visit(paths);

    for (let batch; (batch = await this.#prefetcher.take(folder)); this.#prefetcher.release(folder)) {
      this.options.sieve?.onPassed(batch.settled);
      for (const pair of batch.pairs) {
        // The steps below a saved one stay, so that the place never goes back.
        if (steps[depth]?.name !== pair.name) steps.length = depth;
        steps[depth] = pair;
        const child = { path: joinPath(path, pair.name), source: pair.source, target: pair.target };
        const below = batch.folders.size > 0 ? batch.folders.get(pair.name) : undefined;
        const work = below
          ? this.#walkFolder(child, below, depth + 1, isInside && !found.source)
          : this.#visitAlone(child);
        if (!work) continue;
        await work;
        batch.folders.delete(pair.name);
        this.#ending.signal.throwIfAborted();
      }
    }
    if (folder.matcher?.mayBeCut && !this.#hasWarned) {
      this.#hasWarned = true;
      this.trees.reporter?.warn(
        'a Redis store hides what follows a long run of expired entries, and its filer does not list over HTTP, which would show that. ' +
          'If files have a TTL there, allow that listing, or repeat `repair` until it finds nothing',
      );
    }
    if (isInside && !goesFirst) await visit(paths);
  }

  #visitAlone(paths: PathPair): Promise<void> | void {
    const entry = paths.source ?? paths.target;
    if (entry && this.trees.scope.membership(paths.path, entry.isDirectory) === 'inside')
      return this.options.visit(paths);
  }

  #isSettled(folder: string, { name, source, target }: EntryPair): boolean {
    if (!source || !target || source.isDirectory || target.isDirectory) return false;
    const path = joinPath(folder, name);
    const isInside = this.trees.scope.membership(path, false) === 'inside';
    return isInside && this.options.sieve?.isSettled({ path, source, target }) === true;
  }

  /** Undefined if nothing is to be listed there. `found` is what the steps of `from` lead to now. */
  #folderAt(paths: PathPair, from: WalkPlace = [], found: readonly PathPair[] = []): ListedFolder | undefined {
    const { path, source, target } = paths;
    const { trees, options } = this;
    if (!source?.isDirectory && !target?.isDirectory) return undefined;
    const isTaken = source?.isDirectory === false && trees.scope.membership(path, false) === 'inside';
    if (!(isTaken || trees.scope.reaches(path, true)) || options.enters?.(paths) === false) return undefined;
    const [step, saved] = [from[0], found[0]];
    const folder = new ListedFolder(
      () =>
        new FolderMatcher(
          source?.isDirectory ? folderOn(this.#retrier, trees.source, path, options.store) : undefined,
          target?.isDirectory ? folderOn(this.#retrier, trees.target, path) : undefined,
          step,
        ),
      target?.isDirectory ? 1 : this.#placesOnSourceAlone,
      ({ name, source, target }) =>
        source?.isDirectory || target?.isDirectory
          ? this.#folderAt({ path: joinPath(path, name), source, target })
          : undefined,
      options.sieve && ((pair) => this.#isSettled(path, pair)),
    );
    if (step && saved) {
      const below = this.#folderAt(saved, from.slice(1), found.slice(1));
      const pairs = [{ ...step, source: saved.source, target: saved.target }];
      folder.batches.push({ pairs, folders: new Map(below && [[step.name, below]]), settled: 0, bytes: 0 });
      folder.isEntered = folder.isResumed = true;
    }
    return folder;
  }
}
