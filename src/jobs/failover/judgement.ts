// Which moment of the source a copy shows, and why it may be no state of the source at all. No I/O.
import { haveSameRoots } from '../../checkpoint/fence.js';
import { type JournalRecord, type LaneStanding, laneStandings } from '../../checkpoint/journal/journal-record.js';
import { bucketsFolderOf, type CheckpointRecord, openGapsOf, positionOf } from '../../checkpoint/record.js';
import type { RepairNote } from '../../checkpoint/repair-notes.js';
import { hasRecord, haveSameSource, isSuperseded, type RecordedJob } from '../../checkpoint/succession.js';
import { missedDeleteFiles, unresolvedFiles } from '../../checkpoint/unresolved.js';
import { TREE_LANE } from '../../plan/scope.js';
import { isWithin, resolveUnder } from '../../support/paths.js';
import { earlier, formatTime, later } from '../../support/time.js';

/** What one shard of a job has saved. */
export interface JobFacts extends RecordedJob {
  readonly journal: JournalRecord | undefined;
}

export type DoubtKind =
  | 'no checkpoint'
  | 'first copy'
  | 'comparison'
  | 'gap'
  | 'unresolved'
  | 'missed delete'
  | 'unread log'
  | 'unchecked'
  | 'ttl'
  | 'unordered'
  | 'keeps deleted'
  | 'ahead'
  | 'repair'
  | 'missing shard'
  | 'shards apart';

export interface Doubt {
  readonly kind: DoubtKind;
  /** On the target. The doubt is about this path and what is below it. */
  readonly path: string;
  readonly reason: string;
}

export interface LaneMoment extends LaneStanding {
  /** On the target. */
  readonly path: string;
}

export interface Verdict {
  /** The job has since gone on under another shard count, or from another source. It then has no moment or doubts. */
  readonly isSuperseded: boolean;
  /** What every lane shows that `lanes` does not name. Undefined before the first copy is done. */
  readonly momentNs: bigint | undefined;
  readonly lanes: readonly LaneMoment[];
  readonly doubts: readonly Doubt[];
}

export const ADDED_TTL = 'copies were given a TTL that their originals lack, and may have expired';

type Started = JobFacts & { readonly record: CheckpointRecord };

/** `all` has `job`, and every other record of the same roots. */
export function judge(job: JobFacts, all: readonly JobFacts[], repairs: readonly RepairNote[]): Verdict {
  const none = { isSuperseded: false, momentNs: undefined, lanes: [], doubts: [] };
  if (isSuperseded(job, all)) return { ...none, isSuperseded: true };
  const path = job.targetRoot;
  if (!hasRecord(job))
    return { ...none, doubts: [{ kind: 'no checkpoint', path, reason: 'the checkpoint was reset, or is damaged' }] };
  if (!job.record.firstCopyDone)
    return { ...none, doubts: [{ kind: 'first copy', path, reason: 'the first copy is not done' }] };
  const standings = standingsOf(job).map((each) => ({ ...each, path: resolveUnder(path, each.lane || TREE_LANE) }));
  const { momentNs } = standings[0] as LaneMoment;
  const split = all.filter(hasRecord).filter((other) => isOfSplit(other, job) && !isSuperseded(other, all));
  return {
    isSuperseded: false,
    momentNs,
    lanes: standings.filter(({ lane }) => lane !== ''),
    doubts: [
      ...recordDoubts(job, standings.map((each) => each.momentNs).reduce(later)),
      ...orderDoubts(job, standings),
      ...repairDoubts(job, momentNs, repairs),
      // Said once for the whole split.
      ...(split.every(({ shard }) => shard.index >= job.shard.index) ? splitDoubts(job, split) : []),
    ],
  };
}

function isOfSplit(other: Started, job: Started): boolean {
  return haveSameRoots(other, job) && other.shard.count === job.shard.count && haveSameSource(other, job);
}

/** The first stands for every lane that is not named after it. A job with no bucket below its root has only one. */
function standingsOf({ record, journal, sourceRoot }: Started): LaneStanding[] {
  const standings = laneStandings(record, journal ?? { lanes: [], aheadNs: 0n });
  return isWithin(bucketsFolderOf(record), sourceRoot) ? standings : [{ ...treeOf(standings), lane: TREE_LANE }];
}

function treeOf(standings: readonly LaneStanding[]): LaneStanding {
  return standings.find(({ lane }) => lane === TREE_LANE) ?? (standings[0] as LaneStanding);
}

function recordDoubts({ record, targetRoot: path }: Started, latestNs: bigint): Doubt[] {
  // The source's death may itself be a gap, which lies after all that the copy has.
  const passed = openGapsOf(record, latestNs).filter(({ wholeUntilNs = -1n }) => wholeUntilNs < latestNs);
  const doubts: Doubt[] = passed.map(({ reason }) => ({ kind: 'gap', path, reason }));
  if (record.walk) doubts.push({ kind: 'comparison', path, reason: 'a comparison of the trees was under way' });
  if (record.unchecked)
    doubts.push({
      kind: 'unchecked',
      path,
      reason: `${record.unchecked.reason}, and no \`repair\` has found the trees equal since`,
    });
  if (record.addedTtlAtNs !== undefined) doubts.push({ kind: 'ttl', path, reason: ADDED_TTL });
  for (const { filers, rereadFromNs } of record.stores) {
    if (rereadFromNs === undefined) continue;
    const reason = `a filer joined source filer ${filers[0]} at ${formatTime(rereadFromNs)}, and its log was not read from there`;
    doubts.push({ kind: 'unread log', path, reason });
  }
  return [
    ...doubts,
    ...unresolvedFiles(record.unresolved, path).map((file): Doubt => ({ ...file, kind: 'unresolved' })),
    ...missedDeleteFiles(record.missedDeletes, path).map((file): Doubt => ({ ...file, kind: 'missed delete' })),
  ];
}

function orderDoubts({ journal, targetRoot: path }: Started, standings: readonly LaneMoment[]): Doubt[] {
  if (!journal) {
    const reason = 'an older release or a two-way sync ran the job last, and those apply changes in no order';
    return [{ kind: 'unordered', path, reason }];
  }
  const doubts: Doubt[] = [];
  if (journal.isUnordered) {
    const reason =
      'the job ran with --unordered, was given another position, or was repaired before its journal was finished';
    doubts.push({ kind: 'unordered', path, reason });
  }
  if (journal.keepsDeleted)
    doubts.push({ kind: 'keeps deleted', path, reason: 'with --keep-deleted the copy has what the source deleted' });
  for (const [index, { path: lanePath, aheadNs }] of standings.entries()) {
    if (aheadNs === undefined || (index > 0 && aheadNs === standings[0]?.aheadNs)) continue;
    const reason = `it may also hold changes from as late as ${formatTime(aheadNs)}`;
    doubts.push({ kind: 'ahead', path: lanePath, reason });
  }
  return doubts;
}

function repairDoubts({ targetRoot }: Started, momentNs: bigint, repairs: readonly RepairNote[]): Doubt[] {
  const latest = new Map<string, bigint>();
  for (const { targetRoot: root, untilNs } of repairs) {
    const path = isWithin(root, targetRoot) ? root : isWithin(targetRoot, root) ? targetRoot : undefined;
    if (path !== undefined && untilNs > momentNs) latest.set(path, later(untilNs, latest.get(path) ?? 0n));
  }
  return [...latest].map(([path, untilNs]) => ({
    kind: 'repair',
    path,
    reason: `a repair wrote what the source had as late as ${formatTime(untilNs)}`,
  }));
}

function splitDoubts({ shard: { count }, record, sourceRoot, targetRoot: path }: Started, split: Started[]): Doubt[] {
  const missing = Array.from({ length: count }, (_, index) => index).filter((index) =>
    split.every(({ shard }) => shard.index !== index),
  );
  if (missing.length > 0)
    return missing.map((index) => ({ kind: 'missing shard', path, reason: `shard ${index}/${count} has not run` }));
  // Shards split by the first name below the root, so here each bucket is in one shard.
  if (count === 1 || sourceRoot === bucketsFolderOf(record)) return [];
  const spans = split.map(quietSpanOf);
  const lastEventNs = spans.map(({ fromNs }) => fromNs).reduce(later);
  const slowestNs = spans.map(({ toNs }) => toNs).reduce(earlier);
  if (lastEventNs <= slowestNs) return [];
  const reason = `its shards stopped at different moments: one at ${formatTime(slowestNs)}, and another has a change from ${formatTime(lastEventNs)}`;
  return [{ kind: 'shards apart', path, reason }];
}

/** The shard's part of the tree lane is what the source had at any time in this span. */
function quietSpanOf(job: Started): { fromNs: bigint; toNs: bigint } {
  const { stores } = job.record;
  const toNs = treeOf(standingsOf(job)).momentNs;
  // The journal does not say when the last of its events was.
  if (toNs > positionOf(stores)) return { fromNs: toNs, toNs };
  return { fromNs: stores.map(({ lastEventNs }) => lastEventNs).reduce(later), toNs };
}
