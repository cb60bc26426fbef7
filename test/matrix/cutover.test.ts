// `cutover` with shards, job files and S3 users, and when it fails half way.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cutOver, runReverse, whileWriting } from '../e2e/failover/cutover-steps.js';
import { addRule, DAY, nowSeconds } from '../e2e/target/helpers.js';
import {
  expectSameTree,
  follow,
  seededBytes,
  sync,
  tempFolder,
  usePair,
  waitFor,
  Weedsync,
  weedsync,
} from '../support/index.js';

const pair = usePair();

test('takes all jobs of a file or none, each with all its shards', async () => {
  const [split, whole] = [pair.folders(), pair.folders()];
  const files = { a: '1', b: '2', c: '3', d: '4', 'left.tmp': 'x' };
  for (const { source } of [split, whole]) await source.putAll(files);
  const file = join(tempFolder(), 'jobs.toml');
  const job = (name: string, { source, target }: typeof split, more = '') =>
    `[jobs.${name}]\nsource = "${source}"\ntarget = "${target}"\n${more}\n`;
  const shards = [0, 1].map((index) => job(`part${index}`, split, `shard = "${index}/2"`));
  writeFileSync(
    file,
    ['[defaults]\nexclude = "*.tmp"\n', ...shards, job('whole', whole, 'backup-dir = "/kept"')].join(''),
  );
  expect((await weedsync(['run', file])).code).toBe(0);
  await using followers = new Weedsync(['run', file, '--follow']);

  const refused = await whileWriting(whole.source, 'busy', () => weedsync(['cutover', file, '--idle-for', '1s']));
  expect(refused).toMatchObject({ code: 3, stdout: expect.stringContaining('[whole] obstacle (client write)') });
  expect((await weedsync(['status', split.target])).stdout).not.toContain('Promoted');
  const forgotten = await weedsync(['cutover', whole.source, whole.target]);
  expect(forgotten).toMatchObject({ code: 2, stderr: expect.stringContaining("'*.tmp' and --backup-dir /kept") });

  const { summary } = await cutOver(file);
  expect(summary.jobs).toMatchObject([{ shards: 2 }, { shards: 1, notMirrored: ['backup-dir'] }]);
  expect((await followers.exited()).code).toBe(6);
  for (const { target } of [split, whole]) await target.putAll({ a: 'new', b: 'new', c: 'new', d: 'new' });
  expect(await runReverse(summary)).toMatchObject(Array(3).fill({ entriesCompared: 0 }));
  expect((await weedsync(['verify', file])).code).toBe(0);
  expect([await split.source.text('d'), await whole.source.text('d')]).toEqual(['new', 'new']);

  // Run again, it must not move the other direction's position past a write.
  await split.target.put('a', 'newer');
  await runReverse((await cutOver(file)).summary);
  expect(await split.source.text('a')).toBe('newer');
});

/** A cutover that is busy with its catch-up, and the follower that it has sent to stand by. */
async function halfWay() {
  const { source, target } = pair.folders();
  await source.put('file', 'x');
  await sync(source, target);
  const follower = follow(source, target, '--delay', '1h');
  await follower.waitFor('it to run', async () => (await weedsync(['status', target, '--json'])).lines[0].runner);
  await source.put('large', seededBytes(12 << 20));
  const cutover = new Weedsync(['cutover', source, target, '--idle-for', '0s', '--bwlimit', '3MiB', '--json']);
  await follower.waitForOutput(/waiting for a cutover/);
  const isRunBy = async ({ pid }: Weedsync) =>
    (await weedsync(['status', target, '--json'])).lines[0].runner?.includes(`pid ${pid} `);
  await cutover.waitFor('its catch-up', () => isRunBy(cutover));
  return { source, target, follower, cutover, isRunBy };
}

test.concurrent('a write during the catch-up ends it, and the follower goes on', async () => {
  const { source, cutover, isRunBy, ...job } = await halfWay();
  await using follower = job.follower;
  await source.put('late', 'x');

  const { code, summary } = await cutover.exited();
  expect(summary).toMatchObject({ promoted: false, jobs: [{ obstacles: [{ path: source.path('late') }] }] });
  expect(code).toBe(3);
  await follower.waitFor('it to take the job back', () => isRunBy(follower));
});

test.concurrent('one that is killed leaves the job to its follower, and can be run again', async () => {
  const { source, target, cutover, isRunBy, ...job } = await halfWay();
  await using follower = job.follower;
  await cutover.stop('SIGKILL');
  await follower.waitFor('it to take the job back', () => isRunBy(follower));

  await cutOver(source, target);
  await expectSameTree(source, target);
  expect((await follower.exited()).code).toBe(6);
});

test.concurrent('a gap is an obstacle, and an early write to the target reaches the old source', async () => {
  const { source, target } = pair.folders();
  await source.put('file', 'x');
  await sync(source, target);
  await target.remove();
  expect((await weedsync(['cutover', source, target])).stdout).toContain('obstacle (gap)');
  await sync(source, target);

  await target.put('early', 'x');
  const { summary, stderr } = await weedsync(['cutover', source, target, '--json']);
  expect(stderr).toContain(target.path('early'));
  expect(summary).toMatchObject({ exitCode: 3, promoted: true });
  await runReverse(summary);
  expect(await source.names()).toEqual(['early', 'file']);
});

test.concurrent.for(['--ttl', 'a rule'])('copies that expire by %s are an obstacle until a repair', async (cause) => {
  const { source, target } = pair.folders();
  const flags = cause === '--ttl' ? ['--ttl=1d'] : [];
  const dropRule = cause === '--ttl' ? undefined : await addRule(pair.target, target.path('deep/'), { ttl: '1d' });
  await source.put('deep/er/file', seededBytes(3000));
  await source.put('brief', 'expires on both sides', { query: { ttl: '2d' } });
  const longAgo = nowSeconds() - 3 * DAY;
  await source.create('deep/old', { content: Buffer.from('x'), attributes: { crtime: longAgo, mtime: longAgo } });
  await sync(source, target, ...flags);
  expect(await target.exists('deep/old')).toBe(false);
  await source.put('pending', 'x');
  const expectRefusal = async (path: string, advice: string, ...given: string[]) => {
    const { summary } = await weedsync(['cutover', source, target, ...given, '--idle-for', '0s', '--json']);
    const obstacles = [{ kind: 'ttl', path, reason: expect.stringContaining(advice) }];
    expect(summary).toMatchObject({ exitCode: 3, promoted: false, jobs: [{ obstacles }] });
    expect(await target.exists('pending')).toBe(false);
  };

  if (dropRule) await expectRefusal(target.path('deep/old'), 'fs.configure');
  else await expectRefusal(target.root, 'restart the job without it', ...flags);
  await dropRule?.();
  await expectRefusal(target.path('deep/er/file'), 'weedsync repair');

  expect((await weedsync(['repair', source, target])).code).toBe(0);
  await cutOver(source, target);
  const back = await weedsync(['repair', target, source, '--prune', '--json']);
  expect(back.summary).toMatchObject({ exitCode: 0, different: 0, written: 0, deleted: 0 });
  const ttls = ['deep/er/file', 'deep/old', 'brief'].map(
    async (path) => (await source.lookup(path))!.attributes.ttlSec,
  );
  expect(await Promise.all(ttls)).toEqual([0, 0, 2 * DAY]);
  await expectSameTree(source, target);
});

test.concurrent.for(['--ttl', 'a rule'])('copies that have all expired by %s are not forgotten', async (cause) => {
  const { source, target } = pair.folders();
  const dropRule = cause === '--ttl' ? undefined : await addRule(pair.target, `${target.root}/`, { ttl: '1d' });
  const longAgo = nowSeconds() - 3 * DAY;
  await source.create('old', { content: Buffer.from('x'), attributes: { crtime: longAgo, mtime: longAgo } });
  const flags = dropRule ? [] : ['--ttl=1d'];
  const expectDoubt = async () => {
    const cutover = await weedsync(['cutover', source, target, '--idle-for', '0s', '--dry-run', '--json']);
    expect(cutover.summary).toMatchObject({ exitCode: 3, jobs: [{ obstacles: [{ kind: 'ttl' }] }] });
    const promote = await weedsync(['promote', target, '--dry-run', '--json']);
    expect(promote.summary).toMatchObject({ exitCode: 3, jobs: [{ doubts: [{ kind: 'ttl' }] }] });
  };
  await sync(source, target, ...flags);
  expect((await weedsync(['repair', source, target, ...flags])).code).toBe(0);
  await dropRule?.();
  await sync(source, target);
  await expectDoubt();

  expect((await weedsync(['repair', source, target])).code).toBe(0);

  await cutOver(source, target);
  await expectSameTree(source, target);
});

test.concurrent(
  'warns that the other direction converts the originals of an --sse job, even with --quiet',
  async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    await sync(source, target, '--sse=none');

    const { code, stderr } = await weedsync(['cutover', source, target, '--sse=none', '--idle-for=0s', '--quiet']);

    expect([code, stderr]).toEqual([0, expect.stringContaining('converts each original')]);
  },
);

test.concurrent('warns of S3 users that the target lacks, until they are copied', async () => {
  const [source, target] = [pair.source.at('/buckets'), pair.target.at('/buckets')];
  const user = (name: string, key: string) =>
    `s3.configure -user=${name} -access_key=${key} -secret_key=secret-of-test -actions=Read -apply`;
  await pair.source.shell(user('alice', 'ALICE'), user('bob', 'BOB'), user('carol', 'CAROL'));
  await pair.target.shell(user('bob', 'OTHER'), user('carol', 'CAROL'));
  await source.put('photos/file', 'x');
  await sync(source, target);
  const check = () => weedsync(['cutover', source, target, '--dry-run', '--idle-for', '0s', '--json']);

  const { summary, stderr } = await check();
  expect(summary).toMatchObject({ ok: true, promoted: false, jobs: [{ lackingS3Users: ['alice', 'bob'] }] });
  expect(stderr).toContain('locked out: alice, bob');
  await sync(pair.source.at('/etc/iam'), pair.target.at('/etc/iam'));
  expect((await check()).summary.jobs[0].lackingS3Users).toEqual([]);
});

describe.each([
  ['stores of their own', { filers: 2 }, []],
  ['a shared store', { filers: 2, store: 'shared' }, []],
  ['--unordered', {}, ['--unordered']],
] as const)('with %s', (_, options, flags) => {
  const clusters = usePair(options, options);

  test('goes there and back with no comparison', async () => {
    let { source: from, target: to } = clusters.folders();
    await from.put('file', 'x');
    await sync(from, to, ...flags);
    for (const cluster of [clusters.target, clusters.source]) {
      await from.put(`before-${cluster.filer.port}`, 'x');
      const { summary } = await cutOver(from, to, ...flags);
      await to.via(cluster.filers.at(-1)!).put(`after-${cluster.filer.port}`, 'abc');
      expect(await runReverse(summary)).toMatchObject([{ entriesCompared: 0, bytesCopied: 3, gaps: [] }]);
      await waitFor('the trees to be equal', () => expectSameTree(from, to));
      [from, to] = [to, from];
    }
  });
});
