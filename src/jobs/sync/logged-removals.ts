// Finds evidence again for removals that the list of follow-ups had no room for.
import { scanLog, type Scan } from '../../log/log-scan.js';
import { type Change, doubted } from '../../plan/change.js';
import { changesOf } from '../../plan/event-changes.js';
import type { Policy } from '../../plan/policy.js';
import type { Pair } from '../pair.js';

/**
 * For each of the paths whose last event in the stretch removed it: that event's change, for a walk to submit.
 * A rename is repeated in full, so that its old name still stays if the new one cannot be made. That takes the
 * source's present, so a past state gets no renames.
 */
export async function findLoggedRemovals(
  pair: Pair,
  policy: Policy,
  stretch: Pick<Scan, 'sinceNs' | 'untilNs' | 'directRead'>,
  paths: ReadonlySet<string>,
): Promise<Map<string, Change>> {
  const removals = new Map<string, Change>();
  const note = (path: string | undefined, change: Change, isRemoval: boolean): void => {
    if (path === undefined || !paths.has(path)) return;
    if (isRemoval) removals.set(path, { ...(policy.isPast ? change : doubted(change)), origin: 'walk' });
    else removals.delete(path);
  };
  await scanLog(pair, {
    ...stretch,
    wants: ({ before, after }) =>
      [before, after].some((entry) => entry && paths.has(pair.scope.relative(entry.path) ?? '')),
    visit(event) {
      for (const change of changesOf(event, pair.scope, policy)) {
        note(change.path, change, change.kind === 'remove');
        note(change.movedFrom, change, !policy.isPast);
      }
    },
  });
  return removals;
}
