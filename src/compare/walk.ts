// Walks both trees side by side, several folders at once.
import { isWrittenLast } from '../plan/operation.js';
import type { Cluster } from '../seaweed/cluster.js';
import { Entry } from '../seaweed/generated/filer.js';
import type { Store } from '../seaweed/topology.js';
import { joinPath } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';
import { childController } from '../support/waiting.js';
import type { CompareContext } from './context.js';
import { folderOn, folderPairs } from './folder-pairs.js';

/** A path in scope, relative to both roots, and what each side has there. */
export interface PathPair {
  readonly path: string;
  readonly source: Entry | undefined;
  readonly target: Entry | undefined;
}

type Trees = Pick<CompareContext, 'source' | 'target' | 'scope' | 'retrier'>;

export interface WalkOptions {
  /** Unset, whichever source filer is in use. */
  readonly store?: Store;
  readonly signal: AbortSignal;
  /** Asked before a folder is listed. Unset, every one is. */
  enters?(paths: PathPair): boolean;
  /**
   * Called in an order in which the changes can be applied: a folder before what it holds, unless it must be
   * removed or written after that. The walk waits for a promise.
   */
  visit(paths: PathPair): Promise<void> | void;
}

const FOLDERS_AT_ONCE = 16;
/** A filer's root has no entry to look up. */
const FILER_ROOT = Entry.create({ isDirectory: true });

export async function walkTrees(trees: Trees, options: WalkOptions): Promise<void> {
  const ending = childController(options.signal);
  try {
    await new Walk(trees, options, ending).run();
  } finally {
    ending.abort();
    ending.release();
  }
}

class Walk {
  readonly #retrier: Retrier;
  #spareWorkers = FOLDERS_AT_ONCE - 1;

  constructor(
    private readonly trees: Trees,
    private readonly options: WalkOptions,
    private readonly ending: AbortController,
  ) {
    this.#retrier = trees.retrier.withSignal(ending.signal);
  }

  async run(): Promise<void> {
    const { source, target } = this.trees;
    const entryOf = async (cluster: Cluster, store?: Store): Promise<Entry | undefined> => {
      const { root, side } = cluster;
      return root === '/'
        ? FILER_ROOT
        : this.#retrier.run(`reading ${root} on the ${side}`, () => cluster.lookup(root, store));
    };
    const [sourceRoot, targetRoot] = await Promise.all([entryOf(source, this.options.store), entryOf(target)]);
    if (sourceRoot || targetRoot) await this.#walkFolder({ path: '/', source: sourceRoot, target: targetRoot });
  }

  async #walkFolder(paths: PathPair): Promise<void> {
    const { path, source, target } = paths;
    const { trees, options } = this;
    const membership = trees.scope.membership(path, (source ?? target)?.isDirectory === true);
    if (membership !== 'inside' && membership !== 'passage') return;
    const goesFirst = source?.isDirectory === true && !isWrittenLast(path);
    if (membership === 'inside' && goesFirst) await options.visit(paths);

    const enters = options.enters?.(paths) !== false;
    const folders = [
      enters && source?.isDirectory ? folderOn(this.#retrier, trees.source, path, options.store) : undefined,
      enters && target?.isDirectory ? folderOn(this.#retrier, trees.target, path) : undefined,
    ] as const;
    const workers = new Set<Promise<void>>();
    for await (const pairs of folderPairs(...folders)) {
      for (const [sourceEntry, targetEntry] of pairs) {
        this.ending.signal.throwIfAborted();
        const child = {
          path: joinPath(path, ((sourceEntry ?? targetEntry) as Entry).name),
          source: sourceEntry,
          target: targetEntry,
        };
        const work =
          sourceEntry?.isDirectory || targetEntry?.isDirectory ? this.#descend(child, workers) : this.#visitFile(child);
        if (work) await work;
      }
    }
    await Promise.all(workers);
    this.ending.signal.throwIfAborted();
    if (membership === 'inside' && !goesFirst) await options.visit(paths);
  }

  #visitFile(paths: PathPair): Promise<void> | void {
    if (this.trees.scope.membership(paths.path, false) === 'inside') return this.options.visit(paths);
  }

  /** With no worker to spare the caller goes down itself, so that no queue of folders builds up. */
  #descend(paths: PathPair, workers: Set<Promise<void>>): Promise<void> | undefined {
    if (this.#spareWorkers === 0) return this.#walkFolder(paths);
    this.#spareWorkers--;
    const worker = this.#walkFolder(paths)
      .catch((error: unknown) => this.ending.abort(error))
      .finally(() => {
        this.#spareWorkers++;
        workers.delete(worker);
      });
    workers.add(worker);
    return undefined;
  }
}
