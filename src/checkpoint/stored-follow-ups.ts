// The follow-ups as the record stores them: in four fields that every release since the first can read. No I/O.
import type { LoggedRemoval } from '../plan/change.js';
import type { FollowUp, FollowUps } from '../plan/follow-ups.js';
import type { CheckpointRecord, MissedDeletesRecord, UnresolvedPath } from './record.js';

type Stored = Pick<CheckpointRecord, 'unresolved' | 'leftovers' | 'missedDeletes' | 'links'>;

const OLD_NAME = 'it is the old name of a renamed file, and has yet to be removed';

/** An older release stored no evidence with a failure, so the retry of such a failure removes nothing. */
export function decodeFollowUps({
  unresolved = [],
  leftovers = [],
  missedDeletes,
  links = [],
}: Partial<Stored>): FollowUp[] {
  const logged = (how: LoggedRemoval['how'], timeNs: bigint): LoggedRemoval => ({ by: 'event', how, timeNs });
  const waiting = 'waiting removal';
  return [
    ...unresolved.map(({ path, isDirectory = false, kind, reason: message, removal }): FollowUp => {
      const evidence = removal && logged(removal.how, removal.timeNs);
      return { reason: 'failure', path, isDirectory, kind, message, evidence };
    }),
    ...unresolved.flatMap(({ path: waitsFor, keptFrom, oldNames }) =>
      (oldNames ?? (keptFrom === undefined ? [] : [{ path: keptFrom, timeNs: 0n }])).map(
        ({ path, timeNs }): FollowUp => ({
          reason: waiting,
          path,
          isDirectory: false,
          evidence: logged('renamed', timeNs),
          waitsFor,
        }),
      ),
    ),
    ...leftovers.map(({ path, timeNs, how = 'renamed' }): FollowUp => ({
      reason: waiting,
      path,
      isDirectory: true,
      evidence: logged(how, timeNs),
    })),
    ...(missedDeletes?.listed ?? []).map((item): FollowUp => ({ ...item, reason: 'missed delete' })),
    ...links.map((path): FollowUp => ({ reason: 'linked name', path, isDirectory: false })),
  ];
}

/** `unlisted` counts the missed deletes that the list had no room for. */
export function encodeFollowUps(followUps: FollowUps, unlisted: number): Stored {
  const unresolved = new Map<string, UnresolvedPath>();
  for (const { path, isDirectory, kind, message: reason, evidence } of followUps.list('failure')) {
    const removal = evidence && { how: evidence.how, timeNs: evidence.timeNs };
    unresolved.set(path, { path, kind, reason, isDirectory: isDirectory || undefined, removal });
  }
  const leftovers: Stored['leftovers'] = [];
  for (const { path, isDirectory, evidence, waitsFor = '' } of followUps.list('waiting removal')) {
    const { how, timeNs } = evidence;
    const failure = followUps.get('failure', waitsFor) && unresolved.get(waitsFor);
    if (isDirectory) leftovers.push({ path, timeNs, how });
    else if (failure) {
      const oldNames = [...(failure.oldNames ?? []), { path, timeNs }];
      unresolved.set(waitsFor, { ...failure, keptFrom: failure.keptFrom ?? path, oldNames });
    } else if (!unresolved.has(path))
      unresolved.set(path, { path, kind: 'refused', reason: OLD_NAME, removal: { how, timeNs } });
  }
  const links = followUps.list('linked name').map(({ path }) => path);
  return {
    unresolved: [...unresolved.values()],
    leftovers,
    missedDeletes: encodeMissedDeletes(followUps, unlisted),
    links: links.length > 0 ? links : undefined,
  };
}

export function encodeMissedDeletes(followUps: FollowUps, unlisted: number): MissedDeletesRecord | undefined {
  const listed = followUps
    .list('missed delete')
    .map(({ path, isDirectory, isCopy, changedAtNs }) => ({ path, isDirectory, isCopy, changedAtNs }));
  return listed.length + unlisted > 0 ? { listed, unlisted } : undefined;
}
