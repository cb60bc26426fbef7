// Changes an entry where it lies, unless it has changed since it was read. `UpdateEntry` can crash a filer as
// `CreateEntry` can, though far more rarely, so a transaction takes its place wherever that does the same.
import { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import type { Cluster } from '../seaweed/cluster.js';
import { S3_EXPIRY_FLAG } from '../seaweed/entry.js';
import {
  CreateEntryRequest,
  Entry,
  type UpdateEntryRequest,
  WriteCondition,
  WriteConditionClause,
  WriteConditionKind,
} from '../seaweed/generated/filer.js';
import { PathRules } from '../seaweed/path-rules.js';
import { sameBytes } from '../support/bytes.js';
import { needsFolding } from './data/manifest-writer.js';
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
      const unchanged = WriteConditionClause.create({ kind: WriteConditionKind.IF_ENTRY_EQUAL, expectedEntry: found });
      const condition = WriteCondition.create({ clauses: [unchanged] });
      const create = CreateEntryRequest.create({ directory, entry, condition, signatures });
      const refusal = await cluster.ask((filer) => mutateAlone(cluster, filer, { create }));
      if (!refusal.includes('precondition failed') || !(await this.#isStill(path, found))) return refusal;
      // The filer gives this entry out in another form than it compares.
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

  async #isStill(path: string, found: Entry): Promise<boolean> {
    const now = await this.cluster.lookup(path);
    return now !== undefined && sameBytes(canonical(now), canonical(found));
  }
}

function canonical(entry: Entry): Uint8Array {
  const extended = new Map([...entry.extended].sort(([a], [b]) => (a < b ? -1 : 1)));
  return Entry.encode({
    ...entry,
    extended,
    chunks: entry.chunks.map((chunk) => ({ ...chunk, fileId: fileIdOf(chunk) })),
  });
}
