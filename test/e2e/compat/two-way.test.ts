import { expect, test } from 'vitest';
import { expectSameTree, listPaths, Random, seededBytes, type Tree, usePair, weedsync } from '../../support/index.js';
import { loggedNames, oneWay, passMark, twoWay } from './helpers.js';

const pair = usePair({ faultProxy: true });
const old = usePair({ faultProxy: true, version: '4.30' }, { version: '4.30' });

/** Two folders that a two-way sync has made equal. It is stopped. */
async function syncedPair(files: Record<string, string | Buffer>, { source: a, target: b } = pair.folders()) {
  await a.putAll(files);
  await using ours = twoWay(a, b);
  await ours.waitForSameTree(a, b);
  await passMark(ours, a, b);
  await passMark(ours, b, a);
  expect((await ours.stop()).code).toBe(0);
  return { a, b };
}

test.concurrent('a first run merges two trees, and the later of two versions wins', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll({ 'on-a/file': '1', 'later-on-b': 'aaa' });
  await b.putAll({ 'on-b/file': '2', 'later-on-b': 'bbb', 'later-on-a': 'bbb' });
  await a.put('later-on-a', 'aaa');

  await using ours = twoWay(a, b);
  await ours.waitForSameTree(a, b);
  expect(await listPaths(a)).toEqual(['later-on-a', 'later-on-b', 'on-a/', 'on-a/file', 'on-b/', 'on-b/file']);
  expect([await a.text('later-on-a'), await a.text('later-on-b')]).toEqual(['aaa', 'bbb']);
});

test.concurrent('nothing echoes, and a folder that is renamed there and back keeps its data', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll({ 'd/big': seededBytes(100_000), 'd/sub/deep': '1', 'gone/sub/x': '2', 'gone/y': '3', file: '4' });
  await using ours = twoWay(a, b);
  await ours.waitForSameTree(a, b);
  const chunks = () => Promise.all([a.fileIds('d/big'), b.fileIds('d/big')]);
  const before = await chunks();

  const expectNoEcho = async (here: Tree, there: Tree, change: () => Promise<void>) => {
    await change();
    const sinceNs = await here.filer.grpc.nowNs();
    await ours.waitForSameTree(here, there);
    await passMark(ours, there, here);
    expect(await loggedNames(here, sinceNs)).toEqual([expect.stringMatching(/^mark-/)]);
  };
  await expectNoEcho(a, b, async () => {
    await a.rename('d', 'e');
    await a.put('new/parents/file', '5');
    await a.remove('gone');
  });
  await expectNoEcho(b, a, async () => {
    await b.rename('e', 'd');
    await b.rename('file', 'new/moved');
    await b.remove('new/parents');
  });
  expect(await chunks()).toEqual(before);
  expect(await a.names('new')).toEqual(['moved']);
});

type Change = (tree: Tree, path: string) => Promise<void>;

const write =
  (text: string): Change =>
  (tree, path) =>
    tree.put(path, text);
const remove: Change = (tree, path) => tree.remove(path);
const rename: Change = (tree, path) => tree.rename(path, `${path}.moved`);
const chmod: Change = (tree, path) => tree.update(path, ({ attributes }) => (attributes.fileMode = 0o600));
const writeBackdated: Change = (tree, path) =>
  tree.create(path, { content: Buffer.from('second'), attributes: { mtime: 1e9, crtime: 1e9 } });

/** The first change, the second on the other side, and what the path then holds. */
const CONFLICTS: Record<string, [Change, Change, string | undefined]> = {
  'new-write-write': [write('first'), write('second'), 'second'],
  'write-write': [write('first'), write('second'), 'second'],
  'write-backdated': [write('first'), writeBackdated, 'second'],
  'write-remove': [write('first'), remove, undefined],
  'remove-write': [remove, write('second'), 'second'],
  'remove-chmod': [remove, chmod, 'original'],
  'write-chmod': [write('first'), chmod, 'original'],
  'rename-write': [rename, write('second'), 'second'],
  'write-rename': [write('first'), rename, undefined],
  'new-file-folder': [write('first'), (tree, path) => tree.put(`${path}/file`, 'second'), 'a folder'],
};

test.concurrent.for(['stopped', 'running'])('the later change wins, by moments, with the sync %s', async (state) => {
  const cases = Object.entries(CONFLICTS).flatMap(([name, steps]) =>
    (['a', 'b'] as const).map((winner) => ({ path: `${name}-${winner}`, winner, steps })),
  );
  const existing = cases.filter(({ path }) => !path.startsWith('new-'));
  const { a, b } = await syncedPair(Object.fromEntries(existing.map(({ path }) => [path, 'original'])));
  await using running = state === 'running' ? twoWay(a, b) : undefined;
  if (running) await Promise.all([passMark(running, a, b), passMark(running, b, a)]);

  for (const { path, winner, steps } of cases) {
    const [first, second] = winner === 'a' ? [b, a] : [a, b];
    // Held, so that the second change does not start from a copy of the first.
    running?.signal('SIGSTOP');
    await steps[0](first, path);
    await steps[1](second, path);
    running?.signal('SIGCONT');
  }
  await using ours = running ?? twoWay(a, b);
  await ours.waitForSameTree(a, b);

  const holds = async (path: string) => {
    const entry = await a.lookup(path);
    return entry && (entry.isDirectory ? 'a folder' : a.text(path));
  };
  const found = await Promise.all(cases.map(async ({ path }) => [path, await holds(path)]));
  expect(found).toEqual(cases.map(({ path, steps }) => [path, steps[2]]));
  for (const winner of 'ab') expect(await a.text(`rename-write-${winner}.moved`)).toBe('original');
});

test.concurrent('a file written into a folder that the other side removes survives on both', async () => {
  const { a, b } = await syncedPair({ 'early/old': '1', 'late/old': '2' });
  await b.put('early/new', '3');
  await a.remove('early');
  await a.remove('late');
  await b.put('late/new', '4');

  await using ours = twoWay(a, b);
  await ours.waitForSameTree(a, b);
  expect([await b.names('early'), await b.names('late')]).toEqual([['new'], ['new']]);
});

test.concurrent('a folder that one side removes goes on both, though a file passed through it meanwhile', async () => {
  const { a, b } = await syncedPair({ 'folder/old': '1' });
  await b.update('folder', ({ attributes }) => (attributes.uid = 7));
  await a.remove('folder');
  await b.put('folder/passing', '2');

  await using ours = twoWay(a, b);
  await ours.waitForSameTree(a, b);
  // The folder is back on A, with its owner, and both directions have long gone past that.
  for (let round = 0; round < 3; round++) await passMark(ours, a, b).then(() => passMark(ours, b, a));
  await b.rename('folder/passing', 'moved');
  await ours.waitFor('the empty folder to go', async () => !(await b.exists('folder')));
  await ours.waitForSameTree(a, b);
  expect([await a.exists('folder'), await a.text('moved')]).toEqual([false, '2']);
});

test.concurrent("a bucket's settings arrive, though the other side has written an object since", async () => {
  const { a, b } = await syncedPair(
    { 'set/old': '1' },
    { source: old.source.at('/buckets'), target: old.target.at('/buckets') },
  );
  await a.update('set', ({ extended }) => extended.set('Setting', Buffer.from('on')));
  await b.put('set/new', '2');

  await using ours = twoWay(a, b);
  await ours.waitForSameTree(a, b);
  expect(String((await b.lookup('set'))!.extended.get('Setting'))).toBe('on');
});

test.concurrent.for(['goes on', 'is killed'])(
  'a file that is renamed while an old filer takes its next version keeps its data, if the sync %s',
  async (fate) => {
    const { a, b } = await syncedPair({ file: seededBytes(5000) }, old.folders());
    await a.append('file', seededBytes(100));
    const slowChunk = (await a.fileIds('file')).at(-1);
    let renaming: Promise<void> | undefined;
    const removeRule = old.source.volume.faults.intercept(async ({ fileId }) => {
      if (fileId === slowChunk) await (renaming ??= b.rename('file', 'renamed'));
      return undefined;
    });

    await using first = twoWay(a, b, '-b.debug');
    await first.waitForOutput(`update ${b.path('file')}`);
    removeRule();
    const [shared] = await b.fileIds('file');
    if (fate === 'is killed') await first.stop('SIGKILL');
    await using ours = fate === 'is killed' ? twoWay(a, b) : first;
    await ours.waitFor('the old name to go', async () => !(await b.exists('file')));
    // Removing the old name frees the chunk that both names listed.
    await ours.waitFor('data of its own', async () => (await b.fileIds('renamed'))[0] !== shared);
    await ours.waitForSameTree(a, b);
    expect(await b.get('renamed')).toEqual(seededBytes(5000));
  },
);

test.concurrent('dropping a bucket wins over earlier writes in it, and not over later ones', async () => {
  const buckets = { source: pair.source.at('/buckets'), target: pair.target.at('/buckets') };
  const { a, b } = await syncedPair({ 'early/old': '1', 'late/old': '2' }, buckets);
  await b.put('early/new', '3');
  await a.remove('early');
  await a.remove('late');
  await b.put('late/new', '4');

  await using ours = twoWay(a, b);
  await ours.waitForSameTree(a, b);
  expect([await b.exists('early'), await b.text('late/new')]).toEqual([false, '4']);
});

test.concurrent('a file and an earlier folder of the same name both stay, until the file is renamed', async () => {
  const { a, b } = await syncedPair({ other: '1' });
  await b.put('clash/inner', 'in the folder');
  await a.put('clash', 'the file');

  await using ours = twoWay(a, b);
  await ours.waitForOutput(`${a.path('clash')} is a newer file`);
  expect([await a.text('clash'), await b.text('clash/inner')]).toEqual(['the file', 'in the folder']);
  await a.rename('clash', 'renamed');
  await ours.waitForSameTree(a, b);
  expect([await b.text('renamed'), await a.text('clash/inner')]).toEqual(['the file', 'in the folder']);
});

test.concurrent('a change that is made while the earlier one is on its way is restored', async () => {
  const { a, b } = await syncedPair({ file: 'original' });
  await a.put('file', 'earlier');
  const [slowChunk] = await a.fileIds('file');
  // Once only: the other direction asks for this chunk too, and a chmod by then would be a change to the copy.
  let changing: Promise<void> | undefined;
  const removeRule = pair.source.volume.faults.intercept(async ({ fileId }) => {
    if (fileId === slowChunk) await (changing ??= chmod(b, 'file'));
    return undefined;
  });

  await using ours = twoWay(a, b, '-b.debug');
  await ours.waitForOutput(`update ${b.path('file')}`);
  await ours.waitFor('the later change on B', async () => (await b.text('file')) === 'original');
  removeRule();
  expect((await b.stat('file')).Mode).toBe(0o600);
  await expectSameTree(a, b);
});

test.concurrent('both sides settle on the last of many changes that race the sync', async () => {
  const { source: a, target: b } = pair.folders();
  await a.mkdir();
  await using ours = twoWay(a, b);
  await passMark(ours, a, b);
  await passMark(ours, b, a);

  const random = new Random('racing');
  const last = new Map<string, string | undefined>();
  for (let step = 0; step < 300; step++) {
    const [tree, path] = [random.pick([a, b]), `file-${random.integer(0, 19)}`];
    const text = random.chance(0.25) ? undefined : `step ${step}`;
    // Written first, so that there is something to remove.
    await tree.put(path, text ?? 'to be removed');
    if (text === undefined) await tree.remove(path);
    last.set(path, text);
  }
  const expectLast = async () => {
    for (const [path, text] of last) expect((await a.exists(path)) ? await a.text(path) : undefined, path).toBe(text);
    return expectSameTree(a, b);
  };
  // The trees can be equal for a moment while older changes are still on their way.
  await passMark(ours, a, b);
  await passMark(ours, b, a);
  await ours.waitFor('the last changes', expectLast, { intervalMs: 250 });
  await passMark(ours, a, b);
  await passMark(ours, b, a);
  await expectLast();
});

test.concurrent('swapping the roles and back echoes nothing, and frees no live chunk', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll({ kept: seededBytes(50_000), changed: seededBytes(60_000) });
  const run = async (from: Tree, to: Tree) => {
    const sinceNs = await to.filer.grpc.nowNs();
    await using ours = oneWay(from, to);
    await ours.waitForSameTree(from, to);
    await passMark(ours, from, to);
    await ours.stop();
    return (await loggedNames(to, sinceNs)).filter((name) => !name.startsWith('mark-'));
  };
  await run(a, b);
  await b.put('changed', seededBytes(70_000));
  expect(await run(b, a)).toEqual(['changed']);
  expect(await run(a, b)).toEqual([]);

  await Promise.all([pair.source.vacuum(), pair.target.vacuum()]);
  await expectSameTree(a, b);
  expect(await a.get('changed')).toEqual(seededBytes(70_000));
});

test.concurrent('removing the shared folder on one side stops the sync, and the other side refills it', async () => {
  const { a, b } = await syncedPair({ 'folder/file': '1', file: '2' });
  const before = await listPaths(a);
  await b.remove();

  expect((await twoWay(a, b).exited()).code).toBe(6);
  expect(await listPaths(a)).toEqual(before);

  expect((await weedsync(['checkpoint', 'set', b, a, 'now', '--copy-iam'])).code).toBe(0);
  expect((await weedsync(['repair', a, b])).code).toBe(0);
  await using ours = twoWay(a, b);
  await passMark(ours, b, a);
  await expectSameTree(a, b);
  expect(await listPaths(a)).toEqual(expect.arrayContaining(before));
});
