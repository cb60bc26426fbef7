// What a change aims at, once the source has had its say. No I/O.
import type { SourceState } from '../../compare/source-view.js';
import type { Change, Evidence } from '../../plan/change.js';
import type { Policy } from '../../plan/policy.js';
import type { Scope } from '../../plan/scope.js';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { sameChunkIds } from '../../seaweed/chunks/layout.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import { RefusalError } from '../tree/target-tree.js';

export type Wanted =
  | { readonly kind: 'entry'; readonly entry: Entry }
  | { readonly kind: 'absent'; readonly evidence: Evidence }
  /** The path stays as it is, and is settled. */
  | { readonly kind: 'unchanged' }
  /** The path stays as it is, and a later event or a follow-up says what it became. */
  | { readonly kind: 'superseded' };

export const UNCHANGED: Wanted = { kind: 'unchanged' };
export const SUPERSEDED: Wanted = { kind: 'superseded' };

/** The source has deleted the file, and its data, before the target got the copy that it is meant to keep. */
export class NeverCopiedError extends UnresolvedError {
  constructor(reason: string) {
    super('vacuumed', `the source deleted it before it was copied, and its data is gone for good: ${reason}`);
  }
}

export class LostSinceRenameError extends UnresolvedError {
  constructor(reason: string) {
    super('vacuumed', `the source has lost it since it was renamed, so its old name stays: ${reason}`);
  }
}

/** What the change says by itself. */
export function wantedBy({ entry, evidence }: Change): Wanted {
  if (entry) return { kind: 'entry', entry: entry instanceof Uint8Array ? Entry.decode(entry) : entry };
  return evidence ? { kind: 'absent', evidence } : SUPERSEDED;
}

export function entryOf(wanted: Wanted): Entry | undefined {
  return wanted.kind === 'entry' ? wanted.entry : undefined;
}

/** What a refresh aims at. The source's lack of a path confirms evidence, and never stands in for it. */
export function wantedByRefresh(change: Change, state: SourceState, scope: Scope, evidence = change.evidence): Wanted {
  const entry = typeof state === 'object' ? state : undefined;
  // A folder's update is not ordered with what lies below the path, so it may write nothing but a folder.
  if (change.isFolderUpdate && !entry?.isDirectory) return SUPERSEDED;
  if (state === 'unknown' && evidence)
    throw new RefusalError('failed', 'a source filer that may still have it cannot be reached, so it is not removed');
  if (!entry) return evidence ? { kind: 'absent', evidence } : SUPERSEDED;
  const isInside = scope.membership(change.path, entry.isDirectory) === 'inside';
  // What was removed is gone, though an entry of the other type has its name. A file must wait for its folder to go.
  const isOtherType = entry.isDirectory !== change.isDirectory && (!isInside || isFolderFollowUp(change));
  if (evidence && isOtherType) return { kind: 'absent', evidence };
  return isInside ? { kind: 'entry', entry } : UNCHANGED;
}

/** Its evidence is about a folder, however long ago the event was. */
export function isFolderFollowUp({ origin, isDirectory }: Change): boolean {
  return origin === 'follow-up' && isDirectory;
}

export interface Setback {
  readonly error: unknown;
  readonly wanted: Entry | undefined;
  /** What the source has at the path now, and whether that is in the job's scope. */
  readonly present: Entry | undefined;
  readonly isInside: boolean;
  readonly failingForMs: number;
  readonly patienceMs: number;
}

/** The new aim, if the source has moved on. Otherwise it throws: the error to have it retried, or an UnresolvedError. */
export function wantedAfter(setback: Setback, { isPast, keepsDeleted }: Policy): Wanted {
  const { error, wanted, present, isInside, failingForMs, patienceMs } = setback;
  if (error instanceof ChunkUnavailableError) {
    const isNeeded = present !== undefined && needsChunk(present, wanted, error.fileId);
    const isLastChance = keepsDeleted && !present;
    if (!error.isFinal(patienceMs) && (isNeeded || isPast || isLastChance)) throw error;
    if (isNeeded) throw new UnresolvedError('lost', error.message);
    if (isLastChance) throw new NeverCopiedError(error.message);
    if (isPast) throw new UnresolvedError('vacuumed', `the data of that moment is no longer there: ${error.message}`);
    return present && isInside ? { kind: 'entry', entry: present } : SUPERSEDED;
  }
  // The target is ahead, as after a crash, and a later event says what the path became.
  if (wanted && !isPast && present?.isDirectory !== wanted.isDirectory) return SUPERSEDED;
  throw error instanceof RefusalError && failingForMs > patienceMs
    ? new UnresolvedError('refused', error.message)
    : error;
}

/** A chunk inside a manifest is not listed, but an equal list needs all that the other does. */
function needsChunk(present: Entry, wanted: Entry | undefined, fileId: string): boolean {
  return (
    present.chunks.some((chunk) => fileIdOf(chunk) === fileId) || sameChunkIds(present.chunks, wanted?.chunks ?? [])
  );
}
