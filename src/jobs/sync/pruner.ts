// Keeps the list of missed deletes true and, with --prune, removes the copies.
import pLimit from 'p-limit';
import type { WritePath } from '../../apply/write-path.js';
import { MISSED_DELETE_ADVICE, missedDeleteFiles, MOST_WARNINGS } from '../../checkpoint/unresolved.js';
import { ProvenanceJudge } from '../../compare/provenance.js';
import { touchedSince } from '../../log/log-scan.js';
import { doubted, removal } from '../../plan/change.js';
import { foldersAbove, type MissedDelete, QUOTAS } from '../../plan/follow-ups.js';
import { fileIdOf, sourceFileIdOf } from '../../seaweed/chunks/file-id.js';
import { createdAtNs } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { presentEntry } from '../../seaweed/present-entry.js';
import { judgeExtras, lookUpExtras, recheckMissedDeletes } from '../missed-deletes.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { readRoot, RootGoneError } from '../roots.js';
import type { GapDetector } from './gap-detector.js';
import type { JobState } from './job-state.js';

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
  #warnings = 0;

  constructor(private readonly parts: PrunerParts) {
    this.#asksAgain = parts.state.missedDeletes > 0;
  }

  /** For the start of a run: copies that the list had no room for need a comparison, once it could do something. */
  async start(): Promise<void> {
    const { state, options } = this.parts;
    if (state.unlistedDeletes === 0) return;
    await this.#review([], false);
    if (options.prune || state.followUps.count('missed delete') === 0) this.#askForWalk();
  }

  /** Takes what a walk has found. Pruning waits for the walk's end, unless the list has no room. */
  add(found: readonly MissedDelete[], mayPrune: boolean): Promise<void> {
    const { state, options } = this.parts;
    return this.#inTurn(async () => {
      const isPruning = mayPrune && options.prune === true;
      const isFull = found.length > state.followUps.room('missed delete');
      const kept = isPruning && isFull ? await this.#review(found, true) : found;
      for (const item of kept) state.followUps.add(item);
      if (!isPruning && options.follow) this.#warnOf(kept);
    });
  }

  /** Lists those of the paths at which only the target has a copy, unless an event that is yet to come explains that. */
  async addSuspects(paths: readonly string[], sinceNs = this.parts.state.appliedPositionNs): Promise<void> {
    const { pair, options, state } = this.parts;
    if (paths.length === 0 || state.policy.keepsDeleted) return;
    const extras = await lookUpExtras(
      pair,
      [...new Set(paths)].sort((a, b) => b.length - a.length),
    );
    const inScope = extras.filter(({ path, target }) => pair.scope.membership(path, target.isDirectory) === 'inside');
    const { missed } = await judgeExtras(new ProvenanceJudge(pair, state.record.equalAtNs), inScope);
    const touched = await touchedSince(pair, sinceNs, missed, options.directRead);
    await this.add(
      missed.filter(({ path }) => !touched.has(path)),
      false,
    );
  }

  /** Drops what no longer stands, and prunes if that is asked for and no comparison is due. */
  review(): Promise<void> {
    const { state, options } = this.parts;
    const { record, policy } = state;
    return this.#inTurn(async () => {
      if (state.missedDeletes === 0) return;
      // A past state may still have had what the source lost after it.
      const mayPrune = policy.isPast ? record.gaps.length === 0 : !record.walk;
      await this.#review([], mayPrune && options.prune === true);
      if (state.followUps.count('missed delete') > 0) return;
      if (state.unlistedDeletes > 0) this.#askForWalk();
      else await this.noteComparison();
    });
  }

  /** Once the whole target is known to have no copy that the source lacks, an earlier source store no longer matters. */
  async noteComparison(): Promise<void> {
    const { pair, state, options } = this.parts;
    const { record, checkpoint } = state;
    const isClean = state.missedDeletes === 0 && record.gaps.length === 0 && record.firstCopyDone;
    if (!isClean || options.keepDeleted || options.dryRun || state.formerStores.length === 0) return;
    await pair.retrier.run('saving the checkpoint', () =>
      checkpoint.keepSourceStores(record.stores.map(({ signature }) => signature)),
    );
  }

  /** Only a comparison finds those that the list had no room for. */
  #askForWalk(): void {
    const { state } = this.parts;
    const reason = `more than ${QUOTAS['missed delete']} copies of deleted files were found, and not all are listed`;
    if (!state.record.walk) state.noteGap(reason, { isOverflow: true });
  }

  #warnOf(items: readonly MissedDelete[]): void {
    const { pair, options } = this.parts;
    const listed = items.slice(0, Math.max(0, MOST_WARNINGS - this.#warnings));
    for (const { path, reason } of missedDeleteFiles({ listed, unlisted: 0 }, pair.source.root))
      pair.reporter.warn(`${path}: ${reason}`);
    if (listed.length > 0) pair.reporter.warn(options.missedDeleteAdvice ?? MISSED_DELETE_ADVICE);
    this.#warnings += listed.length;
  }

  /** Gives those of `found` that are left. */
  async #review(found: readonly MissedDelete[], isPruning: boolean): Promise<MissedDelete[]> {
    const { pair, options, state } = this.parts;
    const { followUps } = state;
    const listed = followUps.list('missed delete');
    const unsettled = foldersAbove([...followUps.openRemovals(), ...followUps.list('waiting removal')]);
    let standing = await recheckMissedDeletes(pair, [...listed, ...found], unsettled, this.#asksAgain);
    this.#asksAgain = false;
    const removed = isPruning ? await this.#prune(standing) : [];
    if (options.dryRun) for (const item of removed) standing.delete(item);
    else if (removed.length > 0) standing = await recheckMissedDeletes(pair, [...standing.keys()], unsettled);
    const left = new Map([...standing.keys()].map((item) => [item.path, item]));
    for (const { path } of listed) {
      const item = left.get(path);
      if (item) followUps.add(item);
      else followUps.delete('missed delete', path);
      left.delete(path);
    }
    return [...left.values()];
  }

  async #prune(standing: ReadonlyMap<MissedDelete, Entry>): Promise<MissedDelete[]> {
    const { pair, state, writes, detector } = this.parts;
    if (![...standing.keys()].some(({ isCopy }) => isCopy)) return [];
    await pair.retrier.withSignal(writes.signal).run('looking at the clusters', () => detector.check(true));
    if (state.lacksStore || state.formerStores.length > 0) return [];
    await this.#refuseNewRoot();
    const lost = await this.#lostChunks();
    const doomed = [...standing].filter(
      ([{ isCopy }, entry]) => isCopy && !entry.chunks.some((chunk) => lost.has(sourceFileIdOf(chunk))),
    );
    // Each asks the source once more, and spares an entry that someone has written meanwhile.
    const changes = doomed.map(([{ path, isDirectory }, ifStill]) =>
      doubted(removal(path, { by: 'prune', ifStill }, { isDirectory, origin: 'walk' })),
    );
    await writes.checkDeletes(changes);
    await writes.applyAll(changes);
    return doomed.map(([item]) => item);
  }

  async #refuseNewRoot(): Promise<void> {
    const { pair, options, state } = this.parts;
    if (options.allowRootRemoval) return;
    const root = await readRoot(pair, pair.source);
    if (!root || createdAtNs(root) > state.record.beganAtNs) throw new RootGoneError(pair.source.root);
  }

  /** After a rename that the log lost, the old name may have the only data that is left of the new one. */
  async #lostChunks(): Promise<Set<string>> {
    const { pair, state } = this.parts;
    const lost = state.followUps.list('failure').filter(({ kind }) => kind === 'lost');
    const entries = await pair.retrier.run('looking at the unresolved files', () =>
      Promise.all(lost.map(({ path }) => presentEntry(pair.source, path))),
    );
    return new Set(entries.flatMap((entry) => entry?.chunks.map(fileIdOf) ?? []));
  }
}
