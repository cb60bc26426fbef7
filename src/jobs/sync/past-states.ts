// A walk sees the source's present. Where the target is to show a past moment, a path that has changed since
// gets its state from the first event that changed it, which carries the entry as it was.
import { mendingChange } from '../../compare/mending-change.js';
import { decodeEntry, type EntrySketch } from '../../log/event.js';
import { scanLog } from '../../log/log-scan.js';
import { readSourceTime } from '../../log/log-source.js';
import type { Change } from '../../plan/change.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import { createdAtNs } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { stableHash } from '../../support/hash.js';
import type { Pair } from '../pair.js';

export interface PastSearch {
  readonly asOfNs: bigint;
  readonly directRead: boolean | undefined;
  readonly signal: AbortSignal;
  /** `changedAtNs` is the time of that event. The search waits for a promise. */
  onState(change: Change, changedAtNs: bigint): Promise<void> | void;
  /** The path had a file then, and no event has its entry. */
  onUnknown(path: string): Promise<void>;
  onGap(reason: string): void;
}

/** With more changed paths than this, the log is read again for each part of them. */
const MOST_PATHS = 500_000;

export async function findPastStates(pair: Pair, search: PastSearch): Promise<void> {
  const untilNs = await readSourceTime(pair);
  const parts = [{ index: 0, count: 1 }];
  for (const { index, count } of parts) {
    if (await searchPart(pair, search, untilNs, (path) => (stableHash(path) >>> 0) % count === index)) continue;
    parts.push({ index, count: 2 * count }, { index: index + count, count: 2 * count });
  }
}

/** False if the part has too many paths. */
async function searchPart(
  pair: Pair,
  search: PastSearch,
  untilNs: bigint,
  isInPart: (path: string) => boolean,
): Promise<boolean> {
  const { scope } = pair;
  const { asOfNs: sinceNs, directRead, signal, onState, onUnknown, onGap } = search;
  const seen = new Set<string>();
  const pathOf = (entry: EntrySketch | undefined): string | undefined => {
    const path = entry && scope.relative(entry.path);
    return entry && path !== undefined && isInPart(path) && scope.membership(path, entry.isDirectory) === 'inside'
      ? path
      : undefined;
  };
  const seenLinks = new Set<string>();
  await scanLog(pair, {
    sinceNs,
    untilNs,
    directRead,
    signal,
    onGap,
    keepsOldEntries: true,
    wants: ({ before, after }) => (pathOf(before) ?? pathOf(after)) !== undefined,
    async visit({ before, after, timeNs }) {
      const [left, arrived] = [pathOf(before), pathOf(after)];
      // A link that was written through another name since then no longer shows its old state under this one.
      const isFirst = before && left !== undefined && !seen.has(left) && !seenLinks.has(before.linkId);
      if (!before && after && arrived !== undefined && !seen.has(arrived) && wasFileAt(after, sinceNs))
        await onUnknown(arrived);
      for (const path of [left, arrived]) if (path !== undefined) seen.add(path);
      if (after?.linkId) seenLinks.add(after.linkId);
      const entry = isFirst && decodeEntry(before);
      if (entry && !isFolderMadeAfter(entry, sinceNs))
        await onState(mendingChange(left, entry, undefined, { isNew: false }), timeNs);
      return seen.size > MOST_PATHS;
    },
  });
  return seen.size <= MOST_PATHS;
}

/** A write below a file turns it into a folder that keeps its data, and is logged as a new folder. */
function wasFileAt(created: EntrySketch, timeNs: bigint): boolean {
  const entry = created.isDirectory && decodeEntry(created);
  return entry && sizeOf(entry) > 0 && !isFolderMadeAfter(entry, timeNs);
}

/** The log does not name the folders that a rename makes, so only their creation time shows that they are new. */
export function isFolderMadeAfter(entry: Entry, timeNs: bigint): boolean {
  return entry.isDirectory && createdAtNs(entry) > timeNs;
}
