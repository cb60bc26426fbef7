// One cluster keeps its entries in SQLite, in a table that sorts names without regard to case.
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { listPaths, run, sync, useClusters, weedsync, type Tree } from '../../support/index.js';
import { replay } from '../sync/replay.js';
import { compare, expectNoDifference, filesNamed } from './helpers.js';

/** Each store lists one half first, and a half is more than a comparison keeps in memory. */
const LARGE_FOLDER = 11_000;

// Before the filer starts, which would make the table itself.
beforeAll(() =>
  sql(`CREATE TABLE filemeta (dirhash BIGINT, name VARCHAR(1000) COLLATE NOCASE, directory TEXT, meta BLOB,
       PRIMARY KEY (dirhash, name)) WITHOUT ROWID`),
);
const [caseless, bytewise] = useClusters({ store: 'shared' }, {});

async function sql(statement: string): Promise<void> {
  const program = 'import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=30).executescript(sys.argv[2])';
  await run('python3', ['-c', program, join(caseless.folder, 'filer.db'), statement]);
}

/** For as long as `work` takes, the filer fails at `folder/b`, part of the way through a listing. */
async function withBrokenListing<T>(tree: Tree, work: () => Promise<T>): Promise<T> {
  const row = `WHERE directory = '${tree.path('folder')}' AND name = 'b'`;
  await sql(`UPDATE filemeta SET meta = CAST(x'ff' || meta AS BLOB) ${row}`);
  return work().finally(() => sql(`UPDATE filemeta SET meta = substr(meta, 2) ${row}`));
}

describe.concurrent('stores that list in different orders', () => {
  test('agree on mixed-case names and on names beyond ASCII, in both directions', async () => {
    const [one, other] = [caseless.at('/order'), bytewise.at('/order')];
    const names = ['a', 'B', 'c', 'D', '_', 'é', 'Ω', '\uFF5E', '🌿'];
    await one.putAll(filesNamed(...names.flatMap((name) => [`${name}/${name}`, `${name}.txt`])));
    await sync(one, other);
    const listed = async (tree) => (await tree.list()).map(({ FullPath }) => FullPath);
    expect(await listed(one)).not.toEqual(await listed(other));

    await Promise.all([expectNoDifference(one, other), expectNoDifference(other, one)]);

    await other.remove('B.txt');
    await other.put('E', 'only here');
    expect((await compare('verify', one, other)).found).toEqual(['extra /E', 'missing /B.txt']);
    expect((await compare('verify', other, one)).found).toEqual(['extra /B.txt', 'missing /E']);
  });

  test('agree on a folder of many pages, and the few differences in it are found', async () => {
    const [source, target] = [caseless.at('/large'), bytewise.at('/large')];
    await source.create('model', { content: Buffer.from('inline') });
    await sql(`WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ${LARGE_FOLDER})
      INSERT INTO filemeta SELECT dirhash, substr('aB', n % 2 + 1, 1) || n, directory, meta
      FROM numbers, filemeta WHERE directory = '/large' AND name = 'model'`);
    await sync(source, target);
    expect(await target.names()).toHaveLength(LARGE_FOLDER + 1);
    await target.remove('B1');
    await target.remove('a9998');
    await target.put('C-extra', 'only here');
    await target.update('a6000', ({ attributes }) => (attributes.uid = 7));

    const { code, found } = await compare('repair', source, target, '--prune');

    expect(found).toEqual(['different /a6000 owner', 'extra /C-extra', 'missing /B1', 'missing /a9998']);
    expect(code).toBe(0);
    expect(await target.names()).toEqual(await source.names());
  });
});

test.concurrent(
  "a bucket goes whole though its store drops the table and logs none of the bucket's objects",
  async () => {
    const [source, target] = [caseless.at('/buckets'), bytewise.at('/buckets')];
    await source.putAll(filesNamed('dropped/a', 'dropped/deep/b', 'kept/c'));
    await sync(source, target);
    await source.remove('dropped');

    expect((await replay(source, target)).events).toBe(1);

    expect(await listPaths(target)).toEqual(['kept/', 'kept/c']);
  },
);

describe.concurrent('a listing that fails', () => {
  const FILES = filesNamed('folder/a', 'folder/b', 'folder/c');
  const BRIEFLY = ['--retry-for', '1s'];

  test('on the source is an error, and --prune takes nothing for extra', async () => {
    const [source, target] = [caseless.at('/prune'), bytewise.at('/prune')];
    await source.putAll(FILES);
    await sync(source, target);

    const outcomes = await withBrokenListing(source, () =>
      Promise.all([
        compare('verify', source, target, ...BRIEFLY),
        compare('repair', source, target, '--prune', ...BRIEFLY),
      ]),
    );

    const failure = { code: 1, found: [], stderr: expect.stringContaining('/prune/folder') };
    expect(outcomes).toMatchObject([failure, failure]);
    expect(await listPaths(target)).toEqual(['folder/', ...Object.keys(FILES)]);
  });

  test('on the target is an error, and nothing is called missing', async () => {
    const [source, target] = [bytewise.at('/missing'), caseless.at('/missing')];
    await source.putAll(FILES);
    await sync(source, target);

    const outcome = await withBrokenListing(target, () => compare('verify', source, target, ...BRIEFLY));

    expect(outcome).toMatchObject({ code: 1, found: [] });
  });

  test('leaves a first copy unfinished, and the next run completes it', async () => {
    const [source, target] = [caseless.at('/first'), bytewise.at('/first')];
    await source.putAll(FILES);
    const { code } = await withBrokenListing(source, () => weedsync(['sync', source, target, ...BRIEFLY]));
    expect(code).toBe(1);

    await sync(source, target);

    expect(await listPaths(target)).toEqual(['folder/', ...Object.keys(FILES)]);
  });
});
