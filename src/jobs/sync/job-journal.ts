// A one-way job's journal over one run: finishes what the last run has left, and says what is saved beside the record.
import type { Placement } from '../../apply/context.js';
import { LISTED_AFTER_MS, StagedChunks } from '../../apply/data/staged-chunks.js';
import type { ReplayOptions } from '../../apply/replay/replay.js';
import type { WritePath } from '../../apply/write-path.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { earlierRecords, laterSplits, type PreviousCheckpoints } from '../../checkpoint/inheritance.js';
import { Journal } from '../../checkpoint/journal/journal.js';
import type { JournalRecord } from '../../checkpoint/journal/journal-record.js';
import type { Lease } from '../../checkpoint/lease.js';
import { type CheckpointRecord, positionOf } from '../../checkpoint/record.js';
import { policyOf } from '../../plan/policy.js';
import { resolveUnder } from '../../support/paths.js';
import { earlier, later, msToNs } from '../../support/time.js';
import { childController, repeat, settlesWithin } from '../../support/waiting.js';
import { LastJournal } from '../last-journal.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';

/** How what the target holds relates to the position that the run begins at. */
export type Past =
  /** The job has never written. */
  | 'none'
  | 'as saved'
  /** The target may have lost writes, and taken later ones. */
  | 'rewound'
  /** The position is not the one that the journal was saved with, or other shards have written since. */
  | 'moved';

const CLOSE_MS = 2000;

export function pastOf(
  checkpoint: Checkpoint,
  previous: PreviousCheckpoints,
  { isMoved, isRewound }: { readonly isMoved: boolean; readonly isRewound: boolean },
): Past {
  const { record, isUnused } = checkpoint;
  if (!record) return isUnused && earlierRecords(checkpoint, previous).length === 0 ? 'none' : 'moved';
  if (isMoved || laterSplits(record, previous).length > 0) return 'moved';
  return isRewound ? 'rewound' : 'as saved';
}

export class JobJournal {
  readonly journal: Journal;
  readonly staged: StagedChunks;
  /** Settles when the spent pages are deleted. It never rejects. */
  cleaned: Promise<unknown> = Promise.resolve();
  readonly #last: LastJournal;
  /** Ends the retries of a writing. */
  readonly #halt = childController();
  #stop: (error: unknown) => void = () => {};
  #aheadNs = 0n;
  #state: 'unopened' | 'open' | 'ended' = 'unopened';
  #isUnordered: boolean;
  /** Set until the record no longer names the last run's pages. */
  #dropLeft: (() => Promise<unknown>) | undefined;

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    checkpoint: Checkpoint,
    private readonly lease: Lease,
    private readonly past: Past,
    /** One attempt. See `JobState.saveDoubts`. */
    saveDoubts: () => Promise<void> | undefined,
  ) {
    const { storage, target, retrier } = pair;
    const { values } = storage;
    this.#isUnordered = options.unordered === true;
    this.#last = new LastJournal(pair, checkpoint, past === 'moved');
    const staged = (this.staged = new StagedChunks(pair, lease));
    const persist = <T>(write: () => Promise<T>): Promise<T> =>
      retrier.withSignal(this.#halt.signal).run('writing the journal', async () => {
        if (this.#state === 'open') await saveDoubts();
        this.#halt.signal.throwIfAborted();
        lease.permit();
        return write();
      });
    this.journal = new Journal({ values, jobKey: checkpoint.key, stores: target.signatures, staged, persist });
    staged.flush = () => {
      const writing = this.journal.add();
      writing.catch(this.#stop);
      return writing;
    };
  }

  get #placement(): Placement {
    const { collection, replication, disk } = this.options;
    return { collection, replication, disk };
  }

  /** Comes before the run's first save, and before any other write. */
  async open(writes: WritePath, replaying: Pick<ReplayOptions, 'keeping' | 'followUps' | 'onGap'>): Promise<void> {
    const { options, lease, past, journal, staged } = this;
    const pair = { ...this.pair, retrier: this.pair.retrier.withSignal(writes.signal) };
    const { isPast, isSharded } = policyOf(options);
    const left = await this.#last.finish(pair, {
      ...replaying,
      settings: options,
      isSharded,
      permit: () => lease.permit(),
    });
    for (const [lane] of left.lost) {
      const where = resolveUnder(pair.target.root, lane);
      pair.reporter.warn(`the journal of ${where} cannot be finished, as when staged data is lost: replaying the log`);
    }
    journal.lanes = [...(left.journal?.lanes ?? [])];
    this.#aheadNs = left.journal?.aheadNs ?? 0n;
    const isKnown = past === 'as saved' && left.journal !== undefined && !left.journal.isUnordered;
    if (!isKnown && !(past === 'none' && isPast)) this.noteAhead(pair.clock.nowNs - msToNs(options.delayMs ?? 0));

    const isPlacedAlike = JSON.stringify(left.journal?.placement ?? {}) === JSON.stringify(this.#placement);
    const useless = isPlacedAlike ? staged.takeOver(left.staged) : left.staged;
    const halt = (): void => this.#halt.abort(writes.signal.reason);
    writes.signal.addEventListener('abort', halt);
    await journal.takeOver().finally(() => writes.signal.removeEventListener('abort', halt));
    this.#dropLeft = () => left.cleanUp(useless);
    this.#stop = (error) => writes.stop(error);
    this.#state = 'open';
    void repeat(LISTED_AFTER_MS, writes.signal, () => void (staged.isDue && staged.flush()));
  }

  /** The copy may now hold what the source had as late as this. */
  noteAhead(timeNs: bigint): void {
    this.#aheadNs = later(this.#aheadNs, timeNs);
  }

  /** Whether the copy may hold something from after this position. */
  isAheadOf(positionNs: bigint): boolean {
    return this.#aheadNs > positionNs || this.journal.lanes.some(({ aheadNs }) => aheadNs > positionNs);
  }

  /** By the source's own clock. All that was read of it so far is earlier. */
  notePresent(presentNs: bigint): void {
    this.#aheadNs = earlier(this.#aheadNs, presentNs);
  }

  /**
   * For each lane that is beyond the position, the time up to which its events need not be applied again. A replay would
   * take it back through states that mix two moments. Empty where a replay is needed, or the lanes are mixed anyway.
   */
  journalledLanes(record: CheckpointRecord): Map<string, bigint> {
    const { stores, gaps, walk } = record;
    const isSound = stores.length === 1 && gaps.length === 0 && !walk && this.#aheadNs <= positionOf(stores);
    const lanes = isSound && !this.#isUnordered ? this.journal.lanes : [];
    return new Map(lanes.map(({ lane, journalledNs }) => [lane, journalledNs]));
  }

  /** As it may be saved now, with this record. */
  toRecord({ stores }: CheckpointRecord): JournalRecord | undefined {
    if (this.#state === 'unopened') return this.#last.stored;
    const { journal, options } = this;
    const positionNs = positionOf(stores);
    journal.lanes = journal.lanes.filter(({ journalledNs, aheadNs }) => later(journalledNs, aheadNs) > positionNs);
    return {
      pages: journal.toRecord(this.#state === 'ended'),
      lanes: options.unordered ? [] : journal.lanes,
      aheadNs: options.unordered
        ? journal.lanes.map(({ aheadNs }) => aheadNs).reduce(later, this.#aheadNs)
        : this.#aheadNs,
      isUnordered: this.#isUnordered || undefined,
      keepsDeleted: options.keepDeleted || undefined,
      placement: this.#placement,
    };
  }

  /** The record that `toRecord` gave is stored, so the run may write pages. */
  noteStored(saved: JournalRecord | undefined): void {
    if (saved !== this.#last.stored) this.journal.announce();
  }

  /** Begins to delete what that stored record no longer needs. */
  cleanUp(saved: JournalRecord | undefined): void {
    if (saved === this.#last.stored) return;
    const dropping = this.#dropLeft?.();
    this.#dropLeft = undefined;
    this.cleaned = this.cleaned.then(() =>
      Promise.all([dropping, saved?.pages && this.journal.dropBefore(saved.pages)]),
    );
  }

  /** For when the write path is closed. `appliedNs` is the time of the last event read, if all up to it are applied. */
  async close(appliedNs: bigint | undefined): Promise<void> {
    if (this.#state === 'open') await settlesWithin(CLOSE_MS, this.staged.close());
    this.#halt.abort();
    if (this.#state === 'unopened') return;
    this.#state = 'ended';
    if (appliedNs === undefined || !this.#isUnordered) return;
    this.#isUnordered = false;
    this.noteAhead(appliedNs);
  }
}
