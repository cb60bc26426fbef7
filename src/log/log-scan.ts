// Looks through a stretch of the log, and applies nothing.
import type { Entry } from '../seaweed/generated/filer.js';
import { toHex } from '../support/bytes.js';
import { relativeIfWithin } from '../support/paths.js';
import type { LogEvent } from './event.js';
import { LogReader, planStreams } from './log-reader.js';
import { type LogSource, readSourceTime } from './log-source.js';

export interface Scan {
  readonly sinceNs: bigint;
  /** Not after the source's present. */
  readonly untilNs: bigint;
  readonly directRead?: boolean;
  readonly signal?: AbortSignal;
  wants(event: LogEvent): boolean;
  /** Gets the wanted events in order. It ends the scan by returning true. */
  visit?(event: LogEvent): boolean | void;
}

export async function scanLog(log: LogSource, scan: Scan): Promise<void> {
  const { sinceNs, untilNs, directRead, wants, visit } = scan;
  const retrier = scan.signal ? log.retrier.withSignal(scan.signal) : log.retrier;
  const options = { ...log, retrier, untilNs, presentNs: untilNs, directRead, wants, onGap: log.reporter.debug };
  const reader = new LogReader(planStreams(log.source), () => ({ sinceNs, isCovered: true }), options);
  await reader.forEach((event) => {
    if (visit?.(event) === true) reader.close();
  });
  retrier.signal.throwIfAborted();
}

/** How a path first changed in the stretch that was scanned. */
export type Touch = 'created' | 'changed';

export interface Subject {
  /** Relative to the root. */
  readonly path: string;
  readonly source?: Entry;
}

/** Which of these paths the source has changed since a moment, by their own name or by another of a hard link. */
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
    if (left !== undefined && paths.has(left)) found.push([left, 'changed']);
    if (arrived !== undefined && paths.has(arrived)) found.push([arrived, 'created']);
    for (const path of links.get(after?.linkId ?? '') ?? []) found.push([path, 'changed']);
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
