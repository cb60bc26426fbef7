import ignore from 'ignore';
import { describe, expect, test } from 'vitest';
import {
  isBeyondScope,
  changesOf,
  possibleNewParents,
  removesRoot,
  touchesScope,
} from '../../../src/plan/event-changes.js';
import { policyOf } from '../../../src/plan/policy.js';
import { Scope, shardOf } from '../../../src/plan/scope.js';
import { stableHash } from '../../../src/support/hash.js';
import { Random } from '../../support/random.js';

const scopeOf = (options = {}, source = '/in', target = '/out') =>
  new Scope({ path: source, bucketsFolder: '/buckets' }, { path: target, bucketsFolder: '/buckets' }, options);

/** A trailing slash marks a folder. */
const membership = (scope: Scope, path: string) => scope.membership(path.replace(/(.)\/$/, '$1'), path.endsWith('/'));

describe('a scope', () => {
  test('matches its root on whole components', () => {
    const paths = ['/in', '/in/a', '/inner', '/inner/a', '/'];
    expect(paths.map((path) => scopeOf().relative(path))).toEqual(['/', '/a', undefined, undefined, undefined]);
  });

  test.each([
    [{ exclude: ['tmp-*'] }, { '/tmp-1/': 'outside', '/a/tmp-1/f': 'outside', '/tmp': 'inside', '/TMP-1': 'inside' }],
    [{ exclude: ['/test1'] }, { '/test1/f': 'outside', '/test123/f': 'inside', '/a/test1': 'inside' }],
    [{ exclude: ['cache/'] }, { '/cache/': 'outside', '/cache/f': 'outside', '/cache': 'inside' }],
    [{ exclude: ['*.log', '!keep.log'] }, { '/a.log': 'outside', '/d/keep.log': 'inside' }],
    [{ exclude: ['a/**/z'] }, { '/a/z': 'outside', '/a/b/c/z': 'outside', '/b/a/z': 'inside' }],
    [{ exclude: ['', ' '] }, { '/a': 'inside', '/ ': 'inside' }],
    [{ exclude: ['#*'] }, { '/#draft': 'outside', '/draft': 'inside' }],
    [{ exclude: ['x'] }, { '/...': 'inside', '/..a/x': 'outside', '/a\\x': 'inside', '/a\nb': 'inside' }],
    [{ include: ['*.jpg'] }, { '/d/a.jpg': 'inside', '/d/a.png': 'outside', '/d/': 'passage' }],
    [{ include: ['/a/b'] }, { '/a/': 'passage', '/a/b/': 'inside', '/a/b/c': 'inside', '/a/c/': 'outside' }],
    [{ include: ['a/*/c'] }, { '/a/x/': 'passage', '/a/x/c': 'inside', '/b/': 'outside' }],
    [
      { include: ['*.jpg'], exclude: ['raw'] },
      { '/raw/a.jpg': 'outside', '/raw/': 'outside' },
    ],
  ])('with %j', (options, expected) => {
    const scope = scopeOf(options);
    expect(Object.fromEntries(Object.keys(expected).map((path) => [path, membership(scope, path)]))).toEqual(expected);
  });

  const VERSION = `v_${'0'.repeat(32)}`;
  test.each([
    [{ include: ['/d/a'] }, { '/d/a.versions/': 'inside', [`/d/a.versions/${VERSION}`]: 'inside' }],
    [{ exclude: ['v_*', '*.jpg*/'] }, { '/a.jpg.versions/': 'inside', '/a.jpg.versions/v_null': 'inside' }],
    [{ exclude: ['a/'] }, { '/a.versions/v_null': 'inside' }],
    [{ exclude: ['*.versions'] }, { '/a.versions/': 'outside', '/a.versions/v_null': 'outside', '/a': 'inside' }],
    [{ include: ['*.jpg.versions/'] }, { '/a.jpg.versions/v_null': 'inside', '/a.txt.versions/v_null': 'outside' }],
    [{ exclude: ['app'] }, { '/app.versions/': 'passage', '/app.versions/v_1': 'inside' }],
    [{ include: ['*.jpg'] }, { '/app.versions/': 'passage', '/app.versions/a.jpg': 'inside' }],
  ])('on a bucket, from it or to it, with %j', (options, expected) => {
    for (const scope of [scopeOf(options, '/buckets/b'), scopeOf(options, '/backup', '/buckets/b')]) {
      const paths = Object.keys(expected);
      expect(Object.fromEntries(paths.map((path) => [path, membership(scope, path)]))).toEqual(expected);
    }
  });

  test('takes neither a bucket nor a folder outside buckets for an object', () => {
    for (const root of ['/buckets', '/in'])
      expect(membership(scopeOf({ exclude: ['a'] }, root), '/a.versions/v_null')).toBe('inside');
  });

  test('answers as a new one would, whatever it was asked before', () => {
    const names = ['a', 'ab', 'b', 'a.b'];
    for (let seed = 1; seed <= 30; seed++) {
      const random = new Random(seed);
      const options = { exclude: [1, 2, 3].map(() => random.pick(['/a', 'b/', 'a/*', '!ab', '*.b', '!/a/b', 'ab/a'])) };
      const scope = scopeOf(options);
      for (let question = 0; question < 100; question++) {
        const parts = Array.from({ length: random.integer(1, 4) }, () => random.pick(names));
        const [path, isDirectory] = [parts.join('/'), random.chance(0.5)];
        const library = ignore().add(options.exclude);
        const wanted = library.ignores(isDirectory ? `${path}/` : path) ? 'outside' : 'inside';
        expect(scope.membership(`/${path}`, isDirectory), `seed ${seed}: ${path}`).toBe(wanted);
      }
    }
  });

  test.each([
    '/topics/.system/log/2026-01-01/00-00.1',
    '/etc/s3/sse_kek',
    '/etc/seaweedfs/filer.conf',
    '/etc/remote/mount.mapping',
    '/etc/iam/identity.json',
    '/buckets/.system/owners',
    '/buckets/photos/.uploads/',
    '/buckets/photos/.uploads/id/0001.part',
  ])('neither reads nor writes %s', (path) => {
    expect(membership(scopeOf({}, '/', '/backup'), path)).toBe('outside');
    expect(membership(scopeOf({}, '/backup', '/'), path)).toBe('outside');
  });

  test('takes what only looks like those, and /etc/iam when asked', () => {
    const lookalikes = ['/etc/remotes', '/buckets/photos/d/.uploads/f', '/buckets/photos/.uploads2', '/a/.uploads/f'];
    for (const path of lookalikes) expect(membership(scopeOf({}, '/', '/'), path)).toBe('inside');
    expect(membership(scopeOf({ copyIam: true }, '/', '/'), '/etc/iam/a')).toBe('inside');
    expect(membership(scopeOf({}, '/etc/iam', '/etc/iam'), '/a')).toBe('inside');
  });
});

describe('shards', () => {
  const names = Array.from({ length: 1000 }, (_, index) => `/bucket-${index}`);

  test('give each top name, with all below it, to exactly one shard', () => {
    const scopes = [0, 1, 2].map((index) => scopeOf({ shard: { index, count: 3 } }));
    for (const name of names) {
      const owners = (path: string) => scopes.filter((scope) => membership(scope, path) === 'inside');
      expect(owners(name)).toHaveLength(1);
      expect(owners(`${name}/deep/file`)[0]).toBe(owners(name)[0]);
    }
  });

  test('are about equal in size', () => {
    for (const index of [0, 1, 2, 3]) {
      expect(names.filter((name) => shardOf(name, 4) === index).length).toBeGreaterThan(200);
    }
  });

  test('stay where they are between releases, because checkpoints depend on it', () => {
    expect(['', 'photos', 'é'].map(stableHash)).toEqual([1572119809, -1887803240, 710747622]);
  });
});

describe('an event', () => {
  const sketch = (path?: string) =>
    path && {
      path: path.replace(/\/$/, ''),
      isDirectory: path.endsWith('/'),
      linkId: '',
      size: 0,
      bytes: Buffer.of(1),
    };
  const eventOf = (from, to) => ({ timeNs: 1n, before: sketch(from), after: sketch(to), signatures: [] });
  const effects = (from, to, keepDeleted) =>
    changesOf(eventOf(from, to), scopeOf({ exclude: ['skip'] }), policyOf({ keepDeleted })).map((change) =>
      change.entry ? `${change.movedFrom ?? ''}>${change.path}` : `${change.evidence.how} ${change.path}`,
    );

  test.each([
    ['/in/a', '/in/b', ['/a>/b'], ['/a>/b']],
    ['/in/a', undefined, ['deleted /a'], []],
    ['/inner/a', '/in/a', ['>/a'], ['>/a']],
    ['/in/a', '/inner/a', ['deleted /a'], []],
    ['/in/a', '/in/skip/a', ['deleted /a'], []],
    ['/in/skip/a', '/in/a', ['>/a'], ['>/a']],
    ['/in/d/', '/in/e/', ['>/e', 'renamed /d'], ['>/e', 'renamed /d']],
    ['/in/skip/', undefined, [], []],
  ])('from %s to %s gives %j, and %j if deleted files are kept', (from, to, usual, keeping) => {
    expect([effects(from, to, false), effects(from, to, true)]).toEqual([usual, keeping]);
  });

  test('removes the root only if it deletes or renames it', () => {
    const changes = [['/in/'], ['/in/', '/moved/'], ['/in/', '/in/'], ['/in/a'], ['/inner/']];
    const verdicts = changes.map(([from, to]) => removesRoot(eventOf(from, to), scopeOf()));
    expect(verdicts).toEqual([true, true, false, false, false]);
  });
});

test('a folder is passed over only if no event in it concerns the job', () => {
  const random = new Random('folders');
  const names = ['buckets', 'b', 'in', 'tmp', 'k', 'k.versions', 'v_null', '.uploads', 'etc', 'remote'];
  const below = (folder: string, depth: number): string =>
    depth === 0 ? folder : below(`${folder === '/' ? '' : folder}/${random.pick(names)}`, depth - 1);
  const patterns = ['tmp', 'k', '/b', 'b/in', '*.versions', 'k*', '!in', '*', '/in/**/k', 'tmp/'];
  const some = () => patterns.filter(() => random.chance(0.12));
  const counts = { passedOver: 0, wanted: 0 };
  for (let round = 0; round < 400; round++) {
    const root = random.pick(['/', '/in', '/buckets', '/buckets/b', '/buckets/b/in']);
    const shard = random.chance(0.2) ? { index: 0, count: 2 } : undefined;
    const scope = scopeOf({ exclude: some(), include: some(), shard }, root);
    for (let turn = 0; turn < 60; turn++) {
      const anyFolder = () => below(random.pick(['/', '/buckets', root, root]), random.integer(0, 3));
      const folder = anyFolder();
      const newFolder = random.chance(0.5) ? folder : anyFolder();
      const isDirectory = random.chance(0.5);
      const entryIn = (parent: string, isMissing: boolean) =>
        isMissing ? undefined : { path: below(parent, 1), isDirectory, linkId: '', size: 0, bytes: Buffer.alloc(0) };
      const kind = newFolder === folder ? random.pick(['create', 'delete', 'rename']) : 'rename';
      const [before, after] = [entryIn(folder, kind === 'create'), entryIn(newFolder, kind === 'delete')];
      const event = { timeNs: 1n, before, after, signatures: [], fromOtherCluster: false, deletesData: true };
      const isWanted =
        touchesScope(event, scope) || removesRoot(event, scope) || possibleNewParents(event, scope).length > 0;
      const isPassedOver = isBeyondScope(folder, newFolder, scope);
      if (isWanted && isPassedOver) expect.fail(`round ${round}: ${before?.path} to ${after?.path} under ${root}`);
      counts.wanted += Number(isWanted);
      counts.passedOver += Number(isPassedOver);
    }
  }
  expect(Math.min(counts.passedOver, counts.wanted)).toBeGreaterThan(2000);
});
