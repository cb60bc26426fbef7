// A first copy or a comparison, beside the log. It writes what is missing or different, and finds missed deletes.
import { STALL_MS } from '../../apply/stall-report.js';
import type { WritePath } from '../../apply/write-path.js';
import type { WalkMark, WalkRecord } from '../../checkpoint/record.js';
import { storesToWalk } from '../../checkpoint/saved-walk.js';
import { WalkTracker, type Work } from '../../checkpoint/walk-tracker.js';
import { operationFor } from '../../compare/mending-operation.js';
import { PathComparer } from '../../compare/path-comparer.js';
import { ProvenanceJudge } from '../../compare/provenance.js';
import { type PathPair, Walk } from '../../compare/walk.js';
import { touchedSince } from '../../log/log-scan.js';
import { createOperation, type Operation } from '../../plan/operation.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { presentEntry } from '../../seaweed/present-entry.js';
import { UnresolvedError } from '../../support/errors.js';
import { parentOf, resolveUnder } from '../../support/paths.js';
import { later } from '../../support/time.js';
import { abortable, Condition, settlesWithin } from '../../support/waiting.js';
import { judgeExtras, lookUpExtras } from '../missed-deletes.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import type { JobState } from './job-state.js';
import { findPastStates, isFolderMadeAfter } from './past-states.js';
import type { Pruner } from './pruner.js';
import { isHistorical } from './start.js';
import { lostFolders } from './lost-folders.js';

export interface WalkParts {
  readonly pair: Pair;
  readonly options: SyncOptions;
  readonly state: JobState;
  readonly writes: WritePath;
  readonly pruner: Pruner;
}

/** Paths that wait together for a look at the log, which costs the same for one as for thousands. */
const BATCH_PATHS = 5000;
const BATCH_MS = 1000;

export class JobWalk {
  /** Entries that only the target has, and that are no missed deletes. */
  extra: number;
  readonly #start: WalkRecord;
  readonly #tracker: WalkTracker;
  readonly #comparer: PathComparer;
  readonly #judge: ProvenanceJudge;
  readonly #changed = new Condition();
  /** Operations that follow an older event's, which was stuck when the walk began. */
  readonly #corrections = new Set<Operation>();
  /** No gap that it covers lies ahead of the position. */
  readonly #isPastGaps: boolean;
  compared: number;
  #batch = new Map<string, PathPair>();
  #batchDueAt = Infinity;
  #batchMs = BATCH_MS;
  /** The paths of the batch in hand that the log has not written meanwhile. */
  #untouched: Map<string, PathPair> | undefined;
  /** An event has been applied since the walk began, so any listing may be older than the target. */
  #mayBeStale = false;
  /** The parents of finished corrections, until they have been looked at. */
  readonly #strayParents: Work[] = [];
  /** The events before the walk are applied. A replay of them could undo its work, so nothing is saved until then. */
  #isAfterLog = false;

  /** Goes on with the record's walk, or begins one. */
  constructor(private readonly parts: WalkParts) {
    const { pair, state } = parts;
    this.#start = state.record.walk ?? state.beginWalk();
    this.#tracker = new WalkTracker(this.#start);
    this.#comparer = new PathComparer(pair, parts.options);
    this.#judge = new ProvenanceJudge(pair);
    this.#isPastGaps = state.record.gaps.every((gap) => !gap.isInWalk || gap.noticedAtNs <= this.#start.positionNs);
    ({ compared: this.compared, extra: this.extra } = this.#start);
  }

  /** As it may be saved now. */
  toRecord(): WalkRecord {
    return this.#isAfterLog ? { ...this.#start, ...this.#tracker.resumePoint() } : this.#start;
  }

  /** Call it before each of the log's operations is submitted. */
  noteLogOperation(operation: Operation): void {
    const { path, from, timeNs } = operation;
    this.#mayBeStale = true;
    for (const each of [path, from]) if (each !== undefined) this.#untouched?.delete(each);
    // What followed so old an event may be lost, and the walk may have passed its path.
    const isOld = timeNs !== undefined && timeNs <= this.#start.positionNs;
    if (isOld && !isHistorical(this.parts.options)) operation.consultSource = true;
  }

  noteDone(operation: Operation): void {
    if (this.#corrections.delete(operation)) this.#noteCorrected(operation);
    if (this.#tracker.close(operation)) this.#changed.notifyAll();
  }

  /** Ends when all is visited, and done but for what is stuck. `finished` then waits for the rest. */
  async run(): Promise<void> {
    const { pair, options } = this.parts;
    const { store: first, place, unfinished } = this.#start;
    const carried = unfinished.map((path) => ({ path }));
    for (const work of carried) this.#tracker.open(work);
    await this.#awaitLog();
    for (const [index, store] of storesToWalk(pair.source).entries()) {
      if (index < first) continue;
      const markOf = (): WalkMark => ({ store: index, place: walk.place, compared: this.compared, extra: this.extra });
      const walk: Walk = new Walk(pair, {
        store,
        signal: this.parts.writes.signal,
        concurrency: options.concurrency,
        visit: (paths) => {
          this.#tracker.noteVisit(markOf);
          if (index === 0 && paths.source) {
            this.compared++;
            pair.progress.entriesCompared++;
          }
          // The first store's walk asks every store about what only the target has.
          if (paths.source || index === 0) return this.#visit(paths);
        },
      });
      await (index === first ? walk.run(place, () => this.#revisit(carried)) : walk.run());
      await this.#flush();
      await this.#settle();
    }
    if (isHistorical(options)) await this.#restorePast();
  }

  async finished(): Promise<void> {
    const { signal } = this.parts.writes;
    while (this.#tracker.openCount > 0 || !this.#isAfterLog) await abortable(this.#changed.wait(), signal);
  }

  /** An older event that is applied after the target is listed would undo what the walk found right. */
  async #awaitLog(): Promise<void> {
    const { state, writes, options } = this.parts;
    const applied = new Promise<void>((resolve) => state.positions.afterAllSoFar(resolve)).then(() => {
      this.#isAfterLog = true;
      this.#changed.notifyAll();
    });
    const earlier = [...writes.unfinished];
    if ((await settlesWithin(STALL_MS, abortable(applied, writes.signal))) || isHistorical(options)) return;
    const stuck = earlier.filter((operation) => writes.unfinished.has(operation));
    for (const path of new Set(stuck.flatMap(({ path, from }) => [path, from ?? path]))) {
      const correction = createOperation(path, { consultSource: true });
      this.#corrections.add(correction);
      await this.#submit(correction);
    }
  }

  /** A write that was stuck may have made folders that the source has lost, after the walk had passed them. */
  #noteCorrected(correction: Operation): void {
    const work = { path: parentOf(correction.path) };
    this.#tracker.open(work, correction);
    if (this.#strayParents.push(work) > 1) return;
    this.#removeStrayParents().catch((error: unknown) => this.parts.writes.stop(error));
  }

  /** In rounds, because a long backlog has thousands of such writes, and they share their parents. */
  async #removeStrayParents(): Promise<void> {
    const { pair, writes } = this.parts;
    const retrier = pair.retrier.withSignal(writes.signal);
    const isPresent = async (folder: string): Promise<boolean> =>
      Boolean(await retrier.run(`looking at ${folder}`, () => presentEntry(pair.source, folder)));
    while (this.#strayParents.length > 0) {
      const round = [...this.#strayParents];
      const lost = await lostFolders(
        round.map(({ path }) => path),
        isPresent,
      );
      const removals = lost.map((folder) => createOperation(folder, { isDirectory: true, consultSource: true }));
      for (const removal of removals) await this.#submit(removal, round[0]);
      for (const work of round) this.#tracker.close(work);
      this.#changed.notifyAll();
      await settlesWithin(STALL_MS, writes.done(removals));
      this.#strayParents.splice(0, round.length);
    }
  }

  async #revisit(carried: readonly Work[]): Promise<void> {
    const { pair, writes } = this.parts;
    const { source, target } = pair;
    const found = await pair.retrier.withSignal(writes.signal).run('looking at the unfinished paths', () =>
      Promise.all(
        carried.map(async ({ path }): Promise<PathPair> => {
          const [present, held] = await Promise.all([
            presentEntry(source, path),
            target.lookup(resolveUnder(target.root, path)),
          ]);
          return { path, source: present, target: held };
        }),
      ),
    );
    for (const paths of found) {
      const entry = paths.source ?? paths.target;
      if (entry && pair.scope.membership(paths.path, entry.isDirectory) === 'inside') await this.#visit(paths);
    }
    for (const work of carried) this.#tracker.close(work);
  }

  #visit(paths: PathPair): Promise<void> | void {
    const { options, state } = this.parts;
    const { path, source } = paths;
    if (source && isLinked(source)) state.links.add(path);
    if (!source && options.keepDeleted) this.extra++;
    else if (this.#comparer.isPlainlyRight(paths)) return this.#flushIfDue();
    else if (source && !isHistorical(options)) return this.#mend(paths) ?? this.#flushIfDue();
    else if (!this.#batch.has(path)) {
      if (this.#batch.size === 0) this.#batchDueAt = performance.now() + this.#batchMs;
      this.#batch.set(path, paths);
      this.#tracker.open(paths);
      return this.#flushIfDue();
    }
  }

  #mend(paths: PathPair, isWaiting = false): Promise<void> | undefined {
    const { pair, options } = this.parts;
    // A store of its own may be behind its peers, or the only one that has an entry.
    const consultSource = pair.source.stores.length > 1 || (this.#mayBeStale && !isHistorical(options));
    const operation = operationFor(paths.path, paths.source as Entry, paths.target, { consultSource });
    return this.#submit(operation, isWaiting ? paths : undefined);
  }

  #submit(operation: Operation, inSteadOf?: Work): Promise<void> | undefined {
    const { writes } = this.parts;
    this.#tracker.open(operation, inSteadOf);
    writes.submit(operation);
    return writes.isBackgroundFull ? writes.backgroundRoom() : undefined;
  }

  #flushIfDue(): Promise<void> | undefined {
    const { size } = this.#batch;
    return size >= BATCH_PATHS || (size > 0 && performance.now() > this.#batchDueAt) ? this.#flush() : undefined;
  }

  async #flush(): Promise<void> {
    const { pair, options, state, pruner } = this.parts;
    const batch = [...this.#batch.values()];
    const untouched = (this.#untouched = this.#batch);
    const startedAt = performance.now();
    this.#batch = new Map();
    // Asked once, because a retry may end the keeping while the clusters answer.
    const onTargetAlone = batch.filter(({ source }) => !source);
    const kept = new Set(onTargetAlone.filter(({ path }) => state.unresolved.keeps(path)));
    const extras = await lookUpExtras(
      pair,
      onTargetAlone.filter((paths) => !kept.has(paths)).map(({ path }) => path),
    );
    const { missed, own } = await judgeExtras(this.#judge, extras);
    // What has changed since the position is left to the log.
    const sinceNs = later(this.#start.positionNs, state.appliedPositionNs);
    const differing = batch.filter(({ source }) => source && !isFolderMadeAfter(source, sinceNs));
    const keptFolders = [...kept].filter(({ target }) => target?.isDirectory);
    const touched = await touchedSince(pair, sinceNs, [...differing, ...missed, ...keptFolders], options.directRead);
    // They stay for the old name of a rename, and no event may be left to remove them after it.
    for (const { path } of keptFolders) if (!touched.has(path)) state.pendingFolders.add(path, sinceNs);
    this.#batchMs = Math.max(BATCH_MS, 4 * (performance.now() - startedAt));
    for (const paths of differing) {
      if (!touched.has(paths.path) && untouched.has(paths.path)) await this.#mend(paths, true);
      else if (touched.get(paths.path) === 'through a link' && !paths.target) {
        const reason = 'it was written through another name after that moment, and the log lacks its own state';
        state.unresolved.add(
          createOperation(paths.path, { cause: 'walk' }),
          new UnresolvedError('vacuumed', reason),
          undefined,
        );
      }
    }
    await pruner.add(
      missed.filter(({ path }) => !touched.has(path)),
      this.#isPastGaps,
    );
    // The target's log may not have been readable when these were listed.
    const named = new Set(missed.map(({ path }) => path));
    for (const { path } of extras) if (!named.has(path)) state.missedDeletes.delete(path);
    this.extra += own;
    this.#untouched = undefined;
    for (const paths of batch) this.#tracker.close(paths);
  }

  async #restorePast(): Promise<void> {
    const { pair, options, state, writes } = this.parts;
    await findPastStates(pair, {
      asOfNs: state.readPositionNs,
      directRead: options.directRead,
      signal: writes.signal,
      onGap: (reason) => state.noteGap(reason),
      // The log may have reached that event meanwhile.
      onState: (operation, changedAtNs) =>
        changedAtNs > state.positions.latestEventNs ? this.#submit(operation) : undefined,
    });
    await this.#settle();
  }

  /** Waits for the walk's operations for as long as some finish, or none is left in the write path. */
  async #settle(): Promise<void> {
    const { writes } = this.parts;
    for (
      let finishedAt = performance.now(), open = Infinity;
      this.#tracker.openCount > 0 && writes.unfinished.size > 0;
    ) {
      if (this.#tracker.openCount < open) [open, finishedAt] = [this.#tracker.openCount, performance.now()];
      if (performance.now() - finishedAt > STALL_MS) return;
      await abortable(this.#changed.wait(1000), writes.signal);
    }
  }
}
