// What a one-way job saves beside its record: where its journal lies, and how far each lane has come. A save by an
// older release drops this value, which shows that the order of the copy is unknown. No I/O.
import { later } from '../../support/time.js';
import { type CheckpointRecord, positionOf } from '../record.js';

export interface LaneMark {
  /** See `Scope.laneOf`. */
  readonly lane: string;
  /** Every event of the lane up to here is journalled. */
  readonly journalledNs: bigint;
  /** The lane may hold something from as late as this, so it is no state of the source before it has come that far. */
  readonly aheadNs: bigint;
}

export interface JournalPages {
  /** Each run has pages of its own, so that a late write of an earlier runner lands on none of them. */
  readonly id: string;
  /** The pages from here up to `first` are spent, and may not have been deleted yet. */
  readonly dropFrom: number;
  readonly first: number;
  /** Batches from this number on may not be committed, and nor may the `openBatches`. */
  readonly nextBatch: number;
  readonly openBatches: readonly number[];
  /** The target stores that the pages were written to. */
  readonly stores: readonly number[];
  /** Set by a run's last save if no page holds anything of use. */
  readonly isSpent?: boolean;
}

export interface JournalRecord {
  readonly pages?: JournalPages;
  /** Only the lanes that are beyond the position, or ahead of it. */
  readonly lanes: readonly LaneMark[];
  /** As a lane's, for all of them. */
  readonly aheadNs: bigint;
  /** Changes may have landed in no order. The pages then count only for the data that they list as staged. */
  readonly isUnordered?: boolean;
  readonly keepsDeleted?: boolean;
  /** The job's flags that say where new data goes. */
  readonly placement?: { readonly collection?: string; readonly replication?: string; readonly disk?: string };
}

/** For a job that begins at a position at which both trees are known to be equal. */
export const IN_ORDER: JournalRecord = { lanes: [], aheadNs: 0n };

/** For when the position is moved or forgotten: the journal no longer fits it, and its staged data must still be freed. */
export function voided(journal: JournalRecord | undefined): JournalRecord | undefined {
  return journal && { ...journal, lanes: [], isUnordered: true };
}

/** A replay takes a lane back, and the lane then still holds what came later. */
export function withMarks(lanes: readonly LaneMark[], marks: readonly LaneMark[]): LaneMark[] {
  const byName = new Map(lanes.map((mark) => [mark.lane, mark]));
  for (const { lane, journalledNs, aheadNs } of marks)
    byName.set(lane, { lane, journalledNs, aheadNs: later(aheadNs, byName.get(lane)?.aheadNs ?? 0n) });
  return [...byName.values()];
}

/** For lanes whose batches could not be finished: they are at the position, and may hold a part of what followed. */
export function unfinished(lanes: readonly LaneMark[], names: readonly string[]): LaneMark[] {
  return lanes.map((mark) => (names.includes(mark.lane) ? { ...mark, journalledNs: 0n } : mark));
}

export interface LaneStanding {
  readonly lane: string;
  /** The moment of the source that the lane shows. */
  readonly momentNs: bigint;
  /** Set if it also holds something from after that moment: how late that may be. */
  readonly aheadNs: bigint | undefined;
}

/** What the lanes show once the journal is finished. The first stands for every lane that is not named after it. */
export function laneStandings(record: CheckpointRecord, journal: JournalRecord): LaneStanding[] {
  const positionNs = positionOf(record.stores);
  const standing = ({ lane, journalledNs, aheadNs }: LaneMark): LaneStanding => {
    const momentNs = later(positionNs, journalledNs);
    const latestNs = later(aheadNs, journal.aheadNs);
    return { lane, momentNs, aheadNs: latestNs > momentNs ? latestNs : undefined };
  };
  return [{ lane: '', journalledNs: 0n, aheadNs: 0n }, ...journal.lanes].map(standing);
}
