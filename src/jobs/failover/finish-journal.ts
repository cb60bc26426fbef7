// Finishes what a job has journalled, with the target alone.
import pLimit from 'p-limit';
import type { TargetContext } from '../../apply/context.js';
import { replay } from '../../apply/replay/replay.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { JournalBatch } from '../../checkpoint/journal/format.js';
import type { JournalRecord } from '../../checkpoint/journal/journal-record.js';
import { frozenNsOf } from '../../checkpoint/keeping.js';
import type { Lease } from '../../checkpoint/lease.js';
import { type CheckpointRecord, type Gap, positionOf } from '../../checkpoint/record.js';
import { decodeFollowUps, encodeFollowUps } from '../../checkpoint/stored-follow-ups.js';
import { FollowUps } from '../../plan/follow-ups.js';
import { resolveUnder } from '../../support/paths.js';
import { Progress } from '../../support/progress.js';
import { LastJournal } from '../last-journal.js';
import { OVERFLOW_REASON } from '../overflow-gap.js';

export interface FinishedJournal {
  /** With the paths that could not be given their state among its `unresolved`. */
  readonly record: CheckpointRecord;
  /** Undefined if an older release ran the job last. */
  readonly journal: JournalRecord | undefined;
  /** How many entries were written, renamed or removed. */
  readonly changes: number;
  /** Frees what is staged and deletes the pages. Call it once `record` and `journal` are saved. It never rejects. */
  cleanUp(): Promise<void>;
}

const LOOKUPS_AT_ONCE = 256;
const LOST =
  "the journal cannot give it its state, as when staged data is lost, so its bucket's last changes are not applied";

/**
 * `checkpoint` has a record, which was read under the lease. With no lease this is a dry run. If the job has gone on
 * under another record since, `isSuperseded` must be set, and nothing is written. Retries by itself.
 */
export async function finishJournal(
  shared: TargetContext,
  checkpoint: Checkpoint,
  lease: Lease | undefined,
  isSuperseded: boolean,
): Promise<FinishedJournal> {
  const context = { ...shared, progress: new Progress() };
  const { progress } = context;
  const record = structuredClone(checkpoint.record as CheckpointRecord);
  const { keeping, shard } = checkpoint;
  const onGap = (reason: string, details: Pick<Gap, 'isOverflow'> = {}): void => {
    if (record.gaps.every((gap) => gap.reason !== reason))
      record.gaps.push({ reason, noticedAtNs: record.savedAtNs, ...details });
  };
  const followUps = new FollowUps({
    onOverflow({ reason }) {
      if (reason !== 'linked name') onGap(OVERFLOW_REASON, { isOverflow: true });
    },
  });
  for (const followUp of decodeFollowUps(record)) followUps.add(followUp);
  const positionNs = positionOf(record.stores);
  const options = {
    settings: { ...checkpoint.journal?.placement, dryRun: !lease },
    keeping: keeping && {
      folder: keeping.folder,
      frozenNs: () => frozenNsOf(keeping, positionNs),
      presentNs: () => positionNs,
    },
    isSharded: shard.count > 1,
    followUps,
    onGap,
    permit: () => lease?.permit(),
  };
  const left = await new LastJournal(context, checkpoint, isSuperseded).finish(context, options);
  if (!isSuperseded) await replay(context, await waitingFolders(context, followUps), options);
  for (const { path, isDirectory } of [...left.lost.values()].flat())
    followUps.add({ reason: 'failure', path, isDirectory, kind: 'lost', message: LOST });

  return {
    record: { ...record, ...encodeFollowUps(followUps, record.missedDeletes?.unlisted ?? 0) },
    journal: left.journal,
    changes: progress.written + progress.renamed + progress.deleted,
    async cleanUp() {
      if (lease) await left.cleanUp(left.staged);
    },
  };
}

/** The log names a renamed folder before its entries, so the old one waits for a later round, which no runner will make. */
async function waitingFolders({ target, retrier }: TargetContext, followUps: FollowUps): Promise<JournalBatch[]> {
  // A failure at the same path is that of a later write, and is not for this older removal to end.
  const due = followUps.dueRemovals().filter(({ path, isDirectory }) => isDirectory && !followUps.get('failure', path));
  const found = await pLimit(LOOKUPS_AT_ONCE).map(due, ({ path }) =>
    retrier.run(`looking at ${path}`, () => target.lookup(resolveUnder(target.root, path))),
  );
  // A file that has taken the folder's place is a client's own.
  const items = due
    .filter((_, index) => found[index]?.isDirectory)
    .map(({ path, evidence: { how, timeNs } }) => ({ path, isDirectory: true, removal: how, timeNs, signatures: [] }));
  return items.length > 0 ? [{ lane: '', journalledNs: 0n, aheadNs: 0n, items }] : [];
}
