// Turns a log event into the states that it gives to paths in scope.
import type { EntrySketch, LogEvent } from '../log/event.js';
import { isWithin, parentOf, resolveUnder } from '../support/paths.js';
import { type Change, type LoggedRemoval, put, removal } from './change.js';
import type { Policy } from './policy.js';
import type { Membership, Scope } from './scope.js';

/** A folder's rename gives two changes, since the log goes on to name everything that was in it. */
export function changesOf(event: LogEvent, scope: Scope, policy: Policy): Change[] {
  const { keepsDeleted, keepsRenamed, isOrdered } = policy;
  const { before, after, timeNs, signatures } = event;
  const logged = (path: string, how: LoggedRemoval['how'], { isDirectory, linkId }: EntrySketch): Change =>
    removal(path, { by: 'event', how, timeNs }, { isDirectory, linkId, timeNs, signatures });
  if (before && dropsBucketAbove(before, after, scope))
    return keepsDeleted ? [] : [logged('/', 'bucket dropped', before)];
  const isGone = before !== undefined && before.path !== after?.path;
  const left = locate(isGone ? before : undefined, scope);
  const arrived = locate(after, scope);
  const staysInside = left.membership === 'inside' && arrived.membership === 'inside';
  // No change may tie two lanes together, because either may be far behind the other.
  const leavesLane = staysInside && isOrdered && scope.laneOf(left.path) !== scope.laneOf(arrived.path);
  const isMove = staysInside && !leavesLane && !keepsRenamed && !after?.isDirectory;
  const changes: Change[] = [];

  if (after && arrived.membership === 'inside') {
    changes.push(
      put(arrived.path, after.bytes, {
        movedFrom: isMove ? left.path : undefined,
        isDirectory: after.isDirectory,
        isFolderUpdate: after.isDirectory && !isGone && before?.isDirectory === true,
        isNew: !before,
        linkId: after.linkId || before?.linkId,
        size: after.size,
        timeNs,
        signatures,
      }),
    );
  }
  if (before && !isMove && (left.membership === 'inside' || left.membership === 'passage')) {
    const isRenamed = arrived.membership !== 'outside';
    const isDropped = !after && before.isDirectory && scope.isSourceBucket(left.path);
    if (!(isRenamed ? keepsRenamed : keepsDeleted))
      changes.push(logged(left.path, isRenamed ? 'renamed' : isDropped ? 'bucket dropped' : 'deleted', before));
  }
  return changes;
}

export function touchesScope({ before, after }: LogEvent, scope: Scope): boolean {
  if (locate(after, scope).membership === 'inside') return true;
  const { membership } = locate(before?.path === after?.path ? undefined : before, scope);
  return membership === 'inside' || membership === 'passage';
}

export function removesRoot({ before, after }: LogEvent, scope: Scope): boolean {
  if (!before || after?.path === before.path) return false;
  return before.path === scope.source.path || dropsBucketAbove(before, after, scope);
}

/** Some stores log nothing of what was in a dropped bucket, the job's root included. */
function dropsBucketAbove(before: EntrySketch, after: EntrySketch | undefined, { source }: Scope): boolean {
  if (after || !before.isDirectory || before.path === source.path) return false;
  return parentOf(before.path) === source.bucketsFolder && isWithin(source.path, before.path);
}

/** The folders that a rename may have made on its way, which no event names. The deepest first. */
export function possibleNewParents({ before, after }: LogEvent, scope: Scope): string[] {
  return before && after && before.path !== after.path ? parentsNotShared(before.path, after.path, scope) : [];
}

/** Whether nothing that happens in one folder, or goes from it to another, can concern the job. */
export function isBeyondScope(folder: string, newFolder: string, scope: Scope): boolean {
  const isOutOfScope = (sourcePath: string): boolean => {
    const path = scope.relative(sourcePath);
    if (path === undefined) return !isWithin(scope.source.path, sourcePath);
    const membership = scope.membership(path, true);
    return membership === 'outside' || membership === 'other shard';
  };
  if (!isOutOfScope(folder)) return false;
  return newFolder === folder || (isOutOfScope(newFolder) && parentsNotShared(folder, newFolder, scope).length === 0);
}

/** The folders in scope that are above `newPath`, and not at or above `oldPath`. */
function parentsNotShared(oldPath: string, newPath: string, scope: Scope): string[] {
  const path = scope.relative(newPath);
  const parents: string[] = [];
  for (let folder = path ?? '/'; folder !== '/';) {
    folder = parentOf(folder);
    if (isWithin(oldPath, resolveUnder(scope.source.path, folder))) break;
    if (scope.membership(folder, true) === 'inside') parents.push(folder);
  }
  return parents;
}

const NOWHERE = { path: '', membership: 'outside' } as const;

function locate(entry: EntrySketch | undefined, scope: Scope): { path: string; membership: Membership } {
  const path = entry && scope.relative(entry.path);
  return entry && path !== undefined ? { path, membership: scope.membership(path, entry.isDirectory) } : NOWHERE;
}
