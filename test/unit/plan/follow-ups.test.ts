import { describe, expect, test } from 'vitest';
import { decodeFollowUps, encodeFollowUps } from '../../../src/checkpoint/stored-follow-ups.js';
import { put, refresh, removal } from '../../../src/plan/change.js';
import { type FollowUp, FollowUps, QUOTAS } from '../../../src/plan/follow-ups.js';
import { Scope, shardOf } from '../../../src/plan/scope.js';

const root = { path: '/buckets/b', bucketsFolder: '/buckets' };
const scopeOf = (options = {}) => new Scope(root, root, options);
const renamed = { by: 'event', how: 'renamed', timeNs: 5n } as const;
const failure = (path: string, fields = {}): FollowUp => ({
  reason: 'failure',
  path,
  isDirectory: false,
  kind: 'refused',
  message: 'no',
  ...fields,
});
const oldName = (path: string, waitsFor: string): FollowUp => ({
  reason: 'waiting removal',
  path,
  isDirectory: false,
  evidence: renamed,
  waitsFor,
});
const fullFolder = (path: string): FollowUp => ({
  reason: 'waiting removal',
  path,
  isDirectory: true,
  evidence: renamed,
});
const write = (path: string, details = {}) => put(path, Buffer.of(1), details);
const DONE = { kind: 'done', followUps: [] } as const;

function listOf(stored: FollowUp[], scope = scopeOf(), hooks = {}): FollowUps {
  const followUps = new FollowUps(hooks);
  followUps.load(stored, scope);
  return followUps;
}
const due = (followUps: FollowUps) => followUps.dueRemovals().map(({ path }) => path);
const all = (followUps: FollowUps) =>
  Object.keys(QUOTAS).flatMap((reason) => followUps.list(reason).map(({ path }) => `${reason} ${path}`));

describe('the old name of a rename', () => {
  const kept = () => listOf([failure('/new'), oldName('/d/old', '/new'), fullFolder('/d')]);

  test('is due once the new name is settled, and before its folder', () => {
    const followUps = kept();
    followUps.note(write('/new'), { kind: 'superseded', followUps: [] });
    expect(due(followUps)).toEqual(['/d']);
    followUps.note(write('/new'), DONE);
    expect(due(followUps)).toEqual(['/d/old', '/d']);
  });

  test.for(['superseded', 'failed'] as const)('goes on waiting if a further rename is %s', (kind) => {
    const followUps = kept();
    const outcome = { kind, movedFrom: '/new', followUps: kind === 'failed' ? [failure('/newer')] : [] };
    followUps.note(write('/newer', { movedFrom: '/new' }), outcome);
    expect([due(followUps), followUps.oldNamesOf('/newer').length]).toEqual([['/d'], 1]);
  });

  test('is no longer removed once the log has written that name again', () => {
    const followUps = kept();
    const change = followUps.answering(
      followUps.get('waiting removal', '/d/old')!,
      removal('/d/old', renamed, { origin: 'follow-up' }),
    );
    expect(followUps.isObsolete(change)).toBe(false);
    followUps.note(write('/d/old'), DONE);
    expect(followUps.isObsolete(change)).toBe(true);
  });

  test('does not take a later failure at that name with it', () => {
    const followUps = listOf([failure('/old'), oldName('/old', '/mended')]);
    const change = followUps.answering(followUps.dueRemovals()[0], refresh('/old', { origin: 'follow-up' }));
    followUps.note(change, DONE);
    expect(all(followUps)).toEqual(['failure /old']);
  });

  test.for([
    ['refused', ['/d/old', '/d']],
    ['lost', ['/d']],
  ])('of a %s file, in a folder that a file must replace, leaves %j due', ([kind, expected]) => {
    const followUps = listOf([failure('/new', { kind }), oldName('/d/old', '/new'), fullFolder('/d')]);
    followUps.note(write('/d'), { kind: 'failed', followUps: [failure('/d')], isFolderInTheWay: true });
    expect(due(followUps)).toEqual(expected);
  });
});

test('a full list passes on what it has no room for, and one reason does not crowd out another', () => {
  const overflowed: string[] = [];
  const stored = Array.from({ length: QUOTAS.failure }, (_, index) => failure(`/${index}`));
  const followUps = listOf(stored, scopeOf(), { onOverflow: ({ path }) => overflowed.push(path) });
  followUps.note(write('/new'), {
    kind: 'failed',
    followUps: [failure('/new'), oldName('/old', '/new'), fullFolder('/d')],
  });
  followUps.add(failure('/0', { message: 'again' }));
  expect([overflowed, due(followUps), followUps.count('failure')]).toEqual([['/new', '/old'], ['/d'], QUOTAS.failure]);
});

describe('a stored list', () => {
  test('gives each shard only its own paths', () => {
    const [first, second] = [0, 1].map((index) => ['/a', '/b', '/c', '/d'].find((path) => shardOf(path, 2) === index)!);
    const stored = [
      failure(`${first}/new`, { kind: 'lost' }),
      oldName(`${second}/old`, `${first}/new`),
      fullFolder(second),
    ];
    expect([0, 1].map((index) => all(listOf(stored, scopeOf({ shard: { index, count: 2 } }))))).toEqual([
      [`failure ${first}/new`],
      [`waiting removal ${second}`, `missed delete ${second}/old`],
    ]);
  });

  test("keeps a versioned object's folder, though an older release did not store its type", () => {
    const stored = decodeFollowUps({
      unresolved: ['/a.jpg.versions', '/a.txt.versions/v_1'].map((path) => ({ path, kind: 'refused', reason: 'no' })),
    });
    expect(all(listOf(stored, scopeOf({ include: ['/*.jpg'] })))).toEqual(['failure /a.jpg.versions']);
  });

  test('comes back as it was, with its evidence', () => {
    const stored: FollowUp[] = [
      failure('/new'),
      failure('/removed', { isDirectory: true, evidence: { ...renamed, how: 'deleted' } }),
      oldName('/old', '/new'),
      oldName('/older', '/new'),
      fullFolder('/d'),
      { reason: 'missed delete', path: '/m', isDirectory: false, isCopy: true, changedAtNs: 7n },
      { reason: 'linked name', path: '/l', isDirectory: false },
    ];
    expect(decodeFollowUps(encodeFollowUps(listOf(stored), 0))).toEqual(stored);
  });

  test('of an older release has evidence for an old name, and none for a refusal', () => {
    const [refused, kept] = decodeFollowUps({
      unresolved: [{ path: '/new', kind: 'refused', reason: 'no', keptFrom: '/old' }],
    });
    expect([refused.evidence, kept]).toEqual([
      undefined,
      { ...oldName('/old', '/new'), evidence: { ...renamed, timeNs: 0n } },
    ]);
  });
});
