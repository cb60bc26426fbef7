import { describe, expect, test } from 'vitest';
import { expectSameTree, listPaths, logFiles, seededBytes, sync, usePair } from '../../support/index.js';
import { replay, ROUTES, startJob } from './replay.js';

const pair = usePair();
const filesOf = async (tree) => (await listPaths(tree)).filter((path) => !path.endsWith('/'));

const FILES = [
  'a.jpg',
  'a.txt',
  'cache',
  'keep.log',
  'sub/b.jpg',
  'sub/b.log',
  'sub/cache/c.jpg',
  'test1/x',
  'test123/x',
];
const without = (...paths) => FILES.filter((path) => !paths.includes(path));

describe.concurrent.for(ROUTES)('through $route', ({ copy }) => {
  test.for([
    { flags: ['--exclude', 'test1', '--exclude', 'cache/'], arrive: without('test1/x', 'sub/cache/c.jpg') },
    {
      flags: ['--exclude', '*.log', '--exclude', '!keep.log', '--exclude', '/a.*'],
      arrive: without('sub/b.log', 'a.jpg', 'a.txt'),
    },
    {
      flags: ['--include', '*.jpg', '--include', '/test1/', '--exclude', 'cache'],
      arrive: ['a.jpg', 'sub/b.jpg', 'test1/x'],
    },
    { flags: ['--exclude', ''], arrive: FILES },
  ])('$flags', async ({ flags, arrive }) => {
    const { source, target } = pair.folders();
    for (const path of FILES) await source.put(path, path);

    await copy(source, target, ...flags);

    expect(await filesOf(target)).toEqual(arrive);
    for (const path of arrive) expect(await target.text(path)).toBe(path);
  });

  test('the source path matches whole components, with or without a trailing slash', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ 'test1/in': 'a', 'test123/out': 'b', 'test1.txt': 'c' });

    await copy(`http://${source.at('test1')}/`, `${target.at('deep/er')}/`);

    expect(await listPaths(target)).toEqual(['deep/', 'deep/er/', 'deep/er/in']);
  });

  test("the source's log, multipart staging and cluster-local files stay behind", async () => {
    const source = pair.source.at('/');
    const { target } = pair.folders();
    const local = [
      ...['etc/s3/sse_kek', 'etc/s3/lifecycle/cursor', 'etc/s3/circuit_breaker.json', 'etc/remote/notes'],
      'etc/iam/identities/admin.json',
      // An older filer refuses the name.
      ...(pair.source.isAtLeast('4.18') ? ['buckets/.system/owners/x'] : []),
      ...['buckets/photos/.uploads/direct-child', 'buckets/photos/.uploads/id/0001_a.part'],
    ];
    const ordinary = ['buckets/photos/picture', 'etc/notes', 'home/.uploads/file', 'topics/mine'];
    for (const path of [...local, ...ordinary]) await source.create(path, { content: Buffer.from('{}') });
    await source.create('etc/seaweedfs/filer.conf', { content: Buffer.from('{"locations":[]}') });
    await pair.source.flushLog();
    expect(await logFiles(source.filer)).not.toEqual([]);

    await copy(source, target, '--exclude', '/case-*', '--exclude', '/.flush-*');

    expect(await filesOf(target)).toEqual(ordinary);
  });
});

describe.concurrent('a job that has a checkpoint', () => {
  test('leaves an excluded folder alone while it is filled and removed', async () => {
    const flags = ['--exclude', 'tmp-*'];
    const { source, target } = await startJob(pair.folders(), { kept: 'a' }, ...flags);
    await target.put('tmp-1/f', "the target's own");
    await source.put('tmp-1/f', "the source's");
    await source.remove('tmp-1');

    expect(await replay(source, target, ...flags)).toMatchObject({ events: 0, written: 0, deleted: 0 });

    expect(await target.text('tmp-1/f')).toBe("the target's own");
  });

  test('fetches what it had left out when its scope grows', async () => {
    const { source, target } = await startJob(pair.folders(), { 'a.txt': 'a', 'b.log': 'b' }, '--exclude', '*.log');
    expect(await target.names()).toEqual(['a.txt']);

    await sync(source, target);

    await expectSameTree(source, target);
  });

  test('with --keep-deleted keeps a deleted file, a deleted folder and what left the scope', async () => {
    const files = { file: seededBytes(2001), 'folder/deep/file': seededBytes(2002), leaving: seededBytes(2003) };
    const { source, target } = await startJob(pair.folders(), { ...files, changed: 'old' }, '--keep-deleted');
    await source.remove('file');
    await source.remove('folder');
    await source.rename('leaving', '../outside');
    await source.put('changed', 'new');

    expect((await replay(source, target, '--keep-deleted')).deleted).toBe(0);

    await pair.target.vacuum();
    for (const [path, bytes] of Object.entries(files)) expect(await target.get(path)).toEqual(bytes);
    expect(await target.text('changed')).toBe('new');
  });

  test('with --keep-deleted keeps a deleted bucket', async () => {
    const flags = ['--keep-deleted', '--include', '/doomed'];
    const folders = { source: pair.source.at('/buckets'), target: pair.target.at('/buckets') };
    const { source, target } = await startJob(folders, { 'doomed/object': seededBytes(2001) }, ...flags);
    await source.remove('doomed');

    await replay(source, target, ...flags);

    expect(await target.get('doomed/object')).toEqual(seededBytes(2001));
  });

  test('copies between two folders of one cluster, with chunks of their own', async () => {
    const { target: source } = pair.folders();
    const target = source.at('../to-copy');
    await startJob({ source, target }, { first: seededBytes(2001) });
    await source.put('second', seededBytes(2002));

    await replay(source, target);

    await expectSameTree(source, target);
    for (const path of ['first', 'second']) expect(await target.fileIds(path)).not.toEqual(await source.fileIds(path));
  });
});
