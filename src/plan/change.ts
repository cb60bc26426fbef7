// What the write path is asked to do. Paths are relative to both roots, with a leading slash.
import type { Entry } from '../seaweed/generated/filer.js';

/** Holds the checkpoint back until the changes that carry it are done. A lower order is earlier in the log. */
export interface Hold {
  readonly order: number;
}

export interface LoggedRemoval {
  readonly by: 'event';
  /** Only 'deleted' counts against --max-delete. A dropped bucket goes whole, because some stores log nothing else. */
  readonly how: 'deleted' | 'renamed' | 'bucket dropped';
  readonly timeNs: bigint;
}

/** Why an entry may be removed from the target. That the source lacks a path is never enough: it may be lost. */
export type Evidence =
  | LoggedRemoval
  /** --prune asks for it. A file that is no longer `ifStill` stays. */
  | { readonly by: 'prune'; readonly ifStill?: Entry }
  /** A two-way sync has found it in the logs of both sides. */
  | { readonly by: 'verdict' }
  /** The entry that replaces it is past its TTL. */
  | { readonly by: 'ttl' }
  /** This very change made the entry, and the source has lost the path since. */
  | { readonly by: 'undo' };

export interface ChangeDetails {
  readonly isDirectory: boolean;
  /** What found the need for it. A walk's changes give way to the others. */
  readonly origin: 'log' | 'walk' | 'follow-up';
  /** A file's old path, which a logged rename has left. The target's entry is moved from there, so no data travels. */
  readonly movedFrom: string | undefined;
  /** A folder that was there before and after, so that nothing below it needs to wait. */
  readonly isFolderUpdate: boolean;
  /** The path had nothing before. This is only a hint of what the target has. */
  readonly isNew: boolean;
  /** The source's hard link, in hex, or ''. */
  readonly linkId: string;
  /** The file's size, for reports. */
  readonly size: number;
  /** The target's chunks are known to be bad, so none is kept. */
  readonly recopy: boolean;
  /** Of the latest event that the change stands for, if any. */
  readonly timeNs: bigint | undefined;
  readonly signatures: readonly number[];
  /** Of the earliest event that the change stands for. */
  readonly hold: Hold | undefined;
}

/** An entry from the log stays encoded until it is applied. */
type AnyEntry = Uint8Array | Entry;

export type Change = ChangeDetails & { readonly path: string } & (
    | { readonly kind: 'put'; readonly entry: AnyEntry; readonly evidence: undefined }
    | { readonly kind: 'remove'; readonly entry: undefined; readonly evidence: Evidence }
    /** The path gets what the source has by then. `entry` is what it had once. Without evidence, nothing is removed. */
    | { readonly kind: 'refresh'; readonly entry: AnyEntry | undefined; readonly evidence: Evidence | undefined }
  );

export function put(path: string, entry: AnyEntry, details: Partial<ChangeDetails>): Change {
  return create('put', path, entry, undefined, details);
}

export function removal(path: string, evidence: Evidence, details: Partial<ChangeDetails>): Change {
  return create('remove', path, undefined, evidence, details);
}

export function refresh(path: string, details: Partial<ChangeDetails>): Change {
  return create('refresh', path, undefined, undefined, details);
}

/** The same change, for when it may be out of date. */
export function doubted(change: Change): Change {
  return { ...change, kind: 'refresh' };
}

/** What is left of a rename whose new path gets its state from a later change: the removal of one path. */
export function vacating(rename: Change, path: string, how: LoggedRemoval['how'] = 'renamed'): Change {
  const change = removal(path, renameEvidence(rename, how), { ...rename, movedFrom: undefined, size: 0 });
  return rename.kind === 'refresh' ? doubted(change) : change;
}

/** For the old path of a change that has `movedFrom`. */
export function renameEvidence({ timeNs = 0n }: Change, how: LoggedRemoval['how'] = 'renamed'): LoggedRemoval {
  return { by: 'event', how, timeNs };
}

/** Evidence that no event gave counts as a delete. */
export function howRemoved(evidence: Evidence | undefined): LoggedRemoval['how'] | undefined {
  return evidence?.by === 'event' ? evidence.how : evidence && 'deleted';
}

/** About what a change costs in memory while it waits. */
export function weightOf({ entry }: Change): number {
  if (!entry || entry instanceof Uint8Array) return 600 + (entry?.length ?? 0);
  return 1500 + entry.content.length + entry.chunks.length * 500;
}

/** A versioned object's folder points at its latest version, so it is written after the versions. */
export function isWrittenLast(path: string): boolean {
  return path.endsWith('.versions');
}

export function isBackground({ origin }: Change): boolean {
  return origin === 'walk';
}

/** Every change has the same fields in the same order, which keeps the code that reads them fast. */
function create(
  kind: Change['kind'],
  path: string,
  entry: AnyEntry | undefined,
  evidence: Evidence | undefined,
  details: Partial<ChangeDetails>,
): Change {
  return {
    kind,
    path,
    entry,
    evidence,
    isDirectory: details.isDirectory ?? false,
    origin: details.origin ?? 'log',
    movedFrom: details.movedFrom,
    isFolderUpdate: details.isFolderUpdate ?? false,
    isNew: details.isNew ?? false,
    linkId: details.linkId ?? '',
    size: details.size ?? 0,
    recopy: details.recopy ?? false,
    timeNs: details.timeNs,
    signatures: details.signatures ?? [],
    hold: details.hold,
  } as Change;
}
