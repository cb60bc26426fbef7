import { expect, test } from 'vitest';
import {
  AssignVolumeRequest,
  Entry,
  FileChunkManifest,
  ObjectMutation,
  ObjectTransactionRequest,
  WriteCondition,
  WriteConditionClause,
} from '../../../src/seaweed/generated/filer.js';
import { nameOf, parentOf } from '../../../src/support/paths.js';
import { withoutTextIds } from '../model/chunks.js';
import { creation, deletion, renaming, update } from '../model/requests.js';
import { FILER_CONF, filerConf } from '../model/rules.js';
import { eventually, file, folder, lineOf, type Probe } from './probe.js';

const condition = (kind: number, fids: string[] = []) => ({
  condition: WriteCondition.create({ clauses: [{ kind, fids, unknownFields: undefined }] }),
});
const [IF_NOT_EXISTS, IF_EXISTS, IF_CHUNKS_EQUAL, IF_ENTRY_EQUAL] = [1, 2, 9, 10];
const ifStill = (expectedEntry: Entry | undefined) => ({
  condition: WriteCondition.create({ clauses: [WriteConditionClause.create({ kind: IF_ENTRY_EQUAL, expectedEntry })] }),
});

/** Puts the entry, or else deletes the path. */
function transaction(path: string, entry: Entry | undefined, fields = {}) {
  const [directory, name] = [parentOf(path), nameOf(path)];
  const step = entry ? { directory, entry: { ...entry, name } } : { type: 1, directory, name, isDeleteData: true };
  const mutations = [ObjectMutation.create(step)];
  return { transaction: ObjectTransactionRequest.create({ lockKey: path, mutations, ...fields }) };
}

export function entryContract(probe: () => Probe): void {
  const it = (title: string, body: (probe: Probe) => Promise<void>) => test(title, () => body(probe()));

  it('makes missing parents, and lists in pages', async (p) => {
    const events = await p.logged('/parents', () => p.succeed(creation('/parents/deep/b', file({}, { uid: 7 }))));
    expect(events.map(lineOf)).toEqual(['create /parents', 'create /parents/deep', 'create /parents/deep/b']);
    expect(await p.filer.lookup('/parents/deep')).toMatchObject({
      isDirectory: true,
      attributes: { uid: 7, fileMode: 2 ** 31 + 0o755 },
    });
    await p.succeed(creation('/parents/deep/a', file()), creation('/parents/deep/c', file()));
    const page = async (after: string) =>
      (await p.filer.list('/parents/deep', after, 2)).entries.map(({ name }) => name);
    expect([await page(''), await page('b'), await page('c')]).toEqual([['a', 'b'], ['c'], []]);
    expect(await p.filer.list('/parents/none', '', 2)).toEqual({ entries: [], isLast: true });
    expect(await p.filer.lookup('/parents/none')).toBeUndefined();
    expect(await p.filer.lookup('/')).toMatchObject({ isDirectory: true });
  });

  it('leaves an entry without a parent if told not to check', async (p) => {
    await p.succeed(creation('/orphans/a', file(), { skipCheckParentDirectory: true }));
    expect(await p.filer.lookup('/orphans/a')).toBeDefined();
    expect(await p.filer.lookup('/orphans')).toBeUndefined();
  });

  it('fills in sizes and times, and keeps the first crtime', async (p) => {
    await p.succeed(creation('/filled/a', file()));
    const chunks = [await p.chunk('12345', { offset: 2 })];
    await p.succeed(creation('/filled/a', file({ chunks }, { mtime: 5, crtime: 5, mime: 'application/octet-stream' })));
    const { attributes } = (await p.filer.lookup('/filled/a'))!;
    expect(attributes).toMatchObject({ fileSize: 7, mtime: 5, atime: 5, ctime: 5, crtime: 1000, mime: '' });
    expect(attributes!.inode).not.toBe(0n);
  });

  it('frees what an overwrite drops or hides, and keeps the rest', async (p) => {
    const [kept, dropped, hidden] = [await p.chunk('aa'), await p.chunk('bb', { offset: 2 }), await p.chunk('c')];
    await p.succeed(creation('/overwrite/a', file({ chunks: [kept, dropped] })));
    await p.succeed(creation('/overwrite/a', file({ chunks: [hidden, { ...kept, modifiedTsNs: 2n }] })));
    expect((await p.filer.lookup('/overwrite/a'))!.chunks.map(({ fileId }) => fileId)).toEqual([kept.fileId]);
    await Promise.all([p.expectFreed(dropped), p.expectFreed(hidden), p.expectKept(kept)]);
  });

  it('looks inside manifests when it frees chunks', async (p) => {
    const [kept, dropped] = [await p.chunk('aa'), await p.chunk('bb', { offset: 2 })];
    const blob = FileChunkManifest.encode(FileChunkManifest.create({ chunks: [kept, dropped].map(withoutTextIds) }));
    const manifest = await p.chunk(blob, { size: 4, isChunkManifest: true });
    await p.succeed(creation('/manifest/a', file({ chunks: [manifest] })));
    await p.succeed(creation('/manifest/a', file({ chunks: [kept] })));
    await Promise.all([p.expectFreed(dropped), p.expectFreed(manifest), p.expectKept(kept)]);
  });

  it('refuses a change of type, but turns a file into a folder for a child', async (p) => {
    const chunk = await p.write('/types/file');
    expect(await p.filer.mutate(creation('/types', file()))).toMatch(/existing entry is a directory/);
    expect(await p.filer.mutate(creation('/types/file', folder()))).toMatch(/existing entry is a file/);
    const events = await p.logged('/types', () => p.succeed(creation('/types/file/child', file())));
    expect(events.map(lineOf)).toEqual(['create /types/file', 'create /types/file/child']);
    expect(await p.filer.lookup('/types/file')).toMatchObject({
      isDirectory: true,
      chunks: [{ fileId: chunk.fileId }],
    });
  });

  it('updates only what exists, and logs no update that changes nothing', async (p) => {
    expect(await p.filer.mutate(update('/updates/a', file()))).toMatch(/not found/);
    await p.succeed(creation('/updates/a', file({ extended: new Map([['k', Buffer.from('v')]]) })));
    const entry = (await p.filer.lookup('/updates/a'))!;
    expect(await p.logged('/updates', () => p.succeed(update('/updates/a', entry)))).toEqual([]);
    const expectedExtended = new Map([['k', Buffer.from('other')]]);
    expect(await p.filer.mutate(update('/updates/a', file(), { expectedExtended }))).toMatch(/"k" changed/);
  });

  it('honours write conditions', async (p) => {
    const { fileId } = await p.write('/conditions/a');
    const put = (path: string, fields) => p.filer.mutate(creation(path, file(), fields));
    expect(await put('/conditions/a', condition(IF_NOT_EXISTS))).toMatch(/precondition failed/);
    expect(await put('/conditions/b', condition(IF_EXISTS))).toMatch(/precondition failed/);
    expect(await put('/conditions/a', condition(IF_CHUNKS_EQUAL, []))).toMatch(/precondition failed/);
    expect(await put('/conditions/a', condition(IF_CHUNKS_EQUAL, [fileId]))).toBe('');
    expect(await put('/conditions/b', condition(IF_CHUNKS_EQUAL, [fileId]))).toMatch(/precondition failed/);
    expect(await put('/conditions/b', condition(IF_CHUNKS_EQUAL, []))).toBe('');
    expect(await put('/conditions/c', condition(IF_NOT_EXISTS))).toBe('');
  });

  it('runs a transaction in order, if its condition holds', async (p) => {
    await p.succeed(creation('/transaction/a', file()));
    const mutations = [
      ObjectMutation.create({ type: 1, directory: '/transaction', name: 'a', isDeleteData: true }),
      ObjectMutation.create({ directory: '/transaction', entry: { ...folder(), name: 'a' } }),
    ];
    const run = (kind: number) => ({
      transaction: ObjectTransactionRequest.create({ lockKey: '/transaction/a', mutations, ...condition(kind) }),
    });
    expect(await p.filer.mutate(run(IF_NOT_EXISTS))).toMatch(/precondition failed/);
    const events = await p.logged('/transaction', () => p.succeed(run(IF_EXISTS)));
    expect(events.map(lineOf)).toEqual(['delete /transaction/a', 'create /transaction/a']);
  });

  it('deletes in a transaction only while the chunks are those that were read', async (p) => {
    const [old, current] = [await p.write('/if-chunks/a'), await p.write('/if-chunks/a')];
    const remove = ({ fileId }) => transaction('/if-chunks/a', undefined, condition(IF_CHUNKS_EQUAL, [fileId]));
    expect(await p.filer.mutate(remove(old))).toBe('precondition failed');
    await p.succeed(remove(current));
    await p.expectFreed(current);
  });

  it('deletes in a transaction only while the whole entry is as it was read', async (p) => {
    const link = { hardLinkId: Buffer.alloc(17, 9), hardLinkCounter: 1 };
    const entries = {
      chunked: file({ chunks: [await p.chunk('data')] }),
      inline: file({ content: Buffer.from('data') }),
      linked: file({ ...link, chunks: [await p.chunk('data')] }),
      folder: folder(),
    };
    for (const [name, entry] of Object.entries(entries)) {
      const path = `/if-entry/${name}`;
      const remove = (read: Entry | undefined) => p.filer.mutate(transaction(path, undefined, ifStill(read)));
      await p.succeed(creation(path, entry));
      for (const change of [
        (read: Entry) => ({ ...read, attributes: { ...read.attributes!, uid: 5 } }),
        (read: Entry) => ({ ...read, extended: new Map([['k', Buffer.from('v')]]) }),
      ]) {
        const read = (await p.filer.lookup(path))!;
        await p.succeed(update(path, change(read)));
        expect(await remove(read), name).toBe('precondition failed');
      }
      expect(await remove(undefined), name).toBe('precondition failed');
      const read = await p.filer.lookup(path);
      expect(await remove(read), name).toBe('');
      expect(await remove(read), name).toBe('precondition failed');
      expect(await remove(undefined), name).toBe('');
    }
  });

  it('refuses creates and assignments under a read-only rule, and no other change', async (p) => {
    await p.succeed(...['a', 'b', 'c'].map((name) => creation(`/frozen/${name}`, file())));
    const assign = async () =>
      (await p.filer.assign(AssignVolumeRequest.create({ path: '/frozen/a', count: 1 }))).error;
    await p.succeed(creation(FILER_CONF, filerConf(['/frozen/'])));
    await eventually(assign, expect.stringMatching(/read only: \/frozen\//));
    expect(await p.filer.mutate(creation('/frozen/a', file()))).toMatch(/read only: \/frozen\//);
    expect(await p.filer.mutate(transaction('/frozen/new', folder()))).toMatch(/^mutation 0: read only/);
    await p.succeed(
      creation('/frozen', folder()),
      update('/frozen/a', file({}, { uid: 5 })),
      renaming('/frozen/a', '/frozen/d'),
      deletion('/frozen/b'),
      transaction('/frozen/c', undefined),
    );
    expect((await p.filer.list('/frozen', '', 3)).entries).toMatchObject([{ name: 'd', attributes: { uid: 5 } }]);
    await p.succeed(creation(FILER_CONF, filerConf([])));
    await eventually(assign, '');
    await p.succeed(creation('/frozen/a', file()));
  });

  it('deletes a full folder only if told to, children first', async (p) => {
    const [freed, spared] = [await p.write('/delete/d/e/a'), await p.write('/delete/b')];
    expect(await p.filer.mutate(deletion('/delete/d'))).toMatch(/fail to delete non-empty folder/);
    const events = await p.logged('/delete', () =>
      p.succeed(
        deletion('/delete/none'),
        deletion('/delete/b', { isDeleteData: false }),
        deletion('/delete/d', { isRecursive: true, signatures: [77] }),
      ),
    );
    expect(events.map(lineOf)).toEqual(['b', 'd/e/a', 'd/e', 'd'].map((path) => `delete /delete/${path}`));
    expect(events.map((event) => event.eventNotification!.signatures.includes(77))).toEqual([
      false,
      false,
      false,
      true,
    ]);
    await Promise.all([p.expectFreed(freed), p.expectKept(spared)]);
  });

  it('logs a folder rename entry by entry, and a delete for the name that a rename takes', async (p) => {
    const [moved, replaced] = [await p.write('/rename/d/e/a'), await p.write('/rename/b')];
    const events = await p.logged('/rename', () =>
      p.succeed(renaming('/rename/d', '/rename/x'), renaming('/rename/x/e/a', '/rename/b')),
    );
    expect(events.map((event) => lineOf(event).replaceAll('/rename/', ''))).toEqual([
      'rename d x',
      'rename d/e x/e',
      'rename d/e/a x/e/a',
      'delete b',
      'rename x/e/a b',
    ]);
    await Promise.all([p.expectFreed(replaced), p.expectKept(moved)]);
  });

  it('makes the missing parents of a rename without logging them', async (p) => {
    await p.succeed(creation('/silent/a', file()));
    const events = await p.logged('/silent', () => p.succeed(renaming('/silent/a', '/silent/new/a')));
    expect(events.map(lineOf)).toEqual(['rename /silent/a /silent/new/a']);
    expect(await p.filer.lookup('/silent/new')).toMatchObject({ isDirectory: true });
  });

  it('refuses renames that cannot be made', async (p) => {
    await p.succeed(...['a', 'ab/f', 'full/f'].map((path) => creation(`/refused/${path}`, file())));
    const refusal = (from: string, to: string) => p.filer.mutate(renaming(`/refused/${from}`, `/refused/${to}`));
    expect(await refusal('none', 'x')).toMatch(/no entry is found/);
    expect(await refusal('a', 'ab/a')).toMatch(/subdirectory of itself/);
    expect(await refusal('a', 'full')).toMatch(/existing entry is a directory/);
    expect(await refusal('ab', 'a')).toMatch(/is not directory/);
    expect(await refusal('ab', 'full')).toMatch(/is not empty/);
  });

  it('shares one record among the names of a hard link, and frees it with the last', async (p) => {
    const link = { hardLinkId: Buffer.alloc(17, 1), hardLinkCounter: 2, chunks: [await p.chunk('linked')] };
    await p.succeed(creation('/links/a', file(link)), creation('/links/b', file(link)));
    const events = await p.logged('/links', () => p.succeed(update('/links/a', file(link, { uid: 5 }))));
    expect(events.map(lineOf)).toEqual(['update /links/a']);
    await p.succeed(renaming('/links/b', '/links/c'));
    expect(await p.filer.lookup('/links/c')).toMatchObject({ hardLinkCounter: 2, attributes: { uid: 5 } });
    await p.succeed(deletion('/links/a'));
    expect(Entry.decode(await p.filer.kvGet(link.hardLinkId)).hardLinkCounter).toBe(1);
    await p.expectKept(...link.chunks);
    await p.succeed(deletion('/links/c'));
    expect(await p.filer.kvGet(link.hardLinkId)).toHaveLength(0);
    await p.expectFreed(link.chunks[0]);
  });

  for (const [index, way] of ['create', 'rename'].entries()) {
    it(`frees a hard link's data when one name is taken by a ${way}`, async (p) => {
      const link = { hardLinkId: Buffer.alloc(17, 2 + index), hardLinkCounter: 2, chunks: [await p.chunk('linked')] };
      const [a, b, c] = ['a', 'b', 'c'].map((name) => `/over-${way}/${name}`);
      await p.succeed(creation(a, file(link)), creation(b, file(link)), creation(c, file()));
      await p.succeed(way === 'create' ? creation(a, file()) : renaming(c, a));
      expect(await p.filer.lookup(b)).toMatchObject({ hardLinkCounter: 1 });
      await p.expectFreed(link.chunks[0]);
    });
  }

  it('logs a folder for a hard link that is written below, and goes on showing the link', async (p) => {
    const link = { hardLinkId: Buffer.alloc(17, 4), hardLinkCounter: 2, chunks: [await p.chunk('linked')] };
    await p.succeed(creation('/below/a', file(link)), creation('/below/b', file(link)));
    const events = await p.logged('/below', () => p.succeed(creation('/below/a/child', file())));
    expect(events.map(lineOf)).toEqual(['create /below/a', 'create /below/a/child']);
    expect(events[0].eventNotification!.newEntry!.isDirectory).toBe(true);
    expect(await p.filer.lookup('/below/a')).toMatchObject({ isDirectory: false, hardLinkCounter: 2 });
    const { entries } = await p.filer.list('/below', '', 10);
    expect(entries.map(({ isDirectory }) => isDirectory)).toEqual([false, false]);
    await p.succeed(deletion('/below/a'));
    expect(await p.filer.lookup('/below/a/child')).toBeDefined();
    expect(await p.filer.lookup('/below/b')).toMatchObject({ isDirectory: false, hardLinkCounter: 1 });
    await p.expectKept(...link.chunks);
  });

  it("keeps a bucket's data in its collection, and drops that with the bucket", async (p) => {
    await p.succeed(creation('/buckets/one', folder()), creation('/buckets/two', folder()));
    expect((await p.assign('/buckets/one/a')).collection).toBe('one');
    const { fileId } = await p.write('/buckets/one/a');
    expect(await p.filer.mutate(renaming('/buckets/one/a', '/buckets/two/a'))).toMatch(/across collection/);
    expect(await p.filer.mutate(renaming('/buckets/one', '/buckets/three'))).toMatch(/bucket renaming/);
    await p.succeed(deletion('/buckets/one', { isRecursive: true, isDeleteData: false }));
    await eventually(() => p.filer.locateVolume(fileId.split(',')[0]), []);
  });
}
