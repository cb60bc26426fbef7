// Does a store's log still reach back to a position? A purge removes whole days, oldest first, and leaves no record.
import { createdAtNs } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { Filer } from '../seaweed/transport.js';
import { joinPath } from '../support/paths.js';
import { formatTime, NS_PER_SECOND } from '../support/time.js';

export const LOG_FOLDER = '/topics/.system/log';
/** Made for the first log file, and left alone by a purge. */
const SYSTEM_FOLDER = '/topics/.system';

/** What an earlier look at the log found. */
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

export async function checkCoverage(
  filer: Filer,
  sinceNs: bigint,
  earlier: LogState | undefined,
  /** Whether the filer still has, in memory, some event from before the position. */
  remembers: () => Promise<boolean>,
): Promise<Coverage> {
  // In this order, so that a first flush in between is not taken for a purge.
  const system = await filer.lookup(SYSTEM_FOLDER);
  const oldest = system && (await oldestFile(filer));
  const bornNs = system && createdAtNs(system);
  const neverPurged =
    (earlier?.bornNs === undefined || earlier.bornNs === bornNs) &&
    (bornNs === undefined || (oldest !== undefined && createdAtNs(oldest) <= bornNs));
  const state = { bornNs, purgedEmpty: !neverPurged && !oldest };
  if (neverPurged) return { state, gap: undefined };
  // A file's name gives only its minute, and a purged minute's name can come back, so its creation decides.
  if (oldest && createdAtNs(oldest) + precisionNs(oldest) <= sinceNs) return { state, gap: undefined };
  // Without this, every run on a source that is idle since its last purge would compare the trees.
  if (!oldest && earlier?.purgedEmpty && (await remembers())) return { state, gap: undefined };
  const remains = oldest ? `its oldest file is from ${formatTime(createdAtNs(oldest))}` : 'no log file is left';
  return { state, gap: `the source's log was purged and may not reach back to ${formatTime(sinceNs)}: ${remains}` };
}

function precisionNs(entry: Entry): bigint {
  return entry.attributes?.crtimeNs ? 0n : NS_PER_SECOND;
}

async function oldestFile(filer: Filer): Promise<Entry | undefined> {
  // Dates and times sort the same in every store's order. Several filers' files may share the first minute.
  for (const day of (await filer.list(LOG_FOLDER, '', 8)).entries) {
    const { entries: files } = await filer.list(joinPath(LOG_FOLDER, day.name), '', 16);
    if (files.length > 0) return files.reduce((a, b) => (createdAtNs(b) < createdAtNs(a) ? b : a));
  }
  return undefined;
}
