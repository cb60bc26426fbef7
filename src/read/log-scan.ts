// Looks through a stretch of the log, and applies nothing.
import { readSourceTime } from '../job/connect.js';
import type { Origin } from '../job/pair.js';
import type { Store } from '../seaweed/topology.js';
import { toHex } from '../support/bytes.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { LogEvent } from './event.js';
import { LogReader, planStreams } from './log-reader.js';

export interface Scan {
  readonly since: bigint | ((store: Store) => bigint);
  /** Not after the source's present. */
  readonly untilNs: bigint;
  readonly directRead?: boolean;
  readonly signal?: AbortSignal;
  wants(event: LogEvent): boolean;
  /** Gets the wanted events in order. It ends the scan by returning true. */
  visit?(event: LogEvent): boolean | void;
}

export async function scanLog(origin: Origin, scan: Scan): Promise<void> {
  const { source, sourceChunks: chunks, reporter, progress } = origin;
  const { since, untilNs, directRead = true, wants, visit } = scan;
  const retrier = scan.signal ? origin.retrier.withSignal(scan.signal) : origin.retrier;
  const reader = new LogReader(
    planStreams(source),
    (store) => ({ sinceNs: typeof since === 'bigint' ? since : since(store), isCovered: true, logState: undefined }),
    {
      source,
      chunks,
      retrier,
      reporter,
      progress,
      untilNs,
      presentNs: untilNs,
      directRead,
      wants,
      onGap: (reason) => reporter.debug(reason),
    },
  );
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
  origin: Origin,
  sinceNs: bigint,
  subjects: readonly Subject[],
  directRead?: boolean,
): Promise<Map<string, Touch>> {
  const { scope } = origin;
  const touches = new Map<string, Touch>();
  if (subjects.length === 0) return touches;
  const paths = new Set(subjects.map(({ path }) => path));
  const links = new Map<string, string[]>();
  for (const { path, source } of subjects) {
    const linkId = source ? toHex(source.hardLinkId) : '';
    if (linkId !== '') links.set(linkId, [...(links.get(linkId) ?? []), path]);
  }
  const touchesOf = ({ before, after }: LogEvent): [string, Touch][] => {
    const [left, arrived] = [before && scope.relative(before.path), after && scope.relative(after.path)];
    const found: [string, Touch][] = [];
    if (left !== undefined && paths.has(left)) found.push([left, 'changed']);
    if (arrived !== undefined && paths.has(arrived)) found.push([arrived, 'created']);
    for (const path of links.get(after?.linkId ?? '') ?? []) found.push([path, 'changed']);
    return found;
  };
  await scanLog(origin, {
    since: sinceNs,
    untilNs: await readSourceTime(origin),
    directRead,
    wants: (event) => touchesOf(event).length > 0,
    visit(event) {
      for (const [path, touch] of touchesOf(event)) if (!touches.has(path)) touches.set(path, touch);
    },
  });
  return touches;
}
