// Finds evidence again for removals that the list of follow-ups had no room for.
import { scanLog, type Scan } from '../../log/log-scan.js';
import { type Change, doubted, howRemoved, vacating } from '../../plan/change.js';
import { changesOf } from '../../plan/event-changes.js';
import type { Policy } from '../../plan/policy.js';
import type { Pair } from '../pair.js';

/**
 * For each of the paths whose last event in the stretch removed it: that event's change, for a walk to submit.
 * Renames are repeated in full, up to the file's latest name, so that its old name still stays if the new one cannot be made. That takes the
 * source's present, so a past state gets no renames.
 */
export async function findLoggedRemovals(
  pair: Pair,
  policy: Policy,
  stretch: Pick<Scan, 'sinceNs' | 'untilNs' | 'directRead'>,
  paths: ReadonlySet<string>,
): Promise<Map<string, Change>> {
  const removals = new Map<string, Change>();
  /** By the name that a renamed file has by now: the one of `paths` that it had. */
  const oldNames = new Map<string, string>();
  const note = (change: Change): void => {
    const { kind, path, movedFrom } = change;
    // A renamed file ends if its new name is removed, or if another file is moved there.
    const ended = oldNames.get(path);
    if (ended !== undefined && (kind === 'remove' || movedFrom !== undefined)) {
      removals.set(ended, vacating(change, ended, howRemoved(change.evidence)));
      oldNames.delete(path);
    }
    if (paths.has(path) && kind === 'remove') removals.set(path, change);
    else if (paths.has(path)) {
      oldNames.delete(removals.get(path)?.path ?? '');
      removals.delete(path);
    }
    if (movedFrom === undefined) return;
    const oldName = paths.has(movedFrom) ? movedFrom : oldNames.get(movedFrom);
    oldNames.delete(movedFrom);
    if (oldName === undefined || oldName === path) return;
    removals.set(oldName, { ...change, movedFrom: oldName });
    oldNames.set(path, oldName);
  };
  await scanLog(pair, {
    ...stretch,
    wants: ({ before, after }) =>
      (before && before.path !== after?.path) || paths.has(pair.scope.relative(after?.path ?? '') ?? ''),
    visit: (event) => changesOf(event, pair.scope, policy).forEach(note),
  });
  const usable = [...removals].filter(([, { kind }]) => kind === 'remove' || !policy.isPast);
  return new Map(
    usable.map(([path, change]) => [path, { ...(policy.isPast ? change : doubted(change)), origin: 'walk' }]),
  );
}
