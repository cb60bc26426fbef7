// Changes an entry where it lies, unless it has changed since it was read. `UpdateEntry` can crash a filer as
// `CreateEntry` can, though far more rarely, so a transaction takes its place wherever that does the same.
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { S3_EXPIRY_FLAG } from '../../seaweed/entry.js';
import { CreateEntryRequest, type Entry, type UpdateEntryRequest } from '../../seaweed/generated/filer.js';
import { PathRules } from '../../seaweed/path-rules.js';
import { needsFolding } from '../data/manifest-writer.js';
import { ifEntryEqual } from './conditions.js';
import { mutateAlone } from './transactions.js';

export class EntryUpdater {
  readonly #rules: PathRules;

  constructor(private readonly cluster: Cluster) {
    this.#rules = new PathRules(new ChunkReader(cluster, false));
  }

  /** One attempt. Gives the filer's own error text, or '' for success. */
  async update(path: string, found: Entry, update: UpdateEntryRequest): Promise<string> {
    const { cluster } = this;
    const { directory, entry, signatures } = update;
    if (
      entry &&
      cluster.has('entryConditions') &&
      !needsFolding(entry, cluster) &&
      (await this.#escapesRules(path, entry))
    ) {
      const refusal = await ifEntryEqual(cluster, path, found, (condition) => {
        const create = CreateEntryRequest.create({ directory, entry, condition, signatures });
        return cluster.ask((filer) => mutateAlone(cluster, filer, { create }));
      });
      if (refusal !== undefined) return refusal;
    }
    return cluster.ask((filer) => filer.mutate({ update }));
  }

  /** A transaction treats the entry as new: a rule may refuse it, or give it a TTL that has long run out. */
  async #escapesRules(path: string, { attributes, extended, isDirectory }: Entry): Promise<boolean> {
    await this.#rules.load();
    if (this.#rules.readOnlyPrefixOf(path) !== undefined) return false;
    if (!attributes?.ttlSec) return isDirectory || this.#rules.ttlSecondsOf(path) === 0;
    // The filer would add this to an object, and so count its TTL from another time.
    return extended.has(S3_EXPIRY_FLAG);
  }
}
