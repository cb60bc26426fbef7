import { beforeAll, expect, test } from 'vitest';
import { CURRENT_VERSION, findWeed, pb, seededBytes, sync, type Tree, usePair, weedsync } from '../../support/index.js';
import { ISOLATED, pairFlags, weed } from './helpers.js';

const pair = usePair();
let a: Tree;
let b: Tree;

const verify = (from: Tree, to: Tree, ...flags: string[]) =>
  weedsync(['filer.sync.verify', ...pairFlags(from, to), ...flags], ISOLATED);

async function putAged(tree: Tree, path: string, text: string, mtime = 1e9): Promise<void> {
  await tree.put(path, text);
  await tree.update(path, ({ attributes }) => (attributes.mtime = mtime));
}

function uploadHalves(tree: Tree): Promise<pb.FileChunk[]> {
  return Promise.all([0, 1].map((half) => tree.uploadChunk(seededBytes(100, half), { offset: half * 100 })));
}

beforeAll(async () => {
  ({ source: a, target: b } = pair.folders());
  for (const tree of [a, b]) {
    await putAged(tree, 'folder/Equal', 'equal');
    await tree.put('folder/equal-and-recent', 'equal');
    await tree.create('inline', { content: Buffer.from('inline'), attributes: { mtime: 1e9 } });
    const chunks = await uploadHalves(tree);
    await tree.create('reordered', { chunks: tree === a ? chunks : chunks.reverse(), attributes: { mtime: 1e9 } });
  }
  for (const path of ['missing', 'missing-folder/sub/file', 'folder-on-a/file', 'file-on-a'])
    await putAged(a, path, 'a');
  for (const path of ['extra', 'extra-folder/file', 'folder-on-a', 'file-on-a/file']) await putAged(b, path, 'b');
  await a.putAll({ 'missing-and-recent': 'a', 'missing-folder/recent': 'a', 'recent-on-a': 'a' });
  await putAged(b, 'recent-on-a', 'bb');
  await Promise.all([putAged(a, 'size', 'a', 1e9 + 7200), putAged(b, 'size', 'bb')]);
  await Promise.all([putAged(a, 'etag', 'a'), putAged(b, 'etag', 'b', 1e9 + 90)]);
  await Promise.all([putAged(a, 'etag-same-time', 'a'), putAged(b, 'etag-same-time', 'b')]);
});

test.concurrent.for([[[]], [['-isActivePassive']], [['-modifiedTimeAgo', '1h']]])(
  'prints the JSON lines and exit code of the real command, with %j',
  async ([flags]) => {
    const real = weed(await findWeed(CURRENT_VERSION), 'filer.sync.verify', a, b, '-jsonOutput', ...flags);
    const [theirs, ours] = await Promise.all([real.exited(), verify(a, b, '-jsonOutput', ...flags)]);
    const lines = ours.stdout.trimEnd().split('\n');
    expect(lines.toSorted()).toEqual(theirs.stdout.trimEnd().split('\n').sort());
    expect(JSON.parse(lines.at(-1))).toMatchObject({ type: 'SUMMARY', etagMismatch: 2, chunkReorder: 1 });
    expect([ours.code, theirs.code]).toEqual([2, 2]);
  },
);

test.concurrent('as text, tags each difference and lists no reordered file', async () => {
  const { code, stdout } = await verify(a, b);
  expect(stdout).toContain(`[MISSING]       ${a.path('missing-folder')}/\n`);
  expect(stdout).toContain(`[ONLY_IN_B]     ${b.path('extra')}\n`);
  expect(stdout).toContain(`[SIZE_MISMATCH] ${a.path('size')} (a=1, b=2)\n`);
  expect(stdout).not.toContain('CHUNK_REORDER');
  expect(code).toBe(2);
});

test.concurrent('exits 0 for a true copy, also of a file with a manifest', async () => {
  const { source, target } = pair.folders();
  const listed = pb.FileChunkManifest.encode(pb.FileChunkManifest.create({ chunks: await uploadHalves(source) }));
  await source.create('file', { chunks: [await source.uploadChunk(listed, { isChunkManifest: true, size: 200 })] });
  await sync(source, target);
  expect(await verify(source, target)).toMatchObject({
    code: 0,
    stdout: 'Compared 1 file in 1 folder: 0 differences.\n',
  });
});

test.concurrent("leaves out each cluster's own log", async () => {
  await pair.source.flushLog();
  const { stdout } = await verify(pair.source.at('/'), pair.target.at('/'), '-jsonOutput');
  expect(stdout).toContain('"SUMMARY"');
  expect(stdout).not.toContain('/topics');
});

test.concurrent('exits 2, with no summary, if the folder on A does not exist', async () => {
  const { source, target } = pair.folders();
  const { code, stdout, stderr } = await verify(source, target, '-jsonOutput');
  expect(stderr).toContain(`there is no folder ${source.root} on A`);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
});

test('exits 2, with no summary, if a filer is down', async () => {
  await pair.target.kill();
  const { code, stdout, stderr } = await verify(a, b, '-jsonOutput');
  expect(stderr).toContain(b.filer.address);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
});
