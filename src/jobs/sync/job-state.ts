// A running job's state, and the saving of it.
import pLimit from 'p-limit';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { Lease } from '../../checkpoint/lease.js';
import { PendingFolders } from '../../checkpoint/pending-folders.js';
import { PositionTracker } from '../../checkpoint/position-tracker.js';
import { type CheckpointRecord, encodeValue, type Gap, positionOf, type StoreRecord } from '../../checkpoint/record.js';
import { MOST_UNRESOLVED, Unresolved } from '../../checkpoint/unresolved.js';
import { LatestChanges } from '../../plan/latest-changes.js';
import { later } from '../../support/time.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';

const MOST_GAPS = 20;

export class JobState {
  readonly positions = new PositionTracker();
  readonly latestChanges = new LatestChanges();
  readonly unresolved: Unresolved;
  readonly pendingFolders: PendingFolders;
  /** Stores whose `rereadFromNs` has been read, though not yet applied. */
  readonly reread = new Set<StoreRecord>();
  readonly #saving = pLimit(1);
  #saved = '';

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    readonly record: CheckpointRecord,
    readonly checkpoint: Checkpoint,
    /** Undefined in a dry run, which saves nothing. */
    private readonly lease: Lease | undefined,
  ) {
    this.positions.track(record.stores);
    this.pendingFolders = new PendingFolders(record.leftovers);
    this.unresolved = new Unresolved(pair, record.unresolved, () =>
      this.noteGap(`more than ${MOST_UNRESOLVED} files are unresolved, and not all are listed`, true),
    );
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
    pair.progress.positionNs = record.firstCopyDone ? positionOf(record.stores) : undefined;
    pair.progress.readNs = positionOf(this.positions.read().values());
    pair.progress.setTrouble('a gap in the log', record.gaps[0]?.reason);
    return record;
  }

  /** One attempt, unless nothing has changed. */
  save(): Promise<void> {
    return this.#saving(async () => {
      const { lease, pair } = this;
      const record = structuredClone(this.update());
      const text = encodeValue({ ...record, savedAtNs: 0n }).toString();
      if (!lease || text === this.#saved) return;
      lease.permit();
      await this.checkpoint.save({ ...record, savedAtNs: pair.clock.nowNs }, lease.owner);
      if (record.firstCopyDone)
        await this.options.hooks?.positionSaved?.(pair.source, pair.target, positionOf(record.stores));
      this.#saved = text;
    });
  }
}
