// Finishes the journal that a job's last run has left, for the next run and for `promote` alike.
import type { TargetContext } from '../apply/context.js';
import { freeChunks, freeLeftData } from '../apply/data/free-chunks.js';
import { replay, type Replayed, type ReplayOptions } from '../apply/replay/replay.js';
import type { Checkpoint } from '../checkpoint/checkpoint.js';
import { type JournalRecord, unfinished, voided } from '../checkpoint/journal/journal-record.js';
import { type LeftData, type LeftJournal, readLeftJournal } from '../checkpoint/journal/left-journal.js';
import { readRepairNotes } from '../checkpoint/repair-notes.js';
import { servicesOn } from '../checkpoint/storage.js';
import { areNested } from '../support/paths.js';
import { ahead } from '../support/waiting.js';

export interface Finished extends Pick<Replayed, 'lost'> {
  /** As it is now. It has no pages. Undefined if an older release ran the job last. */
  readonly journal: JournalRecord | undefined;
  readonly staged: readonly LeftData[];
  /** Frees this part of `staged`, and deletes the pages. Call it once no record names them. It never rejects. */
  cleanUp(useless: readonly LeftData[]): Promise<unknown>;
}

export class LastJournal {
  readonly stored: JournalRecord | undefined;
  readonly #savedAtNs: bigint;
  readonly #left: Promise<LeftJournal>;

  /** Begins to read it. `isVoid` if the job has since got another position, so that no batch may be committed. */
  constructor({ target, retrier }: TargetContext, { key, record, journal }: Checkpoint, isVoid: boolean) {
    this.stored = isVoid ? voided(journal) : journal;
    this.#savedAtNs = record?.savedAtNs ?? 0n;
    this.#left = ahead(
      retrier.run('reading the journal', () =>
        readLeftJournal(servicesOn(target).values, key, this.stored, target.signatures),
      ),
    );
  }

  /** Retries by itself. */
  async finish(context: TargetContext, options: ReplayOptions): Promise<Finished> {
    const { batches, journal, staged, drop } = await this.#unlessRepaired(context, await this.#left);
    const { lost, unused } = await replay(context, batches, options);
    return {
      journal: journal && { ...journal, lanes: unfinished(journal.lanes, [...lost.keys()]) },
      lost,
      staged,
      cleanUp: (useless) => Promise.all([freeChunks(context, unused), freeLeftData(context, useless), drop()]),
    };
  }

  /** The batches would undo a later `repair`, and may name the very chunks that it is freeing. */
  async #unlessRepaired({ target, retrier }: TargetContext, left: LeftJournal): Promise<LeftJournal> {
    if (left.batches.length === 0) return left;
    const notes = await retrier.run('reading the checkpoint', () => readRepairNotes(servicesOn(target)));
    const isRepaired = notes.some(
      ({ targetRoot, untilNs }) => untilNs > this.#savedAtNs && areNested(targetRoot, target.root),
    );
    return isRepaired ? { ...left, batches: [], journal: voided(left.journal) } : left;
  }
}
