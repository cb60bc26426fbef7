// A running job's state, and the saving of it.
import pLimit from 'p-limit';
import type { KeepingRules } from '../../apply/keeping/keeping-tree.js';
import type { Checkpoint, Mended } from '../../checkpoint/checkpoint.js';
import { beginWalk, dropUnfitWalk, type WalkSetting } from '../../checkpoint/saved-walk.js';
import { absentStores, dropMendedGaps } from '../../checkpoint/gaps.js';
import { keepingToSave, type Keeping, frozenNsOf } from '../../checkpoint/keeping.js';
import type { Lease } from '../../checkpoint/lease.js';
import { type Cursors, PositionTracker } from '../../checkpoint/position-tracker.js';
import {
  type CheckpointRecord,
  encodeValue,
  type Gap,
  openGapsOf,
  positionOf,
  type StoreRecord,
  type WalkRecord,
} from '../../checkpoint/record.js';
import { mayHaveGrown, scopeRecordOf } from '../../checkpoint/scope-record.js';
import { decodeFollowUps, encodeFollowUps } from '../../checkpoint/stored-follow-ups.js';
import { reportingFailures } from '../../checkpoint/unresolved.js';
import { SourceView } from '../../compare/source-view.js';
import { planStreams } from '../../log/log-reader.js';
import { FolderRenames } from '../../plan/folder-renames.js';
import { type FollowUp, FollowUps } from '../../plan/follow-ups.js';
import { LatestChanges } from '../../plan/latest-changes.js';
import { type Policy, policyOf } from '../../plan/policy.js';
import { JobBusyError } from '../../support/errors.js';
import { invariant } from '../../support/invariant.js';
import { earlier, later } from '../../support/time.js';
import type { SyncOptions } from '../options.js';
import { OVERFLOW_REASON } from '../overflow-gap.js';
import type { Pair } from '../pair.js';
import { JobJournal, type Past } from './job-journal.js';
import { RewindCheck } from './rewind-check.js';

const MOST_GAPS = 20;
const RECORD_GONE = "the target has lost the job's checkpoint, and perhaps more";

export class JobState {
  readonly positions = new PositionTracker();
  readonly latestChanges: LatestChanges;
  /** Undefined where no order is kept. */
  readonly folderRenames: FolderRenames | undefined;
  readonly policy: Policy;
  readonly view: SourceView;
  readonly followUps: FollowUps;
  /** Undefined in a dry run, and where changes flow both ways. */
  readonly journal: JobJournal | undefined;
  /** Missed deletes that the list had no room for. */
  unlistedDeletes: number;
  /** The latest walk of this run, until all its work is done. */
  walk: { toRecord(): WalkRecord } | undefined;
  /** Stores whose `rereadFromNs` has been read, though not yet applied. */
  readonly reread = new Set<StoreRecord>();
  /** By store: a filer whose stream has broken since the last look, which must tell whether it has restarted. */
  readonly cutOff = new Map<number, string>();
  readonly #saving = pLimit(1);
  readonly #rewinds: RewindCheck | undefined;
  /** What this run writes is later than an earlier run's position, unless it writes a past state. */
  readonly #finalNs: bigint;
  #saved = '';
  /** How many reasons to doubt the copy's order have come up, and how many of them the stored record has. */
  readonly #doubts = { noted: 0, saved: 0 };
  /** How many entries had been written when the last look at the target's root began. */
  #writtenAtLook: number;

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    readonly record: CheckpointRecord,
    readonly checkpoint: Checkpoint,
    /** Undefined in a dry run, which saves nothing. */
    private readonly lease: Lease | undefined,
    private keeping: Keeping | undefined,
    past: Past,
  ) {
    this.journal =
      lease && !options.targetIsNewer
        ? new JobJournal(pair, options, checkpoint, lease, past, () => this.saveDoubts())
        : undefined;
    const isOrdered = this.journal !== undefined && !options.unordered;
    const { isPast, keepsDeleted, isSharded } = (this.policy = policyOf(options, isOrdered));
    this.folderRenames = isOrdered ? new FolderRenames() : undefined;
    this.view = new SourceView(pair, { isPast, directRead: options.directRead, lacksStore: () => this.lacksStore });
    this.#rewinds = lease && new RewindCheck(checkpoint, lease, pair.progress, () => this.#noteRecordGone());
    this.#finalNs = isPast ? 0n : (keeping?.reachedNs ?? 0n);
    this.#writtenAtLook = pair.progress.written;
    this.positions.track(record.stores);
    this.latestChanges = new LatestChanges(record.stores.map(({ lastEventNs }) => lastEventNs).reduce(later, 0n));
    const hasFilters = mayHaveGrown(record.scope, scopeRecordOf({ copyIam: record.scope.copyIam }));
    const seesEveryName = pair.source.root === '/' && !hasFilters && !isSharded;
    this.unlistedDeletes = keepsDeleted ? 0 : (record.missedDeletes?.unlisted ?? 0);
    this.followUps = new FollowUps({
      ...reportingFailures(pair),
      ignores: [keepsDeleted && 'missed delete', seesEveryName && 'linked name'],
      onOverflow: (followUp) => this.#noteOverflow(followUp),
    });
    pair.form.onAddedTtl = () => {
      if (record.addedTtlAtNs === undefined) this.#doubts.noted++;
      record.addedTtlAtNs = pair.clock.nowNs;
    };
    pair.progress.unresolved = 0;
    this.followUps.load(decodeFollowUps(record), pair.scope);
  }

  /** How many there are, listed or not. */
  get missedDeletes(): number {
    return this.followUps.count('missed delete') + this.unlistedDeletes;
  }

  /** A store that the job has read does not answer. */
  get lacksStore(): boolean {
    return absentStores(this.record, this.pair.source).length > 0;
  }

  /** How far the log is read, of the stores that answer. */
  get readPositionNs(): bigint {
    return this.#positionOf(this.positions.read());
  }

  get appliedPositionNs(): bigint {
    return this.#positionOf(this.positions.applied());
  }

  /** Source stores that the target may hold copies from, and that the source no longer has. */
  get formerStores(): number[] {
    const known = this.record.stores.map(({ signature }) => signature);
    return this.checkpoint.sourceStores.signatures.filter((signature) => !known.includes(signature));
  }

  /** Undefined without --backup-dir. */
  get keepingRules(): KeepingRules | undefined {
    const frozenNs = (): bigint => (this.keeping ? frozenNsOf(this.keeping, this.#finalNs) : 0n);
    return (
      this.keeping && {
        folder: this.keeping.folder,
        frozenNs,
        finalNs: this.#finalNs,
        presentNs: () => this.readPositionNs,
      }
    );
  }

  beginWalk(): WalkRecord {
    this.unlistedDeletes = 0;
    return beginWalk(this.record, this.#walkSetting(), this.pair.clock.nowNs);
  }

  dropUnfitWalk(): void {
    dropUnfitWalk(this.record, this.#walkSetting());
  }

  noteMended(mended: Mended | undefined): void {
    const found = dropMendedGaps(this.record, mended);
    if (!found || this.options.keepDeleted) return;
    this.unlistedDeletes = found.unlisted;
    this.followUps.load(decodeFollowUps({ missedDeletes: found }), this.pair.scope);
  }

  /** Call it before each look at the target's root. What is written during the look may be later than its answer. */
  expectTargetRoot(): void {
    this.record.targetRootSeen ||= this.#hasWrittenSinceLook;
    this.#writtenAtLook = this.pair.progress.written;
  }

  /** A gap that is noticed again is a new one: a comparison that is under way may not cover it. */
  noteGap(reason: string, details: Pick<Gap, 'isOverflow' | 'removalsFromNs' | 'wholeUntilNs'> = {}): void {
    const { record, pair } = this;
    const others = record.gaps.filter((gap) => gap.reason !== reason);
    if (others.length === record.gaps.length) pair.reporter.warn(details.isOverflow ? reason : `gap: ${reason}`);
    this.#doubts.noted++;
    const gap: Gap = { reason, noticedAtNs: pair.clock.nowNs, ...details };
    record.gaps = [...others.slice(0, MOST_GAPS - 1), gap];
  }

  /** The copy may hold what the source had as late as this. */
  noteAhead(timeNs: bigint): void {
    this.journal?.noteAhead(timeNs);
    this.#doubts.noted++;
  }

  /** One attempt, to come before any write that a gap bears on. `promote` knows only what is stored. */
  saveDoubts(): Promise<void> | undefined {
    const { noted } = this.#doubts;
    const isDue = (): boolean => this.journal !== undefined && this.#doubts.saved < noted;
    return isDue() ? this.#saving(async () => void (isDue() && (await this.#save()))) : undefined;
  }

  noteCutOff(filer: string, brokenAtNs?: bigint): void {
    const reason = `source filer ${filer} was cut off, and nothing tells whether it has restarted`;
    const { wholeUntilNs } = this.record.gaps.find((gap) => gap.reason === reason) ?? { wholeUntilNs: brokenAtNs };
    this.noteGap(reason, { wholeUntilNs });
  }

  /** The record as it may be saved now. */
  update(): CheckpointRecord {
    const { record, pair } = this;
    const applied = this.positions.applied();
    for (const store of record.stores) {
      const cursor = applied.get(store.signature) ?? store;
      invariant(cursor.positionNs >= store.positionNs, 'a position never moves back', store.filers[0]);
      store.positionNs = cursor.positionNs;
      store.lastEventNs = cursor.lastEventNs;
    }
    Object.assign(record, encodeFollowUps(this.followUps, this.unlistedDeletes));
    record.walk = this.walk?.toRecord() ?? record.walk;
    pair.progress.missedDeletes = this.missedDeletes;
    pair.progress.positionNs = record.firstCopyDone ? positionOf(record.stores) : undefined;
    pair.progress.readNs = positionOf(this.positions.read().values());
    pair.progress.setTrouble('a gap in the log', openGapsOf(record)[0]?.reason);
    return record;
  }

  /** One attempt, unless nothing has changed. For `onStored`, see `Checkpoint.save`. */
  save(onStored?: () => void): Promise<void> {
    return this.#saving(() => this.#save(onStored));
  }

  async #save(onStored?: () => void): Promise<void> {
    const { lease, pair, readPositionNs: readNs } = this;
    const rewinds = this.#rewinds;
    const record = structuredClone(this.update());
    record.targetRootSeen ||= this.#hasWrittenSinceLook;
    const journal = this.journal?.toRecord(record);
    const doubts = this.#doubts.noted;
    const text = encodeValue({ ...record, savedAtNs: 0n, journal }).toString();
    if (!lease || !rewinds || (text === this.#saved && !rewinds.hasUnsavedWrites))
      return void (this.#doubts.saved = doubts);
    const noteStored = (): void => {
      this.#doubts.saved = doubts;
      this.journal?.noteStored(journal);
      onStored?.();
    };
    await rewinds.guard(() => {
      lease.permit();
      // The check may have found one more.
      record.gaps = [
        ...record.gaps.filter(({ reason }) => reason !== RECORD_GONE),
        ...this.record.gaps.filter(({ reason }) => reason === RECORD_GONE),
      ];
      this.keeping &&= keepingToSave(this.keeping, record, readNs, this.#finalNs);
      return this.checkpoint
        .save({ ...record, savedAtNs: pair.clock.nowNs }, lease.owner, { keeping: this.keeping, journal }, noteStored)
        .catch((error: unknown) => {
          // A rival is found only after the record is stored, and no later save follows that could clean up.
          if (error instanceof JobBusyError) this.journal?.cleanUp(journal);
          throw error;
        });
    });
    noteStored();
    this.journal?.cleanUp(journal);
    if (record.firstCopyDone)
      await this.options.hooks?.positionSaved?.(pair.source, pair.target, positionOf(record.stores));
    this.#saved = text;
  }

  /** One attempt. Throws a RewoundError if the target may have lost what the run has written. */
  checkForRewind(): Promise<void> {
    return this.#saving(async () => this.#rewinds?.check());
  }

  /** With no position to replay from, only a comparison can tell what else the target has lost. */
  #noteRecordGone(): void {
    this.noteGap(RECORD_GONE);
    this.keeping &&= { folder: this.keeping.folder, doubts: [] };
  }

  /** A comparison finds the path again. It removes nothing by itself, so it is told where in the log to find evidence. */
  #noteOverflow(followUp: FollowUp): void {
    if (followUp.reason === 'linked name') return;
    if (followUp.reason === 'missed delete') return void this.unlistedDeletes++;
    const known = this.record.gaps.flatMap(({ removalsFromNs }) => removalsFromNs ?? []);
    // The change's hold is not released yet, so the position is still before all the events that it stands for.
    if (followUp.evidence) known.push(earlier(this.appliedPositionNs, later(0n, followUp.evidence.timeNs - 1n)));
    this.noteGap(OVERFLOW_REASON, {
      isOverflow: true,
      removalsFromNs: known.length > 0 ? known.reduce(earlier) : undefined,
    });
  }

  /** A write shows that the target's root exists, so that its removal is noticed however soon it comes. */
  get #hasWrittenSinceLook(): boolean {
    return !this.options.dryRun && this.pair.progress.written > this.#writtenAtLook;
  }

  #positionOf(cursors: Cursors): bigint {
    const plans = planStreams(this.pair.source, this.record.stores.length);
    const known = plans.flatMap(({ store }) => cursors.get(store.signature) ?? []);
    return positionOf(known.length > 0 ? known : this.record.stores);
  }

  #walkSetting(): WalkSetting {
    const { pair, record, options } = this;
    const stores = [...pair.source.signatures.sort((a, b) => a - b), record.targetStore ?? 0];
    return { stores, positionNs: this.readPositionNs, keepsDeleted: options.keepDeleted === true };
  }
}
