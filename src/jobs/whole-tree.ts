// Visits all that one cluster has of a path, for the commands that change it in place.
import { LOG_FOLDER } from '../seaweed/log-folder.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { pagesOf } from '../seaweed/listing.js';
import type { Page } from '../seaweed/transport.js';
import { UsageError } from '../support/errors.js';
import { isWithin, joinPath } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';
import { keptFoldersOf } from './recovery/open-archive.js';

type Visitor = (path: string, entry: Entry) => Promise<void>;

export class WholeTree {
  private constructor(
    private readonly cluster: Cluster,
    private readonly retrier: Retrier,
    private readonly rootEntry: Entry,
    private readonly keptFolders: readonly string[],
  ) {}

  /** With `takesKept`, the tree includes the versions that --backup-dir has kept of the cluster's root. */
  static async open(cluster: Cluster, retrier: Retrier, takesKept: boolean): Promise<WholeTree> {
    const { root } = cluster;
    const entry = await retrier.run(`looking up ${root}`, () => cluster.lookup(root));
    if (!entry) throw new UsageError(`${root} does not exist on the cluster`);
    const kept = takesKept ? await retrier.run('looking for old versions', () => keptFoldersOf(cluster)) : [];
    return new WholeTree(cluster, retrier, entry, kept);
  }

  contains(path: string): boolean {
    return [this.cluster.root, ...this.keptFolders].some((folder) => isWithin(path, folder));
  }

  /** Throws the reason of the retrier's signal if that fires. */
  async walk(visit: Visitor): Promise<void> {
    await this.#visit(this.cluster.root, this.rootEntry, visit);
    // Last, so that a version which a running job keeps meanwhile is found.
    for (const folder of this.keptFolders) await this.#visitAllIn(folder, visit);
  }

  async #visit(path: string, entry: Entry, visit: Visitor): Promise<void> {
    this.retrier.signal.throwIfAborted();
    await visit(path, entry);
    if (entry.isDirectory && path !== LOG_FOLDER) await this.#visitAllIn(path, visit);
  }

  async #visitAllIn(path: string, visit: Visitor): Promise<void> {
    const list = (after: string): Promise<Page> =>
      this.retrier.run(`listing ${path}`, () => this.cluster.list(path, after));
    for await (const page of pagesOf(list))
      for (const child of page) await this.#visit(joinPath(path, child.name), child, visit);
  }
}
