// A running job's state, and the saving of it.
import pLimit from 'p-limit';
import type { KeepingRules } from '../../apply/keeping/keeping-tree.js';
import type { Checkpoint, Mended } from '../../checkpoint/checkpoint.js';
import { beginWalk, dropUnfitWalk } from '../../checkpoint/saved-walk.js';
import { dropMendedGaps } from '../../checkpoint/gaps.js';
import { advanced, type Keeping, sealedNsOf } from '../../checkpoint/keeping.js';
import type { Lease } from '../../checkpoint/lease.js';
import { LinkedNames } from '../../checkpoint/linked-names.js';
import { MissedDeletes } from '../../checkpoint/missed-deletes.js';
import { PendingFolders } from '../../checkpoint/pending-folders.js';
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
import type { WalkSetting } from '../../checkpoint/saved-walk.js';
import { mayHaveGrown, scopeRecordOf } from '../../checkpoint/scope-record.js';
import { MOST_UNRESOLVED, Unresolved } from '../../checkpoint/unresolved.js';
import { planStreams } from '../../log/log-reader.js';
import { LatestChanges } from '../../plan/latest-changes.js';
import { later } from '../../support/time.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { isHistorical } from './start.js';

const MOST_GAPS = 20;

export class JobState {
  readonly positions = new PositionTracker();
  readonly latestChanges: LatestChanges;
  readonly unresolved: Unresolved;
  readonly pendingFolders: PendingFolders;
  readonly missedDeletes: MissedDeletes;
  readonly links: LinkedNames;
  /** The latest walk of this run, until all its work is done. */
  walk: { toRecord(): WalkRecord } | undefined;
  /** Stores whose `rereadFromNs` has been read, though not yet applied. */
  readonly reread = new Set<StoreRecord>();
  readonly #saving = pLimit(1);
  /** What this run writes is later than an earlier run's position, unless it writes a past state. */
  readonly #finalNs: bigint;
  #saved = '';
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
  ) {
    this.#finalNs = isHistorical(options) ? 0n : (keeping?.reachedNs ?? 0n);
    this.#writtenAtLook = pair.progress.written;
    this.positions.track(record.stores);
    this.latestChanges = new LatestChanges(record.stores.map(({ lastEventNs }) => lastEventNs).reduce(later, 0n));
    this.pendingFolders = new PendingFolders(record.leftovers);
    this.missedDeletes = new MissedDeletes(
      pair,
      options.keepDeleted ? undefined : record.missedDeletes,
      options.missedDeleteAdvice,
    );
    const seesAll =
      pair.source.root === '/' && !mayHaveGrown(record.scope, scopeRecordOf({ copyIam: record.scope.copyIam }));
    this.links = new LinkedNames(record.links, !seesAll);
    this.unresolved = new Unresolved(pair, record.unresolved, () =>
      this.noteGap(`more than ${MOST_UNRESOLVED} files are unresolved, and not all are listed`, true),
    );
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
    return this.checkpoint.origins.signatures.filter((signature) => !known.includes(signature));
  }

  /** Undefined without --backup-dir. */
  get keepingRules(): KeepingRules | undefined {
    const sealedNs = (): bigint => (this.keeping ? sealedNsOf(this.keeping, this.#finalNs) : 0n);
    return this.keeping && { folder: this.keeping.folder, sealedNs, presentNs: () => this.readPositionNs };
  }

  beginWalk(): WalkRecord {
    this.missedDeletes.unlisted = 0;
    return beginWalk(this.record, this.#walkSetting(), this.pair.clock.nowNs);
  }

  dropUnfitWalk(): void {
    dropUnfitWalk(this.record, this.#walkSetting());
  }

  noteMended(mended: Mended | undefined): void {
    const found = dropMendedGaps(this.record, mended);
    if (!found || this.options.keepDeleted) return;
    this.missedDeletes.unlisted = found.unlisted;
    for (const item of found.listed) this.missedDeletes.add(item);
  }

  /** Call it before each look at the target's root. What is written during the look may be later than its answer. */
  expectTargetRoot(): void {
    this.record.targetRootSeen ||= this.#hasWrittenSinceLook;
    this.#writtenAtLook = this.pair.progress.written;
  }

  /** A gap that is noticed again is a new one: a comparison that is under way may not cover it. */
  noteGap(reason: string, isOverflow = false): void {
    const { record, pair } = this;
    const others = record.gaps.filter((gap) => gap.reason !== reason);
    if (others.length === record.gaps.length) pair.reporter.warn(isOverflow ? reason : `gap: ${reason}`);
    const gap: Gap = { reason, noticedAtNs: pair.clock.nowNs, isOverflow: isOverflow || undefined };
    record.gaps = [...others.slice(0, MOST_GAPS - 1), gap];
  }

  /** The record as it may be saved now. */
  update(): CheckpointRecord {
    const { record, pair } = this;
    const applied = this.positions.applied();
    for (const store of record.stores) {
      const cursor = applied.get(store.signature) ?? store;
      store.positionNs = later(store.positionNs, cursor.positionNs);
      store.lastEventNs = later(store.lastEventNs, cursor.lastEventNs);
    }
    record.unresolved = this.unresolved.toRecord();
    record.leftovers = this.pendingFolders.toRecord();
    record.missedDeletes = this.missedDeletes.toRecord();
    record.links = this.links.paths.length > 0 ? this.links.paths : undefined;
    record.walk = this.walk?.toRecord() ?? record.walk;
    pair.progress.missedDeletes = this.missedDeletes.size;
    pair.progress.positionNs = record.firstCopyDone ? positionOf(record.stores) : undefined;
    pair.progress.readNs = positionOf(this.positions.read().values());
    pair.progress.setTrouble('a gap in the log', openGapsOf(record)[0]?.reason);
    return record;
  }

  /** One attempt, unless nothing has changed. For `onStored`, see `Checkpoint.save`. */
  save(onStored?: () => void): Promise<void> {
    return this.#saving(async () => {
      const { lease, pair } = this;
      const record = structuredClone(this.update());
      record.targetRootSeen ||= this.#hasWrittenSinceLook;
      const text = encodeValue({ ...record, savedAtNs: 0n }).toString();
      if (!lease || text === this.#saved) return;
      lease.permit();
      this.keeping &&= advanced(this.keeping, record, this.readPositionNs, this.#finalNs);
      await this.checkpoint.save({ ...record, savedAtNs: pair.clock.nowNs }, lease.owner, this.keeping, onStored);
      if (record.firstCopyDone)
        await this.options.hooks?.positionSaved?.(pair.source, pair.target, positionOf(record.stores));
      this.#saved = text;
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
