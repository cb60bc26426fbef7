import { describe, expect, test } from 'vitest';
import { expectSameTree, listPaths, Random, seededBytes, sync, usePair, weedsync } from '../../support/index.js';
import { replay } from '../sync/replay.js';
import { expectLinked, link, writeThrough } from './links.js';
import { ALL_ROUTES, expectVerified, Job, replayFrom, ROUTES } from './routes.js';
import { isStored, volumeOf, waitForFreeing } from './volumes.js';

const pair = usePair();

/** A source in which `a`, `b` and `folder/c` are one file. */
async function threeNames() {
  const folders = pair.folders();
  await folders.source.put('a', seededBytes(5000));
  await link(folders.source, 'a', 'b');
  await link(folders.source, 'b', 'folder/c');
  return folders;
}

describe.concurrent('hard links', () => {
  test.for(ROUTES)('stay linked and share one copy of the data, through %s', async (route) => {
    const { source, target } = pair.folders();
    await using job = new Job(route, source, target);
    const names = Array.from({ length: 12 }, (_, index) => `folder-${index % 4}/name-${index}`);
    await source.putAll({ first: seededBytes(5000), twin: seededBytes(5000) });
    for (const name of names) await link(source, 'first', name);

    expect((await job.finish()).bytesCopied).toBe(10_000);

    await expectLinked(target, ['first', ...names]);
    expect((await target.stat('twin')).HardLinkId).toBeNull();
  });

  test.for(ALL_ROUTES)('survive writes, renames and the removal of other names, through %s', async (route) => {
    const { source, target } = await threeNames();
    await using job = new Job(route, source, target);
    await job.step();
    await writeThrough(source, 'b', seededBytes(7000));
    await job.step();
    await source.remove('b');
    await job.step();
    await source.rename('folder', 'moved');
    await link(source, 'moved/c', 'd');
    await job.step();
    await source.remove('a');
    await source.put('a', 'a file of its own');

    await job.finish();

    await expectLinked(target, ['moved/c', 'd']);
    await waitForFreeing(pair.target);
    expect(await target.get('d')).toEqual(seededBytes(7000));
  });

  test.for([1])('stay right under random changes, during a first copy and after it (seed %i)', async (seed) => {
    const { source, target } = await threeNames();
    const random = new Random(seed);
    const change = async (count: number) => {
      for (let done = 0; done < count; done++) {
        const [name, other] = [`name-${random.integer(0, 7)}`, `name-${random.integer(0, 7)}`];
        if (!(await source.exists(name))) await source.put(name, random.bytes(100));
        else if (random.chance(0.25)) await source.remove(name);
        else if (await source.exists(other)) await writeThrough(source, name, random.bytes(200));
        else await (random.chance(0.7) ? link(source, name, other) : source.rename(name, other));
      }
    };
    await change(40);
    await Promise.all([sync(source, target), change(150)]);
    await change(40);

    await replay(source, target);

    await waitForFreeing(pair.target);
    await expectSameTree(source, target);
    const counters = async (tree) => (await tree.list()).map(({ HardLinkCounter }) => HardLinkCounter);
    expect(await counters(target)).toEqual(await counters(source));
  });

  test('a write through a name that is then removed reaches the other names', async () => {
    const { source, target } = await threeNames();
    await sync(source, target);
    await writeThrough(source, 'b', seededBytes(7000));
    await source.remove('b');

    await replay(source, target);

    await expectLinked(target, ['a', 'folder/c']);
    expect(await target.get('a')).toEqual(seededBytes(7000));
  });

  test('a name that becomes a file of its own, or part of another link, leaves the others whole', async () => {
    const { source, target } = await threeNames();
    await source.put('other', seededBytes(3000));
    await sync(source, target);
    await source.remove('a');
    await source.put('a', 'a file of its own');
    await source.remove('b');
    await link(source, 'other', 'b');

    await replay(source, target);

    await waitForFreeing(pair.target);
    await expectSameTree(source, target);
    await expectLinked(target, ['folder/c']);
    await expectLinked(target, ['other', 'b']);
  });

  test('the data is freed with the last name', async () => {
    const { source, target } = await threeNames();
    await sync(source, target);
    const [fileId] = await target.fileIds('a');
    for (const name of ['a', 'b', 'folder/c']) await source.remove(name);

    await replay(source, target);

    expect(await listPaths(target)).toEqual(['folder/']);
    await waitForFreeing(pair.target);
    expect(await isStored(pair.target, fileId)).toBe(false);
  });

  test('a replay of their whole history keeps the data and the counter', async () => {
    const startNs = await pair.source.filer.grpc.nowNs();
    const { source, target } = await threeNames();
    await writeThrough(source, 'b', seededBytes(7000));
    await source.remove('a');
    await link(source, 'b', 'd');
    await replay(source, target, '--since', '0');

    await replayFrom(startNs, source, target);

    await waitForFreeing(pair.target);
    await expectSameTree(source, target);
    await expectLinked(target, ['b', 'folder/c', 'd']);
  });

  // A filer logs a write under the one name that was used, and nothing leads from there to the others.
  test('only the names in scope count, and verify and repair see to a write through one outside it', async () => {
    const { source, target } = await threeNames();
    await sync(source, target, '--exclude', 'folder');
    await expectLinked(target, ['a', 'b']);
    await writeThrough(source, 'folder/c', seededBytes(7000));

    const { code, lines } = await weedsync(['verify', source, target, '--exclude', 'folder', '--json']);

    expect(code).toBe(3);
    expect(
      lines
        .slice(0, -1)
        .map(({ path }) => path)
        .sort(),
    ).toEqual(['/a', '/b']);
    expect((await weedsync(['repair', source, target, '--exclude', 'folder'])).code).toBe(0);
    expect(await target.get('a')).toEqual(seededBytes(7000));
    await expectLinked(target, ['a', 'b']);
  });

  test('two copies on one cluster are not linked to each other', async () => {
    const { source, target } = await threeNames();
    const [one, two] = [target.at('one'), target.at('two')];
    await Promise.all([sync(source, one), sync(source, two)]);

    await writeThrough(one, 'a', Buffer.from('changed in one copy'));

    await waitForFreeing(pair.target);
    await expectSameTree(source, two);
    await expectLinked(two, ['a', 'b', 'folder/c']);
  });

  test('verify names a copy that has lost its link, and repair links it again', async () => {
    const { source, target } = await threeNames();
    await sync(source, target);
    const { attributes } = await target.lookup('b');
    await target.remove('b');
    await target.create('b', { attributes, chunks: [await target.uploadChunk(seededBytes(5000))] });

    const { code, lines } = await weedsync(['verify', source, target, '--json']);
    expect(code).toBe(3);
    expect(lines.slice(0, -1)).toMatchObject([{ path: '/b', fields: expect.arrayContaining(['hardlink']) }]);
    expect((await weedsync(['repair', source, target])).code).toBe(0);

    await expectLinked(target, ['a', 'b', 'folder/c']);
    await waitForFreeing(pair.target);
    await expectVerified(source, target, '--data');
  });
});

test("a link's data leaves a volume with a TTL once the link is to last", async () => {
  const { source, target } = await threeNames();
  await sync(source, target, '--ttl', '1h');
  expect((await volumeOf(pair.target, target, 'a')).Ttl).toMatchObject({ Count: 1 });

  expect((await weedsync(['repair', source, target])).code).toBe(0);

  expect((await volumeOf(pair.target, target, 'a')).Ttl?.Count ?? 0).toBe(0);
  await expectLinked(target, ['a', 'b', 'folder/c']);
  await expectSameTree(source, target);
});
