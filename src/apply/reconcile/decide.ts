// The steps that take a path, and the old path of its rename, from what the target has to what is wanted. No I/O.
import { copyFinder } from '../../compare/chunk-copies.js';
import { type Change, type Evidence, howRemoved, renameEvidence } from '../../plan/change.js';
import type { Policy } from '../../plan/policy.js';
import { fileIdOf, sourceFileIdOf } from '../../seaweed/chunks/file-id.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { sameBytes } from '../../support/bytes.js';
import { parentOf } from '../../support/paths.js';
import { isFolderFollowUp, type Wanted } from './goal.js';
import type { MissingChunks } from './missing-chunks.js';

export interface Found {
  readonly path: string;
  readonly entry: Entry;
  readonly missingChunks: MissingChunks;
}

export interface Observed {
  readonly atPath: Found | undefined;
  /** Unset too if the entry there is a later change of the target's own. */
  readonly atOldPath: Found | undefined;
  /** An entry of another name, which the target's store takes for this one. */
  readonly collision?: Entry | undefined;
  /** Where changes flow both ways: the target's state of the path is the later change. */
  readonly isTargetNewer?: boolean;
  readonly isMoveRefused?: boolean;
}

export interface RemoveStep {
  readonly kind: 'remove';
  /** Only this very entry is removed. */
  readonly found: Found;
  readonly evidence: Evidence;
  readonly keepData: boolean;
}

export type Step =
  | RemoveStep
  /** A read-only rule stops a write, but not the removal that would make way for it. */
  | { readonly kind: 'require writable' }
  /** Always the last step: what is left to do is decided anew from how the move ended. */
  | { readonly kind: 'move'; readonly found: Found; readonly entry: Entry }
  /** See `decideWrite`. */
  | { readonly kind: 'write'; readonly entry: Entry };

/**
 * The old name of a rename goes last, so that it stays if the new one cannot be made. There are two exceptions. A
 * rename that was cut short has left both names with the same chunks, and the old one must let go of them before
 * anything frees them. And a store that takes both names for one has no room for the new name while the old one is there.
 */
export function decide(change: Change, wanted: Wanted, seen: Observed, policy: Policy): Step[] | 'name collision' {
  const { atPath, atOldPath, collision } = seen;
  const entry = wanted.kind === 'entry' && !seen.isTargetNewer ? wanted.entry : undefined;
  const evidence = wanted.kind === 'absent' && !seen.isTargetNewer ? wanted.evidence : undefined;
  const steps: Step[] = entry ? [{ kind: 'write', entry }] : grantRemoval(change, atPath, evidence, policy);
  if (!atOldPath) return entry && collision ? 'name collision' : steps;

  const vacate = (keepData = false): Step[] =>
    grantRemoval(change, atOldPath, renameEvidence(change), policy, keepData);
  if (entry && collision) {
    const isOwnOldName = parentOf(atOldPath.path) === parentOf(change.path) && sameVersion(collision, atOldPath.entry);
    const removal = isOwnOldName && !collision.isDirectory ? vacate() : [];
    return removal.length > 0 ? [{ kind: 'require writable' }, ...removal, ...steps] : 'name collision';
  }
  if (atPath && !atOldPath.entry.isDirectory && sharesData(atOldPath.entry, atPath.entry))
    return [...vacate(true), ...steps];
  if (entry && !seen.isMoveRefused && mayMove(entry, atOldPath.entry, atPath) && mayShareData(entry, atOldPath.entry))
    return [{ kind: 'move', found: atOldPath, entry }];
  return [...steps, ...vacate()];
}

/** For a renamed file that cannot be written: its older copy follows the rename, or a new file would replace it. */
export function decideRescue(
  entry: Entry,
  { atPath, atOldPath, collision, isTargetNewer }: Observed,
): Step | undefined {
  if (!atOldPath || collision || isTargetNewer || (atPath && sharesData(atOldPath.entry, atPath.entry)))
    return undefined;
  return mayMove(entry, atOldPath.entry, atPath) ? { kind: 'move', found: atOldPath, entry } : undefined;
}

/** The one place where an entry is given up with nothing in its stead. Without evidence, none is. */
function grantRemoval(
  change: Change,
  found: Found | undefined,
  evidence: Evidence | undefined,
  policy: Policy,
  sharesData = false,
): RemoveStep[] {
  if (!found || !evidence) return [];
  const { isDirectory } = found.entry;
  if (evidence.by === 'event') {
    // The evidence may have been stored by a run that had other flags.
    if (policy.keepsDeleted && howRemoved(evidence) !== 'renamed') return [];
    // A file that has taken the folder's place is a client's own, and no event has removed it.
    if (isFolderFollowUp(change) && !isDirectory) return [];
  }
  if (evidence.by === 'prune' && evidence.ifStill && !isDirectory && !sameVersion(found.entry, evidence.ifStill))
    return [];
  return [{ kind: 'remove', found, evidence, keepData: sharesData || found.missingChunks.size > 0 }];
}

function mayMove(wanted: Entry, moving: Entry, replaced: Found | undefined): boolean {
  const entries = [wanted, moving, replaced?.entry];
  // A filer's rename deletes both paths from the remote storage, which the source may mount too.
  if (entries.some((entry) => entry?.isDirectory || entry?.remoteEntry)) return false;
  if (!isVersionOf(wanted, moving)) return false;
  if (!replaced) return true;
  // The move would free chunk ids that belong to other files.
  if (replaced.missingChunks.size > 0) return false;
  return wanted.chunks.length === 0 || !wanted.chunks.every(copyFinder(replaced.entry.chunks));
}

/** In a replay, or after a gap, the old path may have another file, whose data must never show under the new name. */
function isVersionOf(wanted: Entry, stored: Entry): boolean {
  if (wanted.chunks.some(copyFinder(stored.chunks))) return true;
  const [a, b] = [wanted.attributes, stored.attributes];
  // An overwrite and a rename keep a file's creation time and inode, and a copy gets both.
  if (!a || !b || a.crtime !== b.crtime) return false;
  if (a.crtimeNs > 0 && b.crtimeNs > 0) return a.crtimeNs === b.crtimeNs;
  return !a.inode || !b.inode || a.inode === b.inode;
}

/** Without that a move gains nothing, and is a risk: two files may well be made in one second. */
function mayShareData(wanted: Entry, stored: Entry): boolean {
  if (wanted.chunks.some(copyFinder(stored.chunks))) return true;
  if (wanted.chunks.length === 0 || stored.chunks.length === 0)
    return wanted.chunks.length === stored.chunks.length && sameBytes(wanted.content, stored.content);
  // A manifest, a conversion or another tool's copy does not name the source's chunks.
  const isOpaque = (chunk: FileChunk): boolean => chunk.isChunkManifest || !sourceFileIdOf(chunk).includes(',');
  if (!stored.chunks.some(isOpaque) && !hasManifest(wanted)) return false;
  // A file with a manifest on both sides is too large to copy again because it has grown.
  return (hasManifest(wanted) && hasManifest(stored)) || mayHaveSameBytes(wanted, stored);
}

function hasManifest({ chunks }: Entry): boolean {
  return chunks.some(({ isChunkManifest }) => isChunkManifest);
}

function mayHaveSameBytes(a: Entry, b: Entry): boolean {
  const [first, second] = [a.attributes?.md5, b.attributes?.md5];
  return sizeOf(a) === sizeOf(b) && (!first?.length || !second?.length || sameBytes(first, second));
}

function sharesData(a: Entry, b: Entry): boolean {
  if (isLinked(a) || isLinked(b)) return false;
  const ids = new Set(a.chunks.map(fileIdOf));
  return b.chunks.some((chunk) => ids.has(fileIdOf(chunk)));
}
