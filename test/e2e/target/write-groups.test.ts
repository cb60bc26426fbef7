// What the write path takes for granted when it sends changes with ObjectTransactionBatch.
import { expect, onTestFinished, test, vi } from 'vitest';
import { ConflictError, FilerTree } from '../../../src/apply/tree/target-tree.js';
import { WriteGroups } from '../../../src/apply/tree/write-groups.js';
import { scanMessage } from '../../../src/log/event.js';
import { subscribe } from '../../../src/log/subscription.js';
import { ChunkReader } from '../../../src/seaweed/chunks/chunk-reader.js';
import { Cluster } from '../../../src/seaweed/cluster.js';
import { parseAddress } from '../../../src/seaweed/endpoint.js';
import { NetworkTransport } from '../../../src/seaweed/network/network-transport.js';
import { PathRules } from '../../../src/seaweed/path-rules.js';
import { ServerError } from '../../../src/support/errors.js';
import { pb, type Tree, useClusters, waitFor } from '../../support/index.js';

const clusters = useClusters({ filers: 2 }, { filers: 2, store: 'shared' }, {});
const [OWN_STORES, SHARED_STORE, LONE] = [0, 1, 2];
const SIGNATURES = [11, -22];

async function open(index: number, root: string) {
  const real = clusters[index]!;
  const transport = new NetworkTransport({ side: 'target', proxy: false });
  const target = await Cluster.connect('target', { filers: [parseAddress(real.filer.address)], path: root }, transport);
  onTestFinished(() => target.close());
  const chunks = new ChunkReader(target, false);
  const groups = new WriteGroups(
    target,
    0,
    () => {},
    () => 100,
  );
  const tree = new FilerTree(target, new PathRules(chunks), () => {}, groups);
  const put = (name: string, fields: Partial<pb.Entry> = {}, previous?: pb.Entry) => {
    const attributes = pb.FuseAttributes.create({ mtime: 1e9, crtime: 2e9, fileMode: 0o640 });
    return tree.put(
      `${root}/${name}`,
      pb.Entry.create({ name: name.split('/').at(-1), attributes, ...fields }),
      previous,
      SIGNATURES,
    );
  };
  const remove = (name: string, keepData = false) => tree.remove(`${root}/${name}`, { keepData }, SIGNATURES);
  const [alone, together] = [vi.spyOn(target.filer, 'mutate'), vi.spyOn(target.filer, 'transactAll')];
  return { real, folder: real.at(root), target, chunks, put, remove, alone, together };
}

const chunkOf = async (folder: Tree, text: string) => [await folder.uploadChunk(Buffer.from(text))];

test('a group makes parents, logs our signatures, and keeps links and fields that we do not know', async () => {
  const { folder, target, put, remove, alone } = await open(LONE, '/fields');
  const sinceNs = await target.filer.nowNs();
  const link = { hardLinkId: Buffer.from('0123456789abcdef\x01'), chunks: await chunkOf(folder, 'linked') };
  // The filer must know the field, so a known one goes as unknown: the quota, as 7.
  const unknownFields = [Buffer.from([11 << 3, 7])];
  await Promise.all([put('a/b/deep', { unknownFields }), put('one', { ...link, hardLinkCounter: 1 })]);
  await Promise.all([put('two', { ...link, hardLinkCounter: 2 }), put('other')]);
  expect((await folder.lookup('a/b/deep'))?.quota).toBe(7n);
  expect(await folder.names('a')).toEqual(['b']);
  expect((await folder.lookup('one'))?.hardLinkCounter).toBe(2);
  await Promise.all([remove('one'), remove('other')]);
  expect((await folder.lookup('two'))?.hardLinkCounter).toBe(1);
  expect(await folder.text('two')).toBe('linked');
  expect(alone).not.toHaveBeenCalled();

  const request = {
    kind: 'local',
    pathPrefix: '/fields',
    sinceNs,
    untilNs: await target.filer.nowNs(),
    references: false,
  } as const;
  const events = [];
  for await (const bytes of subscribe(target.filer, request, new AbortController().signal))
    events.push(...[bytes, ...scanMessage(bytes).batch].flatMap((message) => scanMessage(message).event ?? []));
  const ofFiles = events.filter(({ before, after }) => !(after ?? before)!.isDirectory);
  const expected = { fromOtherCluster: true, signatures: [...SIGNATURES, ...target.signatures] };
  expect(ofFiles).toMatchObject(Array(6).fill(expected));
  // A parent that the filer makes has no mark, so only this flag lets --prune tell it for a copy.
  expect(events.filter(({ after }) => after?.isDirectory)).toMatchObject(
    ['/fields', '/fields/a', '/fields/a/b'].map((path) => ({ after: { path }, fromOtherCluster: true })),
  );
});

test('a group frees the chunks that it replaces or deletes, and no others', async () => {
  const { folder, chunks, put, remove, alone } = await open(LONE, '/freeing');
  await folder.putAll({ replaced: 'a', touched: 'b', deleted: 'c', spared: 'd' });
  const held = await Promise.all(
    ['replaced', 'touched', 'deleted', 'spared'].map(async (name) => (await folder.lookup(name))!),
  );
  await Promise.all([put('touched', { chunks: held[1]!.chunks }, held[1]), remove('spared', true)]);
  await Promise.all([put('replaced', { chunks: await chunkOf(folder, 'new') }, held[0]), remove('deleted')]);
  const holds = () => Promise.all(held.map((entry) => chunks.has(entry.chunks[0]!)));
  await waitFor('the filer to delete chunks', async () => expect(await holds()).toEqual([false, true, false, true]));
  expect(await folder.text('replaced')).toBe('new');
  expect(alone).not.toHaveBeenCalled();
});

test('each change of a group fails alone, and the rules of filer.conf hold', async () => {
  const { real, folder, put, remove, together } = await open(LONE, '/mixed');
  await folder.putAll({ taken: 'theirs', 'full/file': 'kept' });
  await real.shell(
    'fs.configure -locationPrefix=/mixed/locked/ -readOnly -apply',
    'fs.configure -locationPrefix=/mixed/brief/ -ttl=1d -apply',
  );
  await waitFor('the rules', () =>
    folder.create('brief/probe').then(async () => (await folder.stat('brief/probe'))!.TtlSec > 0),
  );
  const changes = [
    put('first'),
    put('taken'),
    put('locked/file'),
    put('n'.repeat(300)),
    remove('full'),
    remove('absent'),
    put('brief/file'),
  ];
  expect(await Promise.all(changes.map((change) => change.catch((error: unknown) => error)))).toEqual([
    undefined,
    expect.any(ConflictError),
    expect.objectContaining({ message: expect.stringMatching(/^the target refuses it: read only/) }),
    expect.objectContaining({ message: 'the target refuses it: entry name too long' }),
    false,
    true,
    undefined,
  ]);
  expect(together.mock.calls.map(([group]) => group.length)).toEqual([7]);
  expect(await folder.names()).toEqual(['brief', 'first', 'full', 'taken']);
  expect([await folder.text('taken'), (await folder.stat('brief/file'))!.TtlSec]).toEqual(['theirs', 86_400]);
});

test('changes go alone after a filer has turned a group down, or failed one as a whole', async () => {
  const old = await open(LONE, '/old');
  old.together.mockResolvedValue(undefined);
  await Promise.all([old.put('a'), old.put('b')]);
  await Promise.all([old.put('c'), old.put('d')]);
  expect([await old.folder.names(), old.together.mock.calls.length]).toEqual([['a', 'b', 'c', 'd'], 1]);

  const failing = await open(LONE, '/failing');
  failing.together.mockRejectedValue(new ServerError('failed', 'one of them is to blame'));
  await expect(Promise.all([failing.put('a'), failing.put('b')])).rejects.toThrow('to blame');
  await Promise.all([failing.put('a'), failing.put('b')]);
  expect(await failing.folder.names()).toEqual(['a', 'b']);
});

test("a group's changes reach a peer with a store of its own", async () => {
  const { real, folder, put, remove, alone } = await open(OWN_STORES, '/peers');
  await real.linkFilers();
  await Promise.all([put('a'), put('b')]);
  await Promise.all([remove('a'), put('c')]);
  await waitFor('the peer', async () => expect(await folder.via(real.filers[1]!).names()).toEqual(['b', 'c']));
  expect(alone).not.toHaveBeenCalled();
});

test('where filers share a store, a write with a condition goes alone, and deletes go together', async () => {
  const { real, folder, put, remove, alone, together } = await open(SHARED_STORE, '/shared');
  await Promise.all([put('a'), put('b'), put('c')]);
  expect([alone.mock.calls.length, together.mock.calls.length]).toEqual([3, 0]);
  await Promise.all([remove('a'), remove('b')]);
  expect([alone.mock.calls.length, together.mock.calls.length]).toEqual([3, 1]);
  expect(await folder.via(real.filers[1]!).names()).toEqual(['c']);
});
