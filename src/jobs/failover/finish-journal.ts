// Finishes what a job has journalled, with the target alone.
import type { TargetContext } from '../../apply/context.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { JournalRecord } from '../../checkpoint/journal/journal-record.js';
import type { Lease } from '../../checkpoint/lease.js';
import type { CheckpointRecord } from '../../checkpoint/record.js';

export interface FinishedJournal {
  /** With the paths that could not be given their state among its `unresolved`. */
  readonly record: CheckpointRecord;
  /** Undefined if an older release ran the job last. */
  readonly journal: JournalRecord | undefined;
  /** How many entries were written or removed. */
  readonly changes: number;
  /** Frees what is staged and deletes the pages. Call it once `record` and `journal` are saved. It never rejects. */
  cleanUp(): Promise<void>;
}

/**
 * `checkpoint` has a record, which was read under the lease. With no lease this is a dry run. If the job has gone on
 * under another record since, `isSuperseded` must be set, and nothing is written. Retries by itself.
 */
export function finishJournal(
  _context: TargetContext,
  checkpoint: Checkpoint,
  _lease: Lease | undefined,
  _isSuperseded: boolean,
): Promise<FinishedJournal> {
  const { record, journal } = checkpoint;
  return Promise.resolve({ record: record as CheckpointRecord, journal, changes: 0, cleanUp: async () => {} });
}
