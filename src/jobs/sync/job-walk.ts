// A first copy or a comparison, beside the log. It writes what is missing or different, and finds missed deletes.
import { STALL_MS } from '../../apply/stall-report.js';
import type { WalkMark, WalkRecord } from '../../checkpoint/record.js';
import { storesToWalk } from '../../checkpoint/saved-walk.js';
import { WalkTracker, type Work } from '../../checkpoint/walk-tracker.js';
import { mendingChange } from '../../compare/mending-change.js';
import { PathComparer } from '../../compare/path-comparer.js';
import { ProvenanceJudge } from '../../compare/provenance.js';
import type { PathPair } from '../../compare/path-pair.js';
import { Walk } from '../../compare/walk.js';
import { touchedSince } from '../../log/log-scan.js';
import { type Change, doubted, refresh } from '../../plan/change.js';
import { foldersAbove, type MissedDelete } from '../../plan/follow-ups.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { earlier, later } from '../../support/time.js';
import { abortable, Condition, settlesWithin } from '../../support/waiting.js';
import { judgeExtras, lookUpBoth, lookUpExtras } from '../missed-deletes.js';
import type { RunParts } from './follow-up-runner.js';
import { findLoggedRemovals } from './logged-removals.js';
import { findPastStates, isFolderMadeAfter } from './past-states.js';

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
  /** Each follows the change of an older event, which was stuck when the walk began. */
  readonly #corrections = new Set<Change>();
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
  /** The paths of finished corrections, until they have been looked at. */
  readonly #corrected: Work[] = [];
  /** The events before the walk are applied. A replay of them could undo its work, so nothing is saved until then. */
  #isAfterLog = false;

  /** Goes on with the record's walk, or begins one. */
  constructor(private readonly parts: RunParts) {
    const { pair, state } = parts;
    this.#start = state.record.walk ?? state.beginWalk();
    this.#tracker = new WalkTracker(this.#start);
    this.#comparer = new PathComparer(pair, parts.options);
    this.#judge = new ProvenanceJudge(pair, state.record.equalAtNs);
    this.#isPastGaps = state.record.gaps.every((gap) => !gap.isInWalk || gap.noticedAtNs <= this.#start.positionNs);
    ({ compared: this.compared, extra: this.extra } = this.#start);
  }

  /** As it may be saved now. */
  toRecord(): WalkRecord {
    return this.#isAfterLog ? { ...this.#start, ...this.#tracker.resumePoint() } : this.#start;
  }

  /** Each of the log's changes passes through here, just before it is submitted. */
  admit(change: Change): Change {
    const { path, movedFrom, timeNs } = change;
    this.#mayBeStale = true;
    for (const each of [path, movedFrom]) if (each !== undefined) this.#untouched?.delete(each);
    // What followed so old an event may be lost, and the walk may have passed its path.
    const isOld = timeNs !== undefined && timeNs <= this.#start.positionNs;
    return isOld && !this.parts.state.policy.isPast ? doubted(change) : change;
  }

  noteDone(change: Change): void {
    if (this.#corrections.delete(change)) this.#noteCorrected(change);
    if (this.#tracker.close(change)) this.#changed.notifyAll();
  }

  /** Ends when all is visited, and done but for what is stuck. `finished` then waits for the rest. */
  async run(): Promise<void> {
    const { pair, options, state, writes } = this.parts;
    const { store: first, place, unfinished } = this.#start;
    const carried = unfinished.map((path) => ({ path }));
    for (const work of carried) this.#tracker.open(work);
    await this.#awaitLog();
    await pair.retrier.withSignal(writes.signal).run('saving the checkpoint', async () => state.saveDoubts());
    for (const [index, store] of storesToWalk(pair.source).entries()) {
      if (index < first) continue;
      const markOf = (): WalkMark => ({ store: index, place: walk.place, compared: this.compared, extra: this.extra });
      const walk: Walk = new Walk(pair, {
        store,
        signal: writes.signal,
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
    if (state.policy.isPast) await this.#restorePast();
  }

  async finished(): Promise<void> {
    const { signal } = this.parts.writes;
    while (this.#tracker.openCount > 0 || !this.#isAfterLog) await abortable(this.#changed.wait(), signal);
  }

  /** An older event that is applied after the target is listed would undo what the walk found right. */
  async #awaitLog(): Promise<void> {
    const { state, writes } = this.parts;
    const applied = new Promise<void>((resolve) => state.positions.afterAllSoFar(resolve)).then(() => {
      this.#isAfterLog = true;
      this.#changed.notifyAll();
    });
    // A stuck change is corrected from the source's present, which a past state cannot use.
    if (state.policy.isPast) return abortable(applied, writes.signal);
    const before = [...writes.unfinished];
    if (await settlesWithin(STALL_MS, abortable(applied, writes.signal))) return;
    const stuck = before.filter((change) => writes.unfinished.has(change));
    for (const path of new Set(stuck.flatMap(({ path, movedFrom }) => [path, movedFrom ?? path]))) {
      const correction = refresh(path, { origin: 'follow-up' });
      this.#corrections.add(correction);
      await this.#submit(correction);
    }
  }

  /** A write that was stuck may have made a file, and folders, that the source has lost, after the walk had passed them. */
  #noteCorrected(correction: Change): void {
    const work = { path: correction.path };
    this.#tracker.open(work, correction);
    if (this.#corrected.push(work) === 1)
      this.#lookForStrays().catch((error: unknown) => this.parts.writes.stop(error));
  }

  /** In rounds, because a long backlog has thousands of such writes, and they share their folders. */
  async #lookForStrays(): Promise<void> {
    const { state, pruner } = this.parts;
    while (this.#corrected.length > 0) {
      const round = [...this.#corrected];
      const paths = [...round.map(({ path }) => path), ...foldersAbove(round)];
      // Other stuck changes may still keep the position before these very events.
      const sinceNs = later(this.#start.positionNs, state.appliedPositionNs);
      await pruner.addSuspects(
        paths.filter((path) => path !== '/' && !state.followUps.hasRemoval(path)),
        sinceNs,
      );
      for (const work of round) this.#tracker.close(work);
      this.#changed.notifyAll();
      this.#corrected.splice(0, round.length);
    }
  }

  async #revisit(carried: readonly Work[]): Promise<void> {
    const { pair, writes } = this.parts;
    const stoppable = { ...pair, retrier: pair.retrier.withSignal(writes.signal) };
    for (const paths of await lookUpBoth(
      stoppable,
      carried.map(({ path }) => path),
    )) {
      const entry = paths.source ?? paths.target;
      if (entry && pair.scope.membership(paths.path, entry.isDirectory) === 'inside') await this.#visit(paths);
    }
    for (const work of carried) this.#tracker.close(work);
  }

  #visit(paths: PathPair): Promise<void> | void {
    const { followUps, policy } = this.parts.state;
    const { path, source } = paths;
    if (source && isLinked(source)) followUps.add({ reason: 'linked name', path, isDirectory: false });
    if (!source && policy.keepsDeleted && this.#removalsFromNs === undefined) this.extra++;
    else if (this.#comparer.isPlainlyRight(paths)) return this.#flushIfDue();
    else if (source && !policy.isPast) return this.#mend(paths) ?? this.#flushIfDue();
    else if (!this.#batch.has(path)) {
      if (this.#batch.size === 0) this.#batchDueAt = performance.now() + this.#batchMs;
      this.#batch.set(path, paths);
      this.#tracker.open(paths);
      return this.#flushIfDue();
    }
  }

  #mend(paths: PathPair, isWaiting = false): Promise<void> | undefined {
    const { pair, state } = this.parts;
    const change = mendingChange(paths.path, paths.source as Entry, paths.target);
    // A store of its own may be behind its peers, or the only one that has an entry.
    const isInDoubt = pair.source.stores.length > 1 || (this.#mayBeStale && !state.policy.isPast);
    return this.#submit(isInDoubt ? doubted(change) : change, isWaiting ? paths : undefined);
  }

  #submit(change: Change, inSteadOf?: Work): Promise<void> | undefined {
    this.#tracker.open(change, inSteadOf);
    return this.parts.writes.submitInBackground(change);
  }

  #flushIfDue(): Promise<void> | undefined {
    const { size } = this.#batch;
    return size >= BATCH_PATHS || (size > 0 && performance.now() > this.#batchDueAt) ? this.#flush() : undefined;
  }

  async #flush(): Promise<void> {
    const { pair, options, state, pruner } = this.parts;
    const { followUps } = state;
    const batch = [...this.#batch.values()];
    const untouched = (this.#untouched = this.#batch);
    const startedAt = performance.now();
    this.#batch = new Map();
    const onTargetAlone = batch.filter(({ path, source }) => !source && !followUps.hasRemoval(path));
    const extras = await lookUpExtras(
      pair,
      onTargetAlone.map(({ path }) => path),
    );
    const { missed, own } = await judgeExtras(this.#judge, extras);
    // What has changed since the position is left to the log.
    const sinceNs = later(this.#start.positionNs, state.appliedPositionNs);
    const differing = batch.filter(({ source }) => source && !isFolderMadeAfter(source, sinceNs));
    const touched = await touchedSince(pair, sinceNs, [...differing, ...missed], options.directRead);
    this.#batchMs = Math.max(BATCH_MS, 4 * (performance.now() - startedAt));
    for (const paths of differing) {
      const { path, target } = paths;
      if (!touched.has(path) && untouched.has(path)) await this.#mend(paths, true);
      else if (touched.get(path) === 'through a link' && !target)
        this.#noteUnknownPast(path, 'it was written through another name');
    }
    const unexplained = await this.#repeatRemovals(
      missed.filter(({ path }) => !touched.has(path)),
      sinceNs,
      untouched,
    );
    if (state.policy.keepsDeleted) this.extra += unexplained.length;
    else await pruner.add(unexplained, this.#isPastGaps);
    // The target's log may not have been readable when these were listed.
    const named = new Set(missed.map(({ path }) => path));
    for (const { path } of extras) if (!named.has(path)) followUps.delete('missed delete', path);
    this.extra += own;
    this.#untouched = undefined;
    for (const paths of batch) this.#tracker.close(paths);
  }

  /** Submits the logged removals that overflowed the list, and gives the copies that no event explains. */
  async #repeatRemovals(
    missed: MissedDelete[],
    untilNs: bigint,
    untouched: Map<string, PathPair>,
  ): Promise<MissedDelete[]> {
    const { pair, options, state, writes } = this.parts;
    const sinceNs = this.#removalsFromNs;
    if (sinceNs === undefined || missed.length === 0) return missed;
    const stretch = { sinceNs, untilNs, directRead: options.directRead };
    const removals = await findLoggedRemovals(pair, state.policy, stretch, new Set(missed.map(({ path }) => path)));
    await writes.checkDeletes([...removals.values()]);
    for (const { path } of missed) {
      const [change, paths] = [removals.get(path), untouched.get(path)];
      if (change && paths) await this.#submit(change, paths);
    }
    return missed.filter(({ path }) => !removals.has(path));
  }

  get #removalsFromNs(): bigint | undefined {
    const times = this.parts.state.record.gaps.flatMap(({ removalsFromNs }) => removalsFromNs ?? []);
    return times.length > 0 ? times.reduce(earlier) : undefined;
  }

  async #restorePast(): Promise<void> {
    const { pair, options, state, writes } = this.parts;
    await findPastStates(pair, {
      asOfNs: state.readPositionNs,
      directRead: options.directRead,
      signal: writes.signal,
      onGap: (reason) => state.noteGap(reason),
      onUnknown: async (path) => {
        const [found] = await lookUpBoth({ ...pair, retrier: pair.retrier.withSignal(writes.signal) }, [path]);
        if (!found?.target) this.#noteUnknownPast(path, 'it became a folder');
      },
      // The log may have reached that event meanwhile.
      onState: (change, changedAtNs) =>
        changedAtNs > state.positions.latestEventNs ? this.#submit(change) : undefined,
    });
    await this.#settle();
  }

  #noteUnknownPast(path: string, change: string): void {
    const message = `${change} after that moment, and the log lacks its own state`;
    this.parts.state.followUps.add({ reason: 'failure', path, isDirectory: false, kind: 'vacuumed', message });
  }

  /** Waits for the walk's changes for as long as some finish, or none is left in the write path. */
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
