// Turns a log event into the states that it gives to paths in scope.
import type { EntrySketch, LogEvent } from '../log/event.js';
import type { MergedEvent } from '../log/merger.js';
import { isWithin, parentOf, resolveUnder } from '../support/paths.js';
import { createOperation, isWrittenLast, type Operation } from './operation.js';
import type { Membership, Scope } from './scope.js';

export interface ChangeRules {
  readonly keepDeleted: boolean;
  readonly keepRenamed: boolean;
  readonly refreshesPointers: boolean;
  /** Shards write the names of one hard link in no order, so only the source's present is safe. */
  readonly sharesLinks: boolean;
}

/** An event's operations, with the looks at the source that are needed where the log alone is not enough. */
export function plannedOperationsOf({ event, late }: MergedEvent, scope: Scope, rules: ChangeRules): Operation[] {
  const operations = operationsOf(event, scope, rules.keepDeleted, rules.keepRenamed);
  if (rules.refreshesPointers) operations.push(...pointerRefreshesOf(operations));
  for (const operation of operations)
    operation.consultSource ||= late || (rules.sharesLinks && operation.linkId !== '');
  return operations;
}

/** A folder's rename gives two operations, since the log goes on to name everything that was in it. */
export function operationsOf(event: LogEvent, scope: Scope, keepDeleted: boolean, keepRenamed = false): Operation[] {
  const { before, after, timeNs, signatures } = event;
  if (before && dropsBucketAbove(before, after, scope))
    return keepDeleted ? [] : [createOperation('/', { isDirectory: true, removal: 'dropped', timeNs, signatures })];
  const isGone = before !== undefined && before.path !== after?.path;
  const left = locate(isGone ? before : undefined, scope);
  const arrived = locate(after, scope);
  const isMove = !keepRenamed && left.membership === 'inside' && arrived.membership === 'inside' && !after?.isDirectory;
  const operations: Operation[] = [];

  if (after && arrived.membership === 'inside') {
    operations.push(
      createOperation(arrived.path, {
        entry: after.bytes,
        from: isMove ? left.path : undefined,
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
    if (!(isRenamed ? keepRenamed : keepDeleted)) {
      operations.push(
        createOperation(left.path, {
          isDirectory: before.isDirectory,
          linkId: before.linkId,
          removal: isRenamed ? 'renamed' : isDropped ? 'dropped' : 'deleted',
          timeNs,
          signatures,
        }),
      );
    }
  }
  return operations;
}

/**
 * An old filer moves a versioned object's pointer with no event, so the folder that holds it is read again.
 * Having no entry, these wait like removals, which also gives the filer time to move the pointer.
 */
function pointerRefreshesOf(operations: readonly Operation[]): Operation[] {
  return operations
    .filter(({ path, isDirectory }) => !isDirectory && isWrittenLast(parentOf(path)))
    .map(({ path, timeNs, signatures }) =>
      createOperation(parentOf(path), { isDirectory: true, consultSource: true, timeNs, signatures }),
    );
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

/** Some stores log nothing of what a dropped bucket held, the job's root included. */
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
  const holdsNothing = (sourcePath: string): boolean => {
    const path = scope.relative(sourcePath);
    if (path === undefined) return !isWithin(scope.source.path, sourcePath);
    const membership = scope.membership(path, true);
    return membership === 'outside' || membership === 'other shard';
  };
  if (!holdsNothing(folder)) return false;
  return newFolder === folder || (holdsNothing(newFolder) && parentsNotShared(folder, newFolder, scope).length === 0);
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
