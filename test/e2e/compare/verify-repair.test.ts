import { describe, expect, test } from 'vitest';
import {
  expectSameTree,
  follow,
  listPaths,
  Random,
  seededBytes,
  snapshot,
  sync,
  usePair,
  weedsync,
  type Cluster,
  type Tree,
} from '../../support/index.js';
import { isStored, waitForFreeing } from '../entries/volumes.js';
import { replay, startJob } from '../sync/replay.js';
import { compare, expectNoDifference, filesNamed, fillAtRandom, holdDownload, whileWriting } from './helpers.js';

const pair = usePair({ faultProxy: true });

const copyOf = (...paths: string[]) => startJob(pair.folders(), filesNamed(...paths));

/** Changes a file's first chunk on the volume server, behind the filer's back. With no bytes, deletes it. */
async function damage(cluster: Cluster, tree: Tree, path: string, body?: Buffer): Promise<void> {
  const [fileId] = await tree.fileIds(path);
  const headers = { 'content-type': 'application/octet-stream' };
  await cluster.volume.http.fetch(body ? 'PUT' : 'DELETE', `/${fileId}`, { body, headers });
}

describe.concurrent('a pair at rest', () => {
  test('verify names each difference and changes nothing; repair mends it and copies only what it must', async () => {
    const names = [
      'same',
      'hollow',
      'missing',
      'mode',
      'owner',
      'mtime',
      'mime',
      'extended',
      'longer',
      'folder/file',
      'type/x',
    ];
    const folders = pair.folders();
    await folders.source.symlink('symlink', 'here');
    await folders.source.create('inline', { content: Buffer.from('abc') });
    const { source, target } = await startJob(folders, filesNamed(...names));
    await expectNoDifference(source, target);
    await target.remove('missing');
    await target.put('extra', 'only here');
    await target.update('mode', ({ attributes }) => (attributes.fileMode = 0o400));
    await target.update('owner', ({ attributes }) => (attributes.gid = 99));
    await target.update('mtime', ({ attributes }) => (attributes.mtime += 3600));
    await target.update('mime', ({ attributes }) => (attributes.mime = 'text/x-other'));
    await target.update('extended', ({ extended }) => extended.set('Seaweed-Note', Buffer.from('x')));
    await target.update('symlink', ({ attributes }) => (attributes.symlinkTarget = 'there'));
    await target.update('inline', (entry) => (entry.content = Buffer.from('xyz')));
    await target.update('hollow', (entry) => (entry.chunks = []));
    await target.update('longer', ({ attributes }) => attributes.fileSize++);
    await target.update('folder', ({ attributes }) => (attributes.uid = 99));
    await target.remove('type');
    await target.put('type', 'a file');
    const before = await snapshot(target);

    const verified = await compare('verify', source, target);

    expect(verified.found).toEqual([
      'different /extended extended:Seaweed-Note',
      'different /folder owner',
      'different /hollow content',
      'different /inline content',
      'different /longer size',
      'different /mime mime',
      'different /mode mode',
      'different /mtime mtime',
      'different /owner owner',
      'different /symlink symlink',
      'different /type type',
      'extra /extra',
      'missing /missing',
      'missing /type/x',
    ]);
    expect(verified).toMatchObject({ code: 3, summary: { ok: false, missing: 2, extra: 1, different: 11 } });
    const rehearsed = await compare('repair', source, target, '--dry-run', '--prune');
    expect(rehearsed.found).toEqual(verified.found);
    expect(await snapshot(target)).toEqual(before);

    const repaired = await compare('repair', source, target);

    expect(repaired).toMatchObject({ code: 0, found: verified.found, summary: { bytesCopied: 3000 } });
    await waitForFreeing(pair.target);
    await expectSameTree(source, target, { skip: (path) => path === 'extra' });
    expect(await compare('verify', source, target)).toMatchObject({ code: 3, found: ['extra /extra'] });
  });

  test('with no job and no target folder, all is missing, and repair makes the copy', async () => {
    const { source, target } = pair.folders();
    await source.putAll(filesNamed('file', 'deep/er/file'));

    const { code, stdout } = await weedsync(['verify', source, target]);

    expect(code).toBe(3);
    expect(stdout).toMatch(/missing +\/deep\/er\/file/);
    expect(await target.exists()).toBe(false);
    expect((await compare('repair', source, target)).code).toBe(0);
    await expectSameTree(source, target);
  });

  test('--prune removes and frees what only the target has, but nothing out of scope', async () => {
    const { source, target } = await copyOf('kept', 'folder/kept');
    await target.putAll(filesNamed('own', 'folder/own', 'tree/deep/own', 'own.tmp', 'mixed/own', 'mixed/own.tmp'));
    const [fileId] = await target.fileIds('tree/deep/own');

    const { code, stderr } = await compare('repair', source, target, '--prune', '--exclude', '*.tmp');

    expect(code, stderr).toBe(0);
    expect(await listPaths(target)).toEqual(['folder/', 'folder/kept', 'kept', 'mixed/', 'mixed/own.tmp', 'own.tmp']);
    await waitForFreeing(pair.target);
    expect(await isStored(pair.target, fileId)).toBe(false);
  });

  test('--prune stops at --max-delete, and removes nothing for a mistyped source path', async () => {
    const { source, target } = await copyOf('kept');
    await target.putAll(filesNamed('a', 'b', 'c', 'd', 'e'));

    expect((await compare('repair', source.at('mistyped'), target, '--prune')).code).toBe(2);
    expect(await target.names()).toHaveLength(6);

    expect((await compare('repair', source, target, '--prune', '--max-delete', '2')).code).toBe(6);
    expect((await target.names()).length).toBeGreaterThanOrEqual(4);
  });

  test('a folder where the source has a file keeps its contents until --prune', async () => {
    const { source, target } = await copyOf('name');
    await target.remove('name');
    await target.put('name/own', 'only here');

    const { code, summary } = await compare('repair', source, target);

    expect([code, summary.unresolved]).toMatchObject([3, [{ path: source.path('name') }]]);
    expect(await target.text('name/own')).toBe('only here');
    expect((await compare('repair', source, target, '--prune')).code).toBe(0);
    await expectSameTree(source, target);
  });

  test("--data finds and mends the target's changed, short and lost chunks, which no listing shows", async () => {
    const { source, target } = await copyOf('changed', 'short', 'lost', 'whole');
    await damage(pair.target, target, 'changed', seededBytes(1000, 'other bytes'));
    await damage(pair.target, target, 'short', seededBytes(1000, 'short').subarray(0, 10));
    await damage(pair.target, target, 'lost');
    await expectNoDifference(source, target);

    const verified = await compare('verify', source, target, '--data');

    expect(verified.found).toEqual(['changed', 'lost', 'short'].map((name) => `different /${name} content`));
    expect(verified.code).toBe(3);
    expect(await compare('repair', source, target, '--data')).toMatchObject({
      code: 0,
      summary: { bytesCopied: 3000 },
    });
    await waitForFreeing(pair.target);
    await expectSameTree(source, target);
  });

  test('--data names a file that the source has lost, and repair keeps the only good copy', async () => {
    const { source, target } = await copyOf('lost', 'missing');
    await damage(pair.source, source, 'lost');
    await pair.source.vacuum();
    await target.remove('missing');

    for (const command of ['verify', 'repair'] as const) {
      const { code, summary } = await compare(command, source, target, '--data');
      expect([code, summary.unresolved], command).toMatchObject([3, [{ path: source.path('lost'), kind: 'lost' }]]);
    }

    await waitForFreeing(pair.target);
    expect(await target.get('lost')).toEqual(seededBytes(1000, 'lost'));
    expect(await target.exists('missing')).toBe(true);
  });

  test('--data fails on a volume server that errs, and calls nothing different or lost', async () => {
    const { source, target } = await copyOf('file');
    const [failing] = await source.fileIds('file');
    pair.source.volume.faults.intercept(({ fileId }) => (fileId === failing ? { status: 500 } : undefined));

    expect(await compare('verify', source, target, '--data', '--retry-for', '1s')).toMatchObject({
      code: 1,
      found: [],
    });
  });

  test('changes that no running job will bring are differences', async () => {
    const { source, target } = await copyOf('removed');
    await source.put('new', 'a');
    await source.remove('removed');

    const { code, found } = await compare('verify', source, target);

    expect({ code, found }).toEqual({ code: 3, found: ['extra /removed', 'missing /new'] });
  });
});

describe.concurrent('a live pair', () => {
  async function startFollower(source: Tree, target: Tree, ...flags: string[]) {
    const follower = follow(source, target, ...flags);
    const hasRunner = async () => (await weedsync(['status', source, target, '--json'])).summary.runner;
    await follower.waitFor('its lease', hasRunner, { intervalMs: 500 });
    return follower;
  }

  test('verify tells what the follower has yet to reach from damage', async () => {
    const { source, target } = await copyOf('damaged', 'rewritten', 'removed', 'folder/file');
    await using follower = await startFollower(source, target, '--delay', '1h');
    await source.putAll({ new: 'a', rewritten: 'b' });
    await source.remove('removed');
    await source.rename('folder', 'moved');
    await target.remove('damaged');

    const { code, found, summary } = await compare('verify', source, target);

    expect({ code, found }).toEqual({ code: 3, found: ['missing /damaged'] });
    expect(summary.lagging).toBeGreaterThanOrEqual(5);
    expect((await follower.stop('SIGTERM')).code).toBe(0);
  });

  test('verify --data finds no difference while the source is written', async () => {
    const { source, target } = pair.folders();
    const random = new Random(1);
    await fillAtRandom(source, random, 100);
    await sync(source, target);
    await using follower = await startFollower(source, target);

    await whileWriting(source, random, () => expectNoDifference(source, target, '--data'));

    expect((await follower.stop('SIGTERM')).code).toBe(0);
  });

  test('repair --prune mends damage beside a busy follower, and undoes none of its work', async () => {
    const { source, target } = await copyOf('quiet/missing', 'quiet/changed');
    const random = new Random(2);
    await using follower = await startFollower(source, target);
    await fillAtRandom(source.at('busy'), random, 100);
    await target.remove('quiet/missing');
    await target.putAll({ 'quiet/changed': 'a', 'quiet/extra': 'b' });

    const repair = () => compare('repair', source, target, '--prune', '--data');
    const { code, stderr } = await whileWriting(source.at('busy'), random, repair);

    expect(code, stderr).toBe(0);
    expect((await follower.stop('SIGTERM')).code).toBe(0);
    await replay(source, target);
    await waitForFreeing(pair.target);
    await expectSameTree(source, target);
  });

  test('a slow repair does not put back what the follower has since replaced or removed', async () => {
    const { source, target } = await copyOf('rewritten', 'removed');
    await using follower = await startFollower(source, target);
    const held = [];
    for (const name of ['rewritten', 'removed']) {
      await target.remove(name);
      held.push(await holdDownload(pair.source, source, name));
    }
    const repair = compare('repair', source, target);
    for (const { requested } of held) await requested();

    await source.remove('removed');
    await source.put('rewritten', 'newer');
    await follower.waitForSameTree(source, target);
    for (const { release } of held) release();

    expect((await repair).code).toBe(0);
    await waitForFreeing(pair.target);
    await expectSameTree(source, target);
  });
});
