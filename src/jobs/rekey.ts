// Moves one cluster's SSE-S3 data keys under a new master key. It keeps no state: a key shows whether it is done.
import type { UnresolvedFile } from '../checkpoint/unresolved.js';
import { hasEnvelopes, rewrapEntry, type Rewrapping } from '../encryption/envelopes.js';
import { LOG_FOLDER } from '../log/coverage.js';
import { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { flatten } from '../seaweed/chunks/manifests.js';
import type { Cluster } from '../seaweed/cluster.js';
import {
  type Entry,
  UpdateEntryRequest,
  WriteCondition,
  WriteConditionClause,
  WriteConditionKind,
} from '../seaweed/generated/filer.js';
import { pagesOf } from '../seaweed/listing.js';
import type { Page } from '../seaweed/transport.js';
import { ServerError, UnresolvedError, UsageError } from '../support/errors.js';
import { joinPath, parentOf } from '../support/paths.js';
import type { Reporter } from '../support/reporter.js';
import type { Retrier } from '../support/retry.js';
import { TaskGroup } from '../support/task-group.js';

export interface RekeyOptions {
  readonly rewrapping: Rewrapping;
  readonly dryRun: boolean;
  /** Its signal stops the run. */
  readonly retrier: Retrier;
  readonly reporter: Reporter;
}

export interface RekeyTally {
  entriesSeen: number;
  rewrapped: number;
  alreadyDone: number;
  unresolvedCount: number;
  /** The first of them. */
  readonly unresolved: UnresolvedFile[];
}

const ENTRIES_AT_ONCE = 32;
const MOST_LISTED = 10_000;
/** Attributes that the S3 API adds to an object in place. The filer can check that a named one is still absent. */
const ADDED_IN_PLACE = ['Legal-Hold', 'Object-Lock-Mode', 'Retention-Until-Date', 'Noncurrent-Since-Ns', 'Acl'].map(
  (name) => `Seaweed-X-Amz-${name}`,
);

export class Rekeying {
  readonly tally: RekeyTally = { entriesSeen: 0, rewrapped: 0, alreadyDone: 0, unresolvedCount: 0, unresolved: [] };
  readonly #tasks = new TaskGroup(ENTRIES_AT_ONCE);
  readonly #manifests: ChunkReader;

  constructor(
    private readonly cluster: Cluster,
    private readonly options: RekeyOptions,
  ) {
    this.#manifests = new ChunkReader(cluster, false);
  }

  /** Throws the signal's reason if it is stopped, once the writes under way have ended. */
  async run(): Promise<void> {
    const { root } = this.cluster;
    const entry = await this.options.retrier.run(`looking up ${root}`, () => this.cluster.lookup(root));
    if (!entry) throw new UsageError(`${root} does not exist on the cluster`);
    try {
      await this.#visit(root, entry);
    } finally {
      await this.#tasks.finish();
    }
  }

  async #visit(path: string, entry: Entry): Promise<void> {
    const { retrier } = this.options;
    retrier.signal.throwIfAborted();
    this.tally.entriesSeen++;
    if (hasEnvelopes(entry)) await this.#tasks.start(() => this.#rekey(path));
    if (!entry.isDirectory || path === LOG_FOLDER) return;
    const list = (after: string): Promise<Page> => retrier.run(`listing ${path}`, () => this.cluster.list(path, after));
    for await (const page of pagesOf(list))
      for (const child of page) await this.#visit(joinPath(path, child.name), child);
  }

  async #rekey(path: string): Promise<void> {
    const { tally } = this;
    try {
      await this.options.retrier.run(`re-wrapping ${path}`, () => this.#attempt(path));
    } catch (error) {
      if (!(error instanceof UnresolvedError)) throw error;
      if (tally.unresolvedCount++ < MOST_LISTED)
        tally.unresolved.push({ path, kind: error.kind, reason: error.message });
    }
  }

  /** Reads the entry anew, because its listing may be old by now. */
  async #attempt(path: string): Promise<void> {
    const { rewrapping, dryRun, reporter } = this.options;
    const found = await this.cluster.lookup(path);
    if (!found || !hasEnvelopes(found)) return;
    const flat = found.chunks.some((chunk) => chunk.isChunkManifest) ? await flatten(found, this.#manifests) : found;
    const entry = rewrapEntry(flat, rewrapping);
    if (entry === flat) return void this.tally.alreadyDone++;
    if (!dryRun) await this.#replace(path, found, entry);
    this.tally.rewrapped++;
    reporter.change({ action: 'update', path, isDirectory: entry.isDirectory, bytes: 0 });
  }

  /** The filer refuses if the entry is no longer `found`. That is retried like any failure, from a new look. */
  async #replace(path: string, found: Entry, entry: Entry): Promise<void> {
    const absent = ADDED_IN_PLACE.map((name) => [name, new Uint8Array()] as const);
    const sameChunks = { kind: WriteConditionKind.IF_CHUNKS_EQUAL, fids: found.chunks.map(fileIdOf) };
    const update = UpdateEntryRequest.create({
      directory: parentOf(path),
      entry,
      // Each write of an object makes a new envelope, so this alone catches an overwrite.
      expectedExtended: new Map([...absent, ...found.extended]),
      condition: this.cluster.isAtLeast(4, 44)
        ? WriteCondition.create({ clauses: [WriteConditionClause.create(sameChunks)] })
        : undefined,
    });
    const refusal = await this.cluster.ask((filer) => filer.mutate({ update }));
    if (refusal !== '') throw new ServerError('failed', `the filer refuses the change: ${refusal}`);
  }
}
