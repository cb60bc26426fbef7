// Finishes what a job has journalled, with the target alone.
import pLimit from 'p-limit';
import type { TargetContext } from '../../apply/context.js';
import { freeChunks, freeLeftData } from '../../apply/data/free-chunks.js';
import { replay } from '../../apply/replay/replay.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { JournalBatch } from '../../checkpoint/journal/format.js';
import { type JournalRecord, unfinished, voided } from '../../checkpoint/journal/journal-record.js';
import { readLeftJournal } from '../../checkpoint/journal/left-journal.js';
import { frozenNsOf } from '../../checkpoint/keeping.js';
import type { Lease } from '../../checkpoint/lease.js';
import { type CheckpointRecord, positionOf } from '../../checkpoint/record.js';
import { servicesOn } from '../../checkpoint/storage.js';
import { decodeFollowUps, encodeFollowUps } from '../../checkpoint/stored-follow-ups.js';
import { FollowUps, QUOTAS } from '../../plan/follow-ups.js';
import { resolveUnder } from '../../support/paths.js';
import { Progress } from '../../support/progress.js';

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
  const { target, retrier, progress } = context;
  const record = structuredClone(checkpoint.record as CheckpointRecord);
  const { keeping, key, shard } = checkpoint;
  const stored = isSuperseded ? voided(checkpoint.journal) : checkpoint.journal;
  const left = await retrier.run('reading the journal', () =>
    readLeftJournal(servicesOn(target).values, key, stored, target.signatures),
  );

  const reason = `more than ${QUOTAS.failure} files are unresolved, and not all are listed`;
  const followUps = new FollowUps({
    onOverflow({ reason: kind }) {
      if (kind !== 'linked name' && !record.gaps.some((gap) => gap.reason === reason))
        record.gaps.push({ reason, noticedAtNs: record.savedAtNs, isOverflow: true });
    },
  });
  for (const followUp of decodeFollowUps(record)) followUps.add(followUp);
  const positionNs = positionOf(record.stores);
  const options = {
    settings: { ...stored?.placement, dryRun: !lease },
    keeping: keeping && {
      folder: keeping.folder,
      frozenNs: () => frozenNsOf(keeping, positionNs),
      presentNs: () => positionNs,
    },
    isSharded: shard.count > 1,
    followUps,
    permit: () => lease?.permit(),
  };
  const { lost, unused } = await replay(context, left.batches, options);
  if (!isSuperseded) await replay(context, await waitingFolders(context, followUps), options);
  for (const { path, isDirectory } of [...lost.values()].flat())
    followUps.add({ reason: 'failure', path, isDirectory, kind: 'lost', message: LOST });

  return {
    record: { ...record, ...encodeFollowUps(followUps, record.missedDeletes?.unlisted ?? 0) },
    journal: left.journal && { ...left.journal, lanes: unfinished(left.journal.lanes, [...lost.keys()]) },
    changes: progress.written + progress.renamed + progress.deleted,
    async cleanUp() {
      if (lease) await Promise.all([freeChunks(context, unused), freeLeftData(context, left.staged), left.drop()]);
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
