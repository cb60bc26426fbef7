// A target that answers a write with success, or a lookup with an entry, may still not hold the file.
import { describe, expect, test } from 'vitest';
import { expectSameTree, pb, seededBytes, sync, usePair, Weedsync, weedsync } from '../../support/index.js';
import { expectLinked, link } from '../entries/links.js';
import { isStored, ONE_VOLUME_AT_A_TIME, volumeOf, waitForFreeing } from '../entries/volumes.js';
import { deferred, onDownload, putChunks, syncEnding } from '../faults/helpers.js';
import { replay, startJob } from '../sync/replay.js';
import { addRule, DAY, named, nowSeconds } from './helpers.js';

const pair = usePair({ faultProxy: true, env: ONE_VOLUME_AT_A_TIME }, { env: ONE_VOLUME_AT_A_TIME });
const linkId = (name: string) => Buffer.concat([seededBytes(16, name), Buffer.of(1)]);

describe.concurrent('a month-old file that is replaced by one that lives for a week', () => {
  test.for(['its own TTL', 'its own TTL, as a hard link', "the target's rule"])('is there, with %s', async (how) => {
    const { source, target } = pair.folders();
    const chunks = async (seed) => [await source.uploadChunk(seededBytes(2000, seed))];
    await source.create('file', { chunks: await chunks('old'), attributes: { crtime: nowSeconds() - 30 * DAY } });
    await sync(source, target);
    const isRule = how.includes('rule');
    if (isRule) await addRule(pair.target, target.path(), { ttl: '7d' });
    await source.remove('file');
    const linked = how.includes('link') && { hardLinkId: linkId(how), hardLinkCounter: 1 };
    await source.create('file', {
      chunks: await chunks('new'),
      attributes: { ttlSec: isRule ? 0 : 7 * DAY },
      ...linked,
    });

    await replay(source, target);

    const { crtime } = (await source.lookup('file')).attributes;
    expect((await target.lookup('file'))?.attributes).toMatchObject({ crtime, ttlSec: 7 * DAY });
    await waitForFreeing(pair.target);
    expect(await target.get('file')).toEqual(seededBytes(2000, 'new'));
  });
});

describe.concurrent('a TTL rule on the target', () => {
  /** Starts a one-shot run that has read the rules, and whose files wait until they are let go, one by one. */
  async function heldRun(source, target, paths: string[]) {
    const gates = Object.fromEntries(paths.map((path) => [path, deferred()]));
    const downloads = [];
    for (const path of paths) {
      const [piece] = await putChunks(source, path, [2000]);
      downloads.push(onDownload(pair.source, piece, () => gates[path].promise));
    }
    const run = new Weedsync(['sync', source, target, '--json']);
    await run.waitFor('a download', () => downloads.some(({ seen }) => seen.length > 0));
    const copy = (path) => (gates[path].resolve(), run.waitFor(path, () => target.exists(path)));
    return Object.assign(run, { copy });
  }
  const ttlsOf = async (target, path) => [
    (await target.stat(path)).TtlSec / DAY,
    (await volumeOf(pair.target, target, path)).Ttl?.Count ?? 0,
  ];

  test("that is added during a run leaves other folders' data alone", async () => {
    const { source, target } = pair.folders();
    await using run = await heldRun(source, target, ['brief/file', 'lasting/file']);
    await addRule(pair.target, target.path('brief/'), { ttl: '2d' });

    await run.copy('brief/file');
    await run.copy('lasting/file');

    expect((await run.exited()).code).toBe(0);
    expect(await ttlsOf(target, 'lasting/file')).toEqual([0, 0]);
  });

  test('that is removed during a run leaves no entry that outlives its data', async () => {
    const { source, target } = pair.folders();
    const removeRule = await addRule(pair.target, target.path(), { ttl: '2d' });
    await using run = await heldRun(source, target, ['first', 'second']);
    await run.copy('first');
    await removeRule();

    await run.copy('second');

    expect((await run.exited()).code).toBe(0);
    expect(await ttlsOf(target, 'second')).toBeOneOf([
      [0, 0],
      [2, 2],
    ]);
  });

  test('does not take the data of a folder, which never expires', async () => {
    const { source, target } = pair.folders();
    await addRule(pair.target, target.path(), { ttl: '2d' });
    await source.put('key', seededBytes(2000));
    await source.put('key/below', 'makes the file a folder');

    await sync(source, target);

    const YEARS = 6;
    expect((await volumeOf(pair.target, target, 'key')).Ttl).toMatchObject({ Unit: YEARS });
  });
});

describe.concurrent('on a read-only path, the older copy stays', () => {
  const content = Buffer.from('the older copy');
  const CHANGES = {
    'a file that differs in its creation time alone': async (source) => {
      const { attributes } = await source.lookup('file');
      await source.remove('file');
      await source.create('file', { content, attributes: { ...attributes, crtime: attributes.crtime + 100 } });
    },
    'a file that becomes a folder': (source) => source.remove('file').then(() => source.mkdir('file')),
    'a hard link that becomes a plain file': (source) =>
      source.remove('file').then(() => source.create('file', { content: Buffer.from('new') })),
  };

  test.for(Object.keys(CHANGES))('of %s', async (change) => {
    const { source, target } = pair.folders();
    const linked = change.includes('link') && { hardLinkId: linkId(change), hardLinkCounter: 1 };
    await source.create('file', { content, ...linked });
    await sync(source, target, '--keep-deleted');
    const removeRule = await addRule(pair.target, target.path('file'), { readOnly: true });
    await CHANGES[change](source);

    expect(named(await syncEnding(3, source, target, '--keep-deleted'))).toEqual([`refused ${source.path('file')}`]);

    expect(await target.get('file')).toEqual(content);
    await removeRule();
    await replay(source, target);
    await expectSameTree(source, target);
  });
});

test.concurrent('--keep-deleted keeps the old name of a refused rename when the new one is deleted', async () => {
  const source = pair.folders().source;
  const target = pair.target.at('/buckets');
  const flags = ['--keep-deleted', '--include', '*.txt'];
  await startJob({ source, target }, { 'sound/file.txt': 'the only copy' }, ...flags);
  await source.rename('sound/file.txt', 'Not_Sound/file.txt');
  await syncEnding(3, source, target, ...flags);
  await source.remove('Not_Sound');

  const { stderr } = await sync(source, target, ...flags);

  expect(stderr).toContain(`giving up on ${source.path('Not_Sound/file.txt')}`);
  expect(await target.text('sound/file.txt')).toBe('the only copy');
});

test.concurrent('a change to a file of 10,050 chunks on a read-only path is refused, and the filer lives', async () => {
  const { source, target } = pair.folders();
  const chunk = await source.uploadChunk(Buffer.from('x'));
  await source.create('file', { chunks: Array.from({ length: 10_050 }, (_, offset) => ({ ...chunk, offset })) });
  await sync(source, target);
  const removeRule = await addRule(pair.target, target.path(), { readOnly: true });
  await source.update('file', ({ attributes }) => (attributes.fileMode = 0o600));

  const outcome = await syncEnding(3, source, target, '--retry-for', '5s');

  expect(named(outcome)).toEqual([`refused ${source.path('file')}`]);
  await removeRule();
  await replay(source, target);
  expect((await target.stat('file')).Mode).toBe(0o600);
});

test.concurrent('a file whose bucket the filer will not make is named in every run, and leaves no entry', async () => {
  const { source } = pair.folders();
  const target = pair.target.at('/buckets');
  await source.putAll({ 'My_Photos/a.jpg': seededBytes(2000), 'my-photos/a.jpg': seededBytes(2001) });

  for (let run = 0; run < 2; run++) {
    const outcome = await syncEnding(3, source, target, '--include', '*.jpg');
    expect(named(outcome)).toEqual([`refused ${source.path('My_Photos/a.jpg')}`]);
  }

  expect(await target.lookup('My_Photos/a.jpg')).toBeUndefined();
  expect(await target.get('my-photos/a.jpg')).toEqual(seededBytes(2001));
  await target.mkdir('My_Photos');
  await replay(source, target, '--include', '*.jpg');
  expect(await target.get('My_Photos/a.jpg')).toEqual(seededBytes(2000));
});

test.concurrent(
  'a file below a name that the target still has as a hard link leaves the other names alone',
  async () => {
    const flags = ['--keep-deleted', '--include', '*.txt'];
    const { source, target } = pair.folders();
    await source.putAll({ 'kept.txt': seededBytes(2000), 'moved.txt': 'a' });
    for (const name of ['first.txt', 'second.txt']) await link(source, 'kept.txt', name);
    await sync(source, target, ...flags);
    for (const name of ['first.txt', 'second.txt']) await source.remove(name);
    // The parents that a rename makes are not logged.
    await source.put('../outside', 'b');
    await source.filer.grpc.rename(source.path('../outside'), source.path('first.txt/new.txt'));
    await source.filer.grpc.rename(source.path('moved.txt'), source.path('second.txt/deep/moved.txt'));

    await replay(source, target, ...flags);

    expect((await target.lookup('kept.txt')).isDirectory).toBe(false);
    await expectLinked(target, ['kept.txt']);
    expect([await target.text('first.txt/new.txt'), await target.text('second.txt/deep/moved.txt')]).toEqual([
      'b',
      'a',
    ]);
  },
);

describe.concurrent('a target that was given entries without their data', () => {
  /** A file of the target's own, and a chunk id of another cluster that differs from that file's only in its cookie. */
  async function bystander(target) {
    const bytes = seededBytes(2000, `${target}`);
    const chunk = await target.uploadChunk(bytes);
    await target.create('../bystander', { chunks: [chunk] });
    const fileId = chunk.fileId.slice(0, -1) + (chunk.fileId.endsWith('0') ? '1' : '0');
    const expectUnharmed = async () => {
      await waitForFreeing(pair.target);
      // A filer would serve it until the next vacuum.
      expect(await isStored(pair.target, chunk.fileId)).toBe(true);
    };
    return { foreign: { fileId, fid: undefined }, expectUnharmed };
  }

  test('by fs.meta.load gets the data', async () => {
    const { source } = pair.folders();
    const target = pair.target.at(source.root);
    await source.putAll({ small: seededBytes(2000), 'folder/other': seededBytes(3000) });
    await source.put('large', seededBytes(2_500_000), { query: { maxMB: 1 } });
    const file = `${pair.source.folder}/saved.meta`;
    await pair.source.shell(`fs.meta.save -o ${file} ${source.root}`);
    await pair.target.shell(`fs.meta.load ${file}`);
    expect(await target.fileIds('large')).toEqual(await source.fileIds('large'));

    const { summary } = await sync(source, target);

    expect(summary.bytesCopied).toBe(2_505_000);
    await expectSameTree(source, target);
  });

  test('keeps the chunks that it holds, and frees none that it lacks', async () => {
    const { source, target } = pair.folders();
    const { foreign, expectUnharmed } = await bystander(target);
    const [first, second] = await putChunks(source, 'file', [2000, 3000]);
    const held = await target.uploadChunk(first.bytes);
    await target.create('file', { ...(await source.lookup('file')), chunks: [held, { ...second.chunk, ...foreign }] });

    const { summary } = await sync(source, target);

    expect([summary.bytesCopied, (await target.fileIds('file'))[0]]).toEqual([3000, held.fileId]);
    await expectUnharmed();
    await expectSameTree(source, target);
  });

  test.for(['overwritten', 'deleted', 'renamed over'])('harms no other file when one is %s', async (change) => {
    const { source, target } = await startJob(pair.folders(), { file: 'a', other: 'b' });
    const { foreign, expectUnharmed } = await bystander(target);
    await target.create('file', { chunks: [pb.FileChunk.create({ ...foreign, size: 2000 })] });
    if (change === 'overwritten') await source.put('file', 'new');
    else await (change === 'deleted' ? source.remove('file') : source.rename('other', 'file'));

    await replay(source, target);

    await expectUnharmed();
    await expectSameTree(source, target);
  });

  test('fails `verify`, and is mended by `repair`', async () => {
    const { source, target } = pair.folders();
    const { foreign, expectUnharmed } = await bystander(target);
    const [{ chunk }] = await putChunks(source, 'file', [2000]);
    await target.create('file', { ...(await source.lookup('file')), chunks: [{ ...chunk, ...foreign }] });

    expect((await weedsync(['verify', source, target])).stdout).toMatch(/file.*content/);
    expect((await weedsync(['repair', source, target])).code).toBe(0);

    await expectUnharmed();
    await expectSameTree(source, target);
  });
});
