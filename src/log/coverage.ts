// Checks whether a store's log still reaches back to a position.
//
// A purge removes whole days, oldest first, and leaves no record. But it spares the folder that was made for the first
// log file, so the log was never purged if its oldest file is as old as that folder. After a purge, the log is known to
// be complete only from the creation of its oldest file.
import { createdAtNs } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { Filer } from '../seaweed/transport.js';
import { joinPath } from '../support/paths.js';
import { compareNs, formatTime, later, msToNs, NS_PER_SECOND } from '../support/time.js';
import { LOG_FOLDER } from '../seaweed/log-folder.js';

/** Created for the first log file, and spared by a purge. */
const SYSTEM_FOLDER = '/topics/.system';
/** How far past midnight a filer's last file of a day can reach, while another filer has begun the next day. */
const PAST_MIDNIGHT_NS = 120n * NS_PER_SECOND;

interface LogFile {
  readonly entry: Entry;
  readonly day: string;
  readonly madeAtNs: bigint;
}

/** What the last check found. The checkpoint keeps this for the next run. */
export interface LogState {
  /** When the first log file ever was written; undefined if none was yet. */
  readonly bornNs: bigint | undefined;
  /** Files were written, and all were purged. */
  readonly purgedEmpty: boolean;
}

export interface Coverage {
  readonly state: LogState;
  /** Why events after the position may be missing. */
  readonly gap: string | undefined;
}

export interface CoverageQuestion {
  readonly sinceNs: bigint;
  readonly earlier: LogState | undefined;
  /** Several filers write their files into this log. */
  readonly isShared: boolean;
  /** Whether the filer still has in memory an event from before the position. */
  remembers(): Promise<boolean>;
}

export async function checkCoverage(
  filer: Pick<Filer, 'lookup' | 'list'>,
  { sinceNs, earlier, isShared, remembers }: CoverageQuestion,
): Promise<Coverage> {
  // The folder is read first, so that a first flush between the two reads is not mistaken for a purge.
  const system = await filer.lookup(SYSTEM_FOLDER);
  const oldest = system && (await oldestFile(filer));
  const bornNs = system && folderMadeAtNs(system);
  const neverPurged =
    (earlier?.bornNs === undefined || (bornNs !== undefined && compareAsKnown(earlier.bornNs, bornNs) === 0)) &&
    (bornNs === undefined || (oldest !== undefined && compareAsKnown(oldest.madeAtNs, bornNs) <= 0));
  const state = { bornNs, purgedEmpty: !neverPurged && !oldest };
  if (neverPurged || (oldest && completeAfterNs(oldest, isShared) <= sinceNs)) return { state, gap: undefined };
  // Without this case, every run on a source that has been idle since its last purge would compare the trees.
  if (!oldest && earlier?.purgedEmpty && (await remembers())) return { state, gap: undefined };
  const remains = oldest ? `its oldest file is from ${formatTime(createdAtNs(oldest.entry))}` : 'no log file is left';
  return { state, gap: `the source's log was purged and may not reach back to ${formatTime(sinceNs)}: ${remains}` };
}

/** The time after which the log is complete, given its oldest file: no purged file had a later event. */
function completeAfterNs({ entry, day }: LogFile, isShared: boolean): bigint {
  // The creation time decides, because a file's name has only its minute, and a purged name can be used again.
  const createdByNs = createdAtNs(entry) + (entry.attributes?.crtimeNs ? 0n : NS_PER_SECOND);
  return isShared ? later(createdByNs, msToNs(Date.parse(day) || 0) + PAST_MIDNIGHT_NS) : createdByNs;
}

/** A filer keeps creation times in seconds. From 4.20 on, the mtime adds the nanoseconds if it has not changed. */
function folderMadeAtNs(folder: Entry): bigint {
  const { mtime = 0, mtimeNs = 0 } = folder.attributes ?? {};
  return refined(createdAtNs(folder), BigInt(mtime) * NS_PER_SECOND + BigInt(mtimeNs));
}

/** A log file's first chunk is stamped before its folders are created, and has nanoseconds. */
function fileMadeAtNs(file: Entry): bigint {
  return refined(createdAtNs(file), file.chunks.find(({ offset }) => offset === 0)?.modifiedTsNs ?? 0n);
}

function refined(timeNs: bigint, finerNs: bigint): bigint {
  return timeNs === wholeSeconds(finerNs) ? finerNs : timeNs;
}

/** Compares by seconds alone if either time has no fraction. */
function compareAsKnown(a: bigint, b: bigint): number {
  const isCoarse = a === wholeSeconds(a) || b === wholeSeconds(b);
  return isCoarse ? compareNs(wholeSeconds(a), wholeSeconds(b)) : compareNs(a, b);
}

function wholeSeconds(timeNs: bigint): bigint {
  return timeNs - (timeNs % NS_PER_SECOND);
}

async function oldestFile(filer: Pick<Filer, 'list'>): Promise<LogFile | undefined> {
  // Dates and times sort the same in every store's order. Several filers' files may share the first minute.
  for (const { name: day } of (await filer.list(LOG_FOLDER, '', 8)).entries) {
    const { entries } = await filer.list(joinPath(LOG_FOLDER, day), '', 16);
    const files = entries.map((entry) => ({ entry, day, madeAtNs: fileMadeAtNs(entry) }));
    if (files.length > 0) return files.reduce((a, b) => (b.madeAtNs < a.madeAtNs ? b : a));
  }
  return undefined;
}
