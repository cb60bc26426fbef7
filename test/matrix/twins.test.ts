// A MySQL store takes two names for one: with a trailing space always, and in another case by its collation.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { syncEnding } from '../e2e/faults/helpers.js';
import { replay, startJob } from '../e2e/sync/replay.js';
import { named } from '../e2e/target/helpers.js';
import { type Database, startDatabase } from '../support/databases.js';
import { type Cluster, expectSameTree, startCluster, useClusters, weedsync } from '../support/index.js';

const [from] = useClusters({ store: 'own' });
let [database, to]: [Database?, Cluster?] = [];
let count = 0;

beforeAll(async () => {
  database = await startDatabase('mysql');
  const columns = 'dirhash BIGINT NOT NULL, name VARCHAR(766) NOT NULL, directory TEXT NOT NULL, meta LONGBLOB';
  // This store makes a table for each bucket, here with MySQL's default collation.
  const env = {
    ...Object.fromEntries(Object.entries(database.env).map(([key, value]) => [key.replace('MYSQL', 'MYSQL2'), value])),
    WEED_LEVELDB2_ENABLED: 'false',
    WEED_MYSQL2_USERNAME: 'root',
    WEED_MYSQL2_DATABASE: 'weed',
    WEED_MYSQL2_CREATETABLE: `CREATE TABLE IF NOT EXISTS \`%s\` (${columns}, PRIMARY KEY (dirhash, name)) CHARSET=utf8mb4`,
  };
  to = await startCluster({ store: 'own', env });
});
afterAll(async () => {
  await to?.stop();
  await database?.stop();
});

describe.concurrent.for([
  { twin: 'a ', root: '/plain' },
  { twin: 'A', root: '/buckets' },
  { twin: 'á', root: '/buckets' },
])('"a" and "$twin"', ({ twin, root }) => {
  const folders = () => ({ source: from.at(`/from-${++count}`), target: to.at(`${root}/copy-${count}`) });
  const content = (text) => ({ content: Buffer.from(text) });

  test('that come together: one is copied, and the other refused', async () => {
    const { source, target } = folders();
    await source.create('a', content('for a'));
    await source.create(twin, content(`for ${twin}`));

    const outcome = await syncEnding(3, source, target);

    const [copied, ...others] = await target.names();
    expect([`${(await target.lookup(copied)).content}`, others]).toEqual([`for ${copied}`, []]);
    expect(named(outcome)).toEqual([`refused ${source.path(copied === 'a' ? twin : 'a')}`]);
    expect((await weedsync(['verify', source, target])).code).toBe(3);
  });

  test('no change to the refused one reaches the other', async () => {
    const { source, target } = await startJob(folders(), { a: 'the first', other: 'moved' });
    const changes = [
      () => source.create(twin, content('the second')),
      () => source.rename('other', twin),
      () => source.remove(twin).then(() => source.create(`${twin}/below`, content('in a folder'))),
    ];

    for (const change of changes) {
      await change();
      expect(named(await syncEnding(3, source, target))).toContain(`refused ${source.path(twin)}`);
      expect(await target.text('a')).toBe('the first');
    }

    await source.filer.grpc.rename(source.path(twin), source.path('apart'));
    await replay(source, target);
    await expectSameTree(source, target);
  });

  test('one is renamed to the other', async () => {
    const { source, target } = await startJob(folders(), { a: 'the only one' });
    await source.rename('a', twin);

    await replay(source, target);

    expect([await target.names(), await target.text('a')]).toEqual([[twin], 'the only one']);
  });
});
