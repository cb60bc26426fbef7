// Moves one cluster's SSE-S3 data keys under a new master key. No state is kept: each key shows whether it was moved.
import type { UnresolvedFile } from '../checkpoint/unresolved.js';
import { hasEnvelopes, rewrapEntry, type Rewrapping } from '../encryption/envelopes.js';
import { readSourceTime } from '../log/log-source.js';
import { EntryUpdater } from '../apply/tree/entry-updater.js';
import { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { flatten } from '../seaweed/chunks/manifests.js';
import { ClusterClock } from '../seaweed/clock.js';
import type { Cluster } from '../seaweed/cluster.js';
import {
  type Entry,
  UpdateEntryRequest,
  WriteCondition,
  WriteConditionClause,
  WriteConditionKind,
} from '../seaweed/generated/filer.js';
import { ServerError, UnresolvedError } from '../support/errors.js';
import { KeyedMutex } from '../support/keyed-mutex.js';
import { parentOf } from '../support/paths.js';
import { Progress } from '../support/progress.js';
import type { Reporter } from '../support/reporter.js';
import type { Retrier } from '../support/retry.js';
import { TaskGroup } from '../support/task-group.js';
import { childController, pause, repeat } from '../support/waiting.js';
import { RekeyRaces } from './rekeying/races.js';
import { LogWatch } from './rekeying/log-watch.js';
import { type Overwrite, restored } from './rekeying/merge.js';
import { WholeTree } from './whole-tree.js';

export interface RekeyOptions {
  readonly rewrapping: Rewrapping;
  readonly dryRun: boolean;
  /** Aborting the retrier's signal stops the run. */
  readonly retrier: Retrier;
  readonly reporter: Reporter;
}

export interface RekeyTally {
  entriesSeen: number;
  rewrapped: number;
  alreadyDone: number;
  unresolvedCount: number;
  /** The first MOST_LISTED of the unresolved files. */
  readonly unresolved: UnresolvedFile[];
}

const ENTRIES_AT_ONCE = 32;
const MOST_LISTED = 10_000;
/** Attributes that the S3 API adds to an object in place. The filer can check that a named one is still absent. */
const ADDED_IN_PLACE = ['Legal-Hold', 'Object-Lock-Mode', 'Retention-Until-Date', 'Noncurrent-Since-Ns', 'Acl'].map(
  (name) => `Seaweed-X-Amz-${name}`,
);
/** Clients that go on writing under the old key would keep the run going for ever. */
const MOST_ROUNDS = 6;
const MENDING_MS = 100;
/** How long a stopped or failed run may take to restore the changes that its last writes overwrote. */
const LAST_CHECK_MS = 30_000;

export class Rekeying {
  readonly tally: RekeyTally = { entriesSeen: 0, rewrapped: 0, alreadyDone: 0, unresolvedCount: 0, unresolved: [] };
  readonly #tasks = new TaskGroup(ENTRIES_AT_ONCE);
  readonly #paths = new KeyedMutex();
  readonly #manifests: ChunkReader;
  readonly #updater: EntryUpdater;
  readonly #races = new RekeyRaces((entry) => this.#hasOldKey(entry));
  readonly #checking = childController();
  /** The retrier for checking and mending, which goes on after a stop. */
  readonly #checker: Retrier;
  #hasWritten = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly options: RekeyOptions,
  ) {
    this.#manifests = new ChunkReader(cluster, false);
    this.#updater = new EntryUpdater(cluster);
    this.#checker = options.retrier.withSignal(this.#checking.signal);
  }

  /** If the run is stopped, throws the signal's reason once the writes under way have ended and are checked. */
  async run(): Promise<void> {
    const { cluster, options } = this;
    const clock = new ClusterClock(cluster);
    const startNs = await readSourceTime({ clock, retrier: options.retrier });
    const tree = await WholeTree.open(cluster, options.retrier, true);
    const walk = (): Promise<void> =>
      tree.walk((path, entry) => this.#visit(path, entry)).finally(() => this.#tasks.finish());
    if (options.dryRun) return walk();

    cluster.requireWritable();
    const sourceChunks = new ChunkReader(cluster, true);
    const { reporter } = options;
    const log = { source: cluster, sourceChunks, clock, retrier: this.#checker, reporter, progress: new Progress() };
    const isInside = (path: string): boolean => tree.contains(path);
    await this.#whileWatching(new LogWatch(log, startNs, (event) => this.#races.add(event, isInside)), walk);
  }

  async #whileWatching(watch: LogWatch, walk: () => Promise<void>): Promise<void> {
    const { retrier, reporter } = this.options;
    const ending = childController(retrier.signal);
    const walking = childController();
    const checking = this.#checking;
    ending.signal.addEventListener(
      'abort',
      () => void pause(LAST_CHECK_MS, checking.signal).then(() => checking.abort()),
    );
    watch.follow();
    const outcomes = await Promise.allSettled([
      walk().finally(() => walking.abort()),
      repeat(MENDING_MS, walking.signal, () => this.#mendDue(ending.signal.aborted)),
    ]);
    if (outcomes.some(({ status }) => status === 'rejected')) ending.abort();
    outcomes.push(...(await Promise.allSettled([this.#checkToPresent(watch, ending.signal)])));
    checking.abort();
    ending.release();

    const doubt = outcomes.at(-1)?.status === 'rejected' ? 'the log could not be read to its end' : watch.gap;
    if (doubt !== undefined && this.#hasWritten) {
      const reason = `${doubt}, so a change that a client made at the very moment of an object's re-wrap may be lost`;
      reporter.warn(reason);
      this.#report(this.cluster.root, new UnresolvedError('lost', reason));
    }
    retrier.signal.throwIfAborted();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** Reads the log and mends in rounds, because each mending is a write that may race with another change. */
  async #checkToPresent(watch: LogWatch, ending: AbortSignal): Promise<void> {
    const { due } = this.#races;
    for (let round = 1; ; round++) {
      await watch.readToPresent();
      this.#races.closeSuspects();
      if (due.size === 0) return;
      if (round === MOST_ROUNDS) break;
      await this.#mendDue(ending.aborted);
    }
    for (const [path, overwrites] of due) {
      const harm = overwrites.length > 0 ? 'its re-wrap may have undone the last change' : 'it may have the old key';
      const kind = overwrites.length > 0 ? 'lost' : 'key';
      this.#report(path, new UnresolvedError(kind, `a client keeps changing it, and ${harm}: stop the clients`));
    }
  }

  /** A run that is ending only restores the changes that it overwrote. */
  async #mendDue(isEnding: boolean): Promise<void> {
    const due = [...this.#races.due].filter(([, overwrites]) => !isEnding || overwrites.length > 0);
    this.#races.due.clear();
    const tasks = new TaskGroup(ENTRIES_AT_ONCE);
    try {
      for (const [path, overwrites] of due) await tasks.start(() => this.#rekey(path, this.#checker, overwrites));
    } finally {
      await tasks.finish();
    }
  }

  async #visit(path: string, entry: Entry): Promise<void> {
    this.tally.entriesSeen++;
    if (hasEnvelopes(entry)) await this.#tasks.start(() => this.#rekey(path, this.options.retrier));
  }

  /** `overwrites` is undefined when the walk found the path, and set when the log did. */
  async #rekey(path: string, retrier: Retrier, overwrites?: readonly Overwrite[]): Promise<void> {
    try {
      await this.#paths.run(path, () => retrier.run(`re-wrapping ${path}`, () => this.#attempt(path, overwrites)));
    } catch (error) {
      if (!(error instanceof UnresolvedError)) throw error;
      this.#report(path, error);
      // Even if a change cannot be restored, the entry must not keep the old key.
      if (overwrites?.length) await this.#rekey(path, retrier, []);
    }
  }

  #report(path: string, { kind, message }: UnresolvedError): void {
    const { tally } = this;
    if (tally.unresolvedCount++ < MOST_LISTED) tally.unresolved.push({ path, kind, reason: message });
  }

  /** Reads the entry anew, because its listing may be old by now. */
  async #attempt(path: string, overwrites: readonly Overwrite[] | undefined): Promise<void> {
    const { rewrapping, dryRun, reporter } = this.options;
    const found = await this.cluster.lookup(path);
    if (!found || !hasEnvelopes(found)) return;
    const merged = (overwrites ?? []).reduce(restored, found);
    const flat = merged.chunks.some((chunk) => chunk.isChunkManifest) ? await flatten(merged, this.#manifests) : merged;
    const entry = rewrapEntry(flat, rewrapping);
    const isRestoring = merged !== found;
    if (entry === flat && !isRestoring) {
      if (!overwrites) this.tally.alreadyDone++;
      return this.#races.noteDone(path, found);
    }
    if (!dryRun) await this.#replace(path, found, { ...entry, name: found.name }, isRestoring);
    if (isRestoring)
      return reporter.info(`${path} was changed at the moment of its re-wrap, and has that change again`);
    this.tally.rewrapped++;
    reporter.change({ action: 'update', path, isDirectory: entry.isDirectory, bytes: 0 });
  }

  #hasOldKey(entry: Entry): boolean {
    try {
      return rewrapEntry(entry, this.options.rewrapping) !== entry;
    } catch (error) {
      if (error instanceof UnresolvedError) return true;
      throw error;
    }
  }

  /** The filer refuses the write after most changes since `found`, which causes a retry. The log shows the rest. */
  async #replace(path: string, found: Entry, entry: Entry, isRestoring: boolean): Promise<void> {
    this.#hasWritten = true;
    const absent = ADDED_IN_PLACE.map((name) => [name, new Uint8Array()] as const);
    const sameChunks = { kind: WriteConditionKind.IF_CHUNKS_EQUAL, fids: found.chunks.map(fileIdOf) };
    const update = UpdateEntryRequest.create({
      directory: parentOf(path),
      entry,
      signatures: this.#races.signaturesFor(found, isRestoring),
      // Each write of an object makes a new envelope, so this alone catches an overwrite.
      expectedExtended: new Map([...absent, ...found.extended]),
      condition: this.cluster.isAtLeast(4, 44)
        ? WriteCondition.create({ clauses: [WriteConditionClause.create(sameChunks)] })
        : undefined,
    });
    const refusal = await this.#updater.update(path, found, update);
    if (refusal !== '') throw new ServerError('failed', `the filer refuses the change: ${refusal}`);
  }
}
