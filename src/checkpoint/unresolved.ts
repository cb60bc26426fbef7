// How follow-ups are named to the operator.
import type { Failure, FollowUpHooks, FollowUps } from '../plan/follow-ups.js';
import type { Scope } from '../plan/scope.js';
import type { UnresolvedKind } from '../support/errors.js';
import { resolveUnder } from '../support/paths.js';
import type { Progress } from '../support/progress.js';
import type { Reporter } from '../support/reporter.js';
import type { MissedDeletesRecord, UnresolvedPath } from './record.js';

export interface UnresolvedFile {
  /** The full path on the source. */
  readonly path: string;
  readonly kind: UnresolvedKind;
  readonly reason: string;
}

export const MISSED_DELETE_ADVICE =
  'To remove the copies of what the source deleted, run sync with --prune. If the target is meant to hold more than the source, give --keep-deleted.';
export const MOST_WARNINGS = 20;

export function reportingFailures({
  scope,
  reporter,
  progress,
}: {
  scope: Scope;
  reporter: Reporter;
  progress: Progress;
}): Required<Pick<FollowUpHooks, 'onFailure' | 'onChange'>> {
  let warnings = 0;
  return {
    onChange: (followUps) => (progress.unresolved = followUps.count('failure')),
    onFailure({ path, message }, size) {
      progress.failedFiles++;
      progress.failedBytes += size;
      reporter[warnings++ < MOST_WARNINGS ? 'warn' : 'debug'](
        `cannot copy ${resolveUnder(scope.source.path, path)}: ${message}`,
      );
    },
  };
}

export function failedFiles(followUps: FollowUps, sourceRoot: string): UnresolvedFile[] {
  const stored = ({ path, kind, message: reason }: Failure): UnresolvedPath => ({ path, kind, reason });
  return unresolvedFiles(followUps.list('failure').map(stored), sourceRoot);
}

export function unresolvedFiles(paths: readonly UnresolvedPath[], sourceRoot: string): UnresolvedFile[] {
  return paths.map(({ path, kind, reason }) => ({ path: resolveUnder(sourceRoot, path), kind, reason }));
}

export function missedDeleteFiles(record: MissedDeletesRecord | undefined, sourceRoot: string): UnresolvedFile[] {
  const { listed = [], unlisted = 0 } = record ?? {};
  const files = listed.map(({ path, isCopy }): UnresolvedFile => {
    const reason = isCopy
      ? 'the source no longer has it, and the target still has its copy'
      : 'only the target has it, and nothing shows whether it is a copy, so `sync --prune` leaves it: remove it there if it is';
    return { path: resolveUnder(sourceRoot, path), kind: 'deleted', reason };
  });
  const reason = `the target has ${unlisted} more copies of what the source no longer has; \`verify\` lists them`;
  return unlisted > 0 ? [{ path: sourceRoot, kind: 'deleted', reason }, ...files] : files;
}
