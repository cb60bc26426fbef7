import { describe, expect, test } from 'vitest';
import { expectSameTree, listPaths, seededBytes, usePair } from '../../support/index.js';
import { replay, ROUTES, startJob } from './replay.js';

const MiB = 2 ** 20;
const pair = usePair({ filerArgs: ['-maxMB=1'] });

describe.concurrent.for(ROUTES)('through $route', ({ copy }) => {
  test('sizes from 0 bytes to several chunks arrive, each byte copied once', async () => {
    const { source, target } = pair.folders();
    const sizes = [0, 1, 255, 4096, MiB - 1, MiB, MiB + 1, 3 * MiB + 17];
    for (const size of sizes) await source.put(`size-${size}`, seededBytes(size));

    const summary = await copy(source, target);

    expect((await expectSameTree(source, target)).size).toBe(sizes.length);
    expect(await target.fileIds(`size-${3 * MiB + 17}`)).toHaveLength(4);
    expect(summary.bytesCopied).toBe(sizes.reduce((sum, size) => sum + size));
  });

  test('gzipped text arrives, and stays gzipped on the volume server', async () => {
    const { source, target } = pair.folders();
    const text = 'All work and no play.\n'.repeat(100_000);
    await source.put('long.txt', text, { headers: { 'content-type': 'text/plain' } });
    expect((await source.stat('long.txt')).chunks[0].is_compressed).toBe(true);

    await copy(source, target);

    await expectSameTree(source, target);
    const [fileId] = await target.fileIds('long.txt');
    const stored = await pair.target.volume.http.send('GET', `/${fileId}`, { headers: { 'accept-encoding': 'gzip' } });
    expect(stored.headers['content-encoding']).toBe('gzip');
    expect((await stored.body.arrayBuffer()).byteLength).toBeLessThan(MiB / 10);
  });

  test('odd names are kept exactly', async () => {
    const { source, target } = pair.folders();
    const names = [
      ...['a:b', 'a b', ' edges ', '100%', '%2F', 'q?x=1&y#z', 'a+b', 'back\\slash', '"quoted\'', '*[a]!', '-rf'],
      ...['...', '.hidden', 'dot.', 'line\nbreak', 'tab\t', '\u001b[31m', '__proto__', 'Case', 'case', '\uFEFFmark'],
      ...['\u00e9', 'e\u0301', '日本語', '🌿', '\uFFFD', 'n'.repeat(255)],
    ];
    for (const name of names)
      await source.create(`${name}/${name}`, { chunks: [await source.uploadChunk(Buffer.from(name))] });

    await copy(source, target);

    expect(await target.names()).toEqual(names.toSorted());
    await expectSameTree(source, target);
  });

  test('mode, owner, times, mime, MD5, extended attributes, inline content and symlinks arrive', async () => {
    const { source, target } = pair.folders();
    const owner = { uid: 1234, gid: 4_000_000_000, userName: 'backup', groupName: ['staff', 'audio'] };
    const times = { mtime: 981_173_106, mtimeNs: 123_456_789, crtime: 900_000_000 };
    await source.create('folder', {
      isDirectory: true,
      attributes: { ...owner, ...times, fileMode: 2 ** 31 + 0o710 },
      // On a folder, because a filer sends a file's attributes as HTTP headers, where a zero byte is invalid.
      extended: { purpose: 'tests', zero: '\0' },
    });
    await source.create('folder/inline', {
      content: seededBytes(100),
      attributes: { ...owner, ...times, fileMode: 0o400 },
      extended: new Map([
        ['binary', Buffer.from([255, 254, 128])],
        ['empty', Buffer.alloc(0)],
        ['__proto__', Buffer.from('x')],
      ]),
    });
    const headers = { 'content-type': 'application/x-report', 'Seaweed-Foo': 'bar' };
    await source.put('uploaded', seededBytes(5000), { headers, query: { mode: '750' } });
    await source.symlink('link', '../no/such file');
    await source.mkdir('empty folder');

    await copy(source, target);

    await expectSameTree(source, target);
    const mtimeNs = pair.source.isAtLeast('4.20') && pair.target.isAtLeast('4.20') ? times.mtimeNs : 0;
    expect((await target.lookup('folder/inline')).attributes).toMatchObject({
      ...owner,
      ...times,
      mtimeNs,
      fileMode: 0o400,
    });
    expect(await target.fileIds('folder/inline')).toEqual([]);
    expect(await target.stat('uploaded')).toMatchObject({
      Mode: 0o750,
      Mime: 'application/x-report',
      Md5: expect.stringMatching(/==$/),
      Extended: { 'Seaweed-Foo': btoa('bar') },
    });
    expect((await target.stat('link')).SymlinkTarget).toBe('../no/such file');
  });
});

describe.concurrent('changes to a file that is already there', () => {
  test('an overwrite with fewer bytes, or with none, drops the old chunks', async () => {
    const files = { shorter: seededBytes(2 * MiB + 5), emptied: seededBytes(3000) };
    const { source, target } = await startJob(pair.folders(), files);
    await source.putAll({ shorter: 'short', emptied: '' });

    expect((await replay(source, target)).bytesCopied).toBe(5);

    await expectSameTree(source, target);
    expect(await target.fileIds('shorter')).toHaveLength(1);
    expect(await target.fileIds('emptied')).toEqual([]);
  });

  test('an append copies only the new chunks', async () => {
    const { source, target } = await startJob(pair.folders(), { log: seededBytes(MiB + 1) });
    const before = await target.fileIds('log');
    await source.append('log', seededBytes(700));
    await source.append('log', seededBytes(300));

    expect((await replay(source, target)).bytesCopied).toBe(1000);

    await expectSameTree(source, target);
    expect((await target.fileIds('log')).slice(0, 2)).toEqual(before);
  });

  test('a change of attributes copies no data, and a removed attribute goes', async () => {
    const folders = pair.folders();
    await folders.source.put('folder/file', seededBytes(5000), { headers: { 'Seaweed-Old': 'x' } });
    const { source, target } = await startJob(folders, {});
    await source.update('folder/file', ({ attributes, extended }) => {
      Object.assign(attributes, { fileMode: 0o600, uid: 7, gid: 8, mime: 'text/x-new' });
      extended.delete('Seaweed-Old');
      extended.set('Seaweed-New', Buffer.from('y'));
    });
    await source.update('folder', ({ attributes }) => (attributes.fileMode = 2 ** 31 + 0o700));

    expect((await replay(source, target)).bytesCopied).toBe(0);

    await expectSameTree(source, target);
    expect((await target.stat('folder/file')).Extended).toEqual({ 'Seaweed-New': btoa('y') });
  });

  test('inline content changes, becomes chunks, and replaces chunks', async () => {
    const folders = pair.folders();
    await folders.source.create('stays', { content: Buffer.from('first') });
    await folders.source.create('grows', { content: Buffer.from('small') });
    const { source, target } = await startJob(folders, { shrinks: seededBytes(9000) });
    await source.create('stays', { content: Buffer.from('other') });
    await source.put('grows', seededBytes(8000));
    await source.create('shrinks', { content: Buffer.from('tiny') });

    await replay(source, target);

    await expectSameTree(source, target);
    expect([await target.text('stays'), await target.text('shrinks')]).toEqual(['other', 'tiny']);
  });

  test('an empty entry gets its data later and with an older mtime, as from `cp -p` on a mount', async () => {
    const { source, target } = await startJob(pair.folders(), { file: '' });
    const chunk = await source.uploadChunk(seededBytes(6000));
    await source.update('file', (entry) => {
      entry.chunks = [chunk];
      Object.assign(entry.attributes, { fileSize: 6000, mtime: 1_000_000_000, md5: Buffer.alloc(0) });
    });

    await replay(source, target);

    await expectSameTree(source, target);
    expect((await target.lookup('file')).attributes.fileSize).toBe(6000);
  });

  test('many overwrites copy one version, and a temporary file copies nothing', async () => {
    const { source, target } = await startJob(pair.folders(), { file: 'first' });
    for (let version = 0; version < 20; version++) await source.put('file', seededBytes(4000, version));
    await source.put('temporary', seededBytes(50_000));
    await source.remove('temporary');

    expect(await replay(source, target)).toMatchObject({ events: 22, bytesCopied: 4000 });

    await expectSameTree(source, target);
  });

  test('deletes remove files and whole folders, and a name can change its type', async () => {
    const files = { file: 'a', 'tree/a': 'b', 'tree/deep/er/b': 'c', 'was-file': 'd', 'was-folder/x': 'e', kept: 'f' };
    const { source, target } = await startJob(pair.folders(), files);
    for (const path of ['file', 'tree', 'was-file', 'was-folder']) await source.remove(path);
    await source.putAll({ 'was-file/child': 'g', 'was-folder': 'h' });

    await replay(source, target);

    expect(await listPaths(target)).toEqual(['kept', 'was-file/', 'was-file/child', 'was-folder']);
    await expectSameTree(source, target);
  });

  test("a folder's removal takes neither a later write there nor what only the target has", async () => {
    const { source, target } = await startJob(pair.folders(), { 'reused/old': 'a', 'shared/old': 'b' });
    await target.put('shared/local', 'only here');
    await source.remove('reused');
    await source.put('reused/new', 'c');
    await source.remove('shared');

    await replay(source, target);

    expect(await listPaths(target)).toEqual(['reused/', 'reused/new', 'shared/', 'shared/local']);
  });

  test("a folder's removal that had to wait spares a file that the target has put in its place", async () => {
    const { source, target } = await startJob(pair.folders(), { 'shared/old': 'a' });
    await target.put('shared/local', 'only here');
    await source.remove('shared');
    await replay(source, target);
    await target.remove('shared');
    await target.put('shared', 'a file now');

    await replay(source, target);

    expect(await target.text('shared')).toBe('a file now');
  });
});
