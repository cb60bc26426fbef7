// Walks both trees side by side, several folders at once.
import type { Pair } from '../job/pair.js';
import { isWrittenLast } from '../schedule/operation.js';
import type { Cluster } from '../seaweed/cluster.js';
import { Entry } from '../seaweed/generated/filer.js';
import type { Store } from '../seaweed/topology.js';
import { joinPath, resolveUnder } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';
import { childController } from '../support/waiting.js';
import { type Folder, folderPairs, PAGE_ENTRIES } from './folder-pairs.js';

/** A path in scope, relative to both roots, and what each side has there. */
export interface Sighting {
  readonly path: string;
  readonly source: Entry | undefined;
  readonly target: Entry | undefined;
}

export interface WalkOptions {
  /** Unset, whichever source filer is in use. */
  readonly store?: Store;
  readonly signal: AbortSignal;
  /**
   * Called in an order in which the changes can be applied: a folder before what it holds, unless it must be
   * removed or written after that. The walk waits for a promise.
   */
  visit(sighting: Sighting): Promise<void> | void;
}

const FOLDERS_AT_ONCE = 16;
/** A filer's root has no entry to look up. */
const FILER_ROOT = Entry.create({ isDirectory: true });

export async function walkTrees(pair: Pair, options: WalkOptions): Promise<void> {
  const ending = childController(options.signal);
  try {
    await new Walk(pair, options, ending).run();
  } finally {
    ending.abort();
    ending.release();
  }
}

class Walk {
  readonly #retrier: Retrier;
  #spareWorkers = FOLDERS_AT_ONCE - 1;

  constructor(
    private readonly pair: Pair,
    private readonly options: WalkOptions,
    private readonly ending: AbortController,
  ) {
    this.#retrier = pair.retrier.withSignal(ending.signal);
  }

  async run(): Promise<void> {
    const { source, target } = this.pair;
    const rootOf = (cluster: Cluster, store?: Store): Promise<Entry | undefined> =>
      this.#retrier.run(`reading ${cluster.root} on the ${cluster.side}`, () =>
        cluster.ask((filer) => filer.lookup(cluster.root), store),
      );
    const entryOf = async (cluster: Cluster, store?: Store): Promise<Entry | undefined> =>
      cluster.root === '/' ? FILER_ROOT : rootOf(cluster, store);
    const [sourceRoot, targetRoot] = await Promise.all([entryOf(source, this.options.store), entryOf(target)]);
    if (sourceRoot || targetRoot) await this.#walkFolder({ path: '/', source: sourceRoot, target: targetRoot });
  }

  async #walkFolder(sighting: Sighting): Promise<void> {
    const { path, source, target } = sighting;
    const { pair, options } = this;
    const membership = pair.scope.membership(path, (source ?? target)?.isDirectory === true);
    if (membership !== 'inside' && membership !== 'passage') return;
    const goesFirst = source?.isDirectory === true && !isWrittenLast(path);
    if (membership === 'inside' && goesFirst) await options.visit(sighting);

    const folders = [
      source?.isDirectory ? this.#folder(pair.source, path, options.store) : undefined,
      target?.isDirectory ? this.#folder(pair.target, path) : undefined,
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
    if (membership === 'inside' && !goesFirst) await options.visit(sighting);
  }

  #visitFile(sighting: Sighting): Promise<void> | void {
    if (this.pair.scope.membership(sighting.path, false) === 'inside') return this.options.visit(sighting);
  }

  /** With no worker to spare the caller goes down itself, so that no queue of folders builds up. */
  #descend(sighting: Sighting, workers: Set<Promise<void>>): Promise<void> | undefined {
    if (this.#spareWorkers === 0) return this.#walkFolder(sighting);
    this.#spareWorkers--;
    const worker = this.#walkFolder(sighting)
      .catch((error: unknown) => this.ending.abort(error))
      .finally(() => {
        this.#spareWorkers++;
        workers.delete(worker);
      });
    workers.add(worker);
    return undefined;
  }

  #folder(cluster: Cluster, relativePath: string, store?: Store): Folder {
    const path = resolveUnder(cluster.root, relativePath);
    const what = `listing ${path} on the ${cluster.side}`;
    return {
      list: (after) =>
        this.#retrier.run(what, () => cluster.ask((filer) => filer.list(path, after, PAGE_ENTRIES), store)),
      lookup: (names) =>
        this.#retrier.run(what, () =>
          cluster.ask((filer) => Promise.all(names.map((name) => filer.lookup(joinPath(path, name)))), store),
        ),
    };
  }
}
