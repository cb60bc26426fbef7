// Searches a stretch of the log without applying it.
import type { Entry } from '../seaweed/generated/filer.js';
import { toHex } from '../support/bytes.js';
import { isWithin, relativeIfWithin, resolveUnder } from '../support/paths.js';
import type { LogEvent } from './event.js';
import { LogReader, planStreams } from './log-reader.js';
import { type LogSource, readSourceTime } from './log-source.js';

export interface Scan {
  readonly sinceNs: bigint;
  /** Must not be after the source's present. */
  readonly untilNs: bigint;
  readonly directRead?: boolean;
  readonly signal?: AbortSignal;
  wants(event: LogEvent): boolean;
  /** Receives the wanted events in order. Returning true ends the scan. */
  visit?(event: LogEvent): Promise<boolean> | boolean | void;
  /** Events keep the old entry of an update or a rename too. */
  readonly keepsOldEntries?: boolean;
  /** If unset, events missing from the log are ignored. */
  onGap?(reason: string): void;
}

export async function scanLog(log: LogSource, scan: Scan): Promise<void> {
  const { sinceNs, untilNs, directRead, wants, visit, keepsOldEntries, onGap } = scan;
  const retrier = scan.signal ? log.retrier.withSignal(scan.signal) : log.retrier;
  const options = {
    ...log,
    retrier,
    untilNs,
    presentNs: untilNs,
    directRead,
    wants,
    keepsOldEntries,
    onGap: onGap ?? log.reporter.debug,
  };
  const reader = new LogReader(planStreams(log.source), () => ({ sinceNs, isCovered: !onGap }), options);
  reader.merger.waitsForAll = true;
  await reader.forEach((event) => {
    const closeIf = (isEnded: boolean | void): void => void (isEnded === true && reader.close());
    const answer = visit?.(event);
    return answer instanceof Promise ? answer.then(closeIf) : closeIf(answer);
  });
  retrier.signal.throwIfAborted();
}

/** Whether the stretch has a wanted event. ReadAttempt stops at the first. */
export async function logHasEvent(log: LogSource, scan: Omit<Scan, 'visit'>): Promise<boolean> {
  let isFound = false;
  await scanLog(log, { ...scan, visit: () => (isFound = true) });
  return isFound;
}

/** How a path first changed in the stretch that was scanned. */
export type Touch = 'by its name' | 'through a link';

export interface Subject {
  /** Relative to the root. */
  readonly path: string;
  readonly source?: Entry;
}

/** Which of these paths the source has changed since a moment, directly or through another name of a hard link. */
export async function touchedSince(
  log: LogSource,
  sinceNs: bigint,
  subjects: readonly Subject[],
  directRead?: boolean,
): Promise<Map<string, Touch>> {
  const { root } = log.source;
  const touches = new Map<string, Touch>();
  if (subjects.length === 0) return touches;
  const paths = new Set(subjects.map(({ path }) => path));
  const links = new Map<string, string[]>();
  for (const { path, source } of subjects) {
    const linkId = source ? toHex(source.hardLinkId) : '';
    if (linkId !== '') links.set(linkId, [...(links.get(linkId) ?? []), path]);
  }
  const touchesOf = ({ before, after }: LogEvent): [string, Touch][] => {
    const [left, arrived] = [
      before && relativeIfWithin(root, before.path),
      after && relativeIfWithin(root, after.path),
    ];
    const found: [string, Touch][] = [];
    if (left !== undefined && paths.has(left)) found.push([left, 'by its name']);
    if (arrived !== undefined && paths.has(arrived)) found.push([arrived, 'by its name']);
    for (const path of links.get(after?.linkId ?? '') ?? []) found.push([path, 'through a link']);
    // Some stores log a bucket's removal, but not the removal of its contents.
    if (before?.isDirectory && !after && log.source.isBucket(before.path))
      for (const path of paths) if (isWithin(resolveUnder(root, path), before.path)) found.push([path, 'by its name']);
    return found;
  };
  await scanLog(log, {
    sinceNs,
    untilNs: await readSourceTime(log),
    directRead,
    wants: (event) => touchesOf(event).length > 0,
    visit(event) {
      for (const [path, touch] of touchesOf(event)) if (!touches.has(path)) touches.set(path, touch);
    },
  });
  return touches;
}
