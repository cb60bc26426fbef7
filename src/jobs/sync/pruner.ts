// Keeps the list of missed deletes true and, with --prune, removes the copies.
import pLimit from 'p-limit';
import type { WritePath } from '../../apply/write-path.js';
import { absentStores } from '../../checkpoint/gaps.js';
import type { MissedDelete } from '../../checkpoint/record.js';
import { MOST_UNRESOLVED } from '../../checkpoint/unresolved.js';
import { createOperation } from '../../plan/operation.js';
import { fileIdOf, sourceFileIdOf } from '../../seaweed/chunks/file-id.js';
import { createdAtNs } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { presentEntry } from '../../seaweed/present-entry.js';
import { recheckMissedDeletes } from '../missed-deletes.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { readRoot, RootGoneError } from '../roots.js';
import type { GapDetector } from './gap-detector.js';
import type { JobState } from './job-state.js';
import { isHistorical } from './start.js';

export interface PrunerParts {
  readonly pair: Pair;
  readonly options: SyncOptions;
  readonly state: JobState;
  readonly writes: WritePath;
  readonly detector: GapDetector;
}

export class Pruner {
  readonly #inTurn = pLimit(1);
  /** An earlier run may not have reached all of the target's log. */
  #asksAgain: boolean;

  constructor(private readonly parts: PrunerParts) {
    this.#asksAgain = parts.state.missedDeletes.size > 0;
  }

  /** For the start of a run: copies that the list had no room for need a comparison, once it could do something. */
  async start(): Promise<void> {
    const { state, options } = this.parts;
    if (state.missedDeletes.unlisted === 0) return;
    await this.#review([], false);
    if (options.prune || state.missedDeletes.listed.length === 0) this.#askForWalk();
  }

  /** Takes what a walk has found. Pruning waits for the walk's end, unless the list has no room. */
  add(found: readonly MissedDelete[], mayPrune: boolean): Promise<void> {
    const { state, options } = this.parts;
    const { missedDeletes } = state;
    return this.#inTurn(async () => {
      const isPruning = mayPrune && options.prune === true;
      const kept = isPruning && found.length > missedDeletes.room ? await this.#review(found, true) : found;
      for (const item of kept) missedDeletes.add(item);
      if (!isPruning && options.follow) missedDeletes.warnOf(kept);
    });
  }

  /** Drops what no longer stands, and prunes if that is asked for and no comparison is due. */
  review(): Promise<void> {
    const { state, options } = this.parts;
    const { missedDeletes, record } = state;
    return this.#inTurn(async () => {
      if (missedDeletes.size === 0) return;
      // A past state may still have had what the source lost after it.
      const mayPrune = isHistorical(options) ? record.gaps.length === 0 : !record.walk;
      await this.#review([], mayPrune && options.prune === true);
      if (missedDeletes.size === 0) await this.noteComparison();
      else if (missedDeletes.listed.length === 0) this.#askForWalk();
    });
  }

  /** Only a comparison finds those that the list had no room for. */
  #askForWalk(): void {
    const { state } = this.parts;
    if (!state.record.walk)
      state.noteGap(`more than ${MOST_UNRESOLVED} copies of deleted files were found, and not all are listed`, true);
  }

  /** Once the whole target is known to hold no copy that the source lacks, an earlier source store no longer matters. */
  async noteComparison(): Promise<void> {
    const { pair, state, options } = this.parts;
    const { record, checkpoint, missedDeletes } = state;
    const isClean = missedDeletes.size === 0 && record.gaps.length === 0 && record.firstCopyDone;
    if (!isClean || options.keepDeleted || options.dryRun || state.formerStores.length === 0) return;
    await pair.retrier.run('saving the checkpoint', () =>
      checkpoint.keepOrigins(record.stores.map(({ signature }) => signature)),
    );
  }

  /** Gives those of `found` that are left. */
  async #review(found: readonly MissedDelete[], isPruning: boolean): Promise<MissedDelete[]> {
    const { pair, state } = this.parts;
    const { missedDeletes } = state;
    const { listed } = missedDeletes;
    let standing = await recheckMissedDeletes(pair, [...listed, ...found], this.#asksAgain);
    this.#asksAgain = false;
    const removed = isPruning ? await this.#prune(standing) : [];
    if (removed.length > 0 && this.parts.options.dryRun) for (const item of removed) standing.delete(item);
    else if (removed.length > 0) standing = await recheckMissedDeletes(pair, [...standing.keys()]);
    const left = new Map([...standing.keys()].map((item) => [item.path, item]));
    for (const { path } of listed) {
      const item = left.get(path);
      if (item) missedDeletes.add(item);
      else missedDeletes.delete(path);
      left.delete(path);
    }
    return [...left.values()];
  }

  async #prune(standing: ReadonlyMap<MissedDelete, Entry>): Promise<MissedDelete[]> {
    const { pair, state, writes, detector } = this.parts;
    if (![...standing.keys()].some(({ isCopy }) => isCopy)) return [];
    await pair.retrier.withSignal(writes.signal).run('looking at the clusters', () => detector.check(true));
    // A store that is down may be the only one that has the file.
    if (absentStores(state.record, pair.source).length > 0 || state.formerStores.length > 0) return [];
    await this.#refuseNewRoot();
    const lost = await this.#lostChunks();
    const doomed = [...standing].filter(
      ([{ isCopy }, entry]) => isCopy && !entry.chunks.some((chunk) => lost.has(sourceFileIdOf(chunk))),
    );
    // Each asks the source once more, and spares an entry that someone has written meanwhile.
    const operations = doomed.map(([{ path, isDirectory }, onlyIfStill]) =>
      createOperation(path, { isDirectory, cause: 'prune', consultSource: true, onlyIfStill }),
    );
    await writes.checkDeletes(operations);
    for (const operation of operations) writes.submit(operation);
    await writes.done(operations);
    return doomed.map(([item]) => item);
  }

  async #refuseNewRoot(): Promise<void> {
    const { pair, options, state } = this.parts;
    if (options.allowRootRemoval) return;
    const root = await readRoot(pair, pair.source);
    if (!root || createdAtNs(root) > state.record.beganAtNs) throw new RootGoneError(pair.source.root);
  }

  /** After a rename that the log lost, the old name may hold the only data that is left of the new one. */
  async #lostChunks(): Promise<Set<string>> {
    const { pair, state } = this.parts;
    const paths = state.unresolved.toRecord().flatMap(({ path, kind }) => (kind === 'lost' ? path : []));
    const entries = await pair.retrier.run('looking at the unresolved files', () =>
      Promise.all(paths.map((path) => presentEntry(pair.source, path))),
    );
    return new Set(entries.flatMap((entry) => entry?.chunks.map(fileIdOf) ?? []));
  }
}
