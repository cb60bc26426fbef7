// What `promote` and `cutover` may vouch for, and a job whose target holds the originals.
import { expect, test } from 'vitest';
import { keyFile } from '../e2e/encryption/helpers.js';
import { cutOver, runReverse } from '../e2e/failover/cutover-steps.js';
import { expectSameTree, seededBytes, sync, usePair, weedsync } from '../support/index.js';

const pair = usePair();

async function copied(...flags: string[]) {
  const { source: east, target: west } = pair.folders();
  await east.putAll({ a: seededBytes(3000, 'a'), b: seededBytes(3000, 'b'), c: seededBytes(3000, 'c') });
  await sync(east, west, ...flags);
  return { east, west };
}

async function doubtsOf(target) {
  const { summary } = await weedsync(['promote', target, '--dry-run', '--json']);
  return summary.jobs.flatMap(({ doubts }) => doubts.map(({ kind }) => kind));
}

// First and alone, because it restarts a filer.
test('after a cutover, a delete that the log has lost is a missed delete', async () => {
  const { east, west } = await copied();
  await cutOver(east, west);
  await sync(west, east);
  await west.remove('a');
  await pair.target.filer.kill();
  await pair.target.start();

  const { code, summary } = await weedsync(['sync', west, east, '--json']);

  expect([code, summary.unresolved]).toMatchObject([3, [{ kind: 'deleted', path: west.path('a') }]]);
  await sync(west, east, '--prune');
  await expectSameTree(west, east);
});

test.concurrent(
  'a fail-back removes the originals of what the clients have deleted, and keeps a lost write',
  async () => {
    const { east, west } = await copied();
    expect((await weedsync(['promote', west])).code).toBe(0);
    await east.put('lost', seededBytes(3000, 'lost'));
    await west.remove('a');
    await west.rename('c', 'd');

    await sync(west, east, '--prune');

    expect(await east.names()).toEqual(['b', 'd', 'lost']);
    expect((await weedsync(['cutover', east, west])).code, 'with the names swapped').toBe(6);
  },
);

test.concurrent('a second cutover names what a client has written to the old source since', async () => {
  const { east, west } = await copied();
  await cutOver(east, west);
  await east.put('late', 'x');

  const { code, stdout } = await weedsync(['cutover', east, west]);

  expect([code, stdout]).toEqual([3, expect.stringContaining(east.path('late'))]);
});

test.concurrent("a version that the job moves into its backup folder is no client's write", async () => {
  const { east, west } = await copied('--backup-dir', '/kept');
  await east.remove('a');

  const { summary } = await cutOver(east, west, '--backup-dir', '/kept');

  expect(await runReverse(summary)).toMatchObject([{ entriesCompared: 0 }]);
});

test.concurrent.for([['--since', '0s'], ['--keep-deleted']])(
  'a job that has run with %s is in doubt until a repair has made the trees equal',
  async (flags) => {
    const { east, west } = await copied(...flags);
    await east.remove('a');
    await sync(east, west, ...flags);
    await sync(east, west);
    expect(await doubtsOf(west)).toEqual(['unchecked']);

    await weedsync(['repair', east, west, '--prune']);
    await sync(east, west);

    expect(await doubtsOf(west)).toEqual([]);
    await expectSameTree(east, west);
  },
);

test.concurrent('a job that was reset, and replaced by jobs for its parts, is no doubt', async () => {
  const { source, target } = pair.folders();
  await source.put('part/file', 'x');
  await sync(source, target);
  await weedsync(['checkpoint', 'reset', source, target]);
  expect(await doubtsOf(target)).toEqual(['no checkpoint']);

  await sync(source.at('part'), target.at('part'));

  expect(await doubtsOf(target)).toEqual([]);
});

test.concurrent('the job from a replica that is still encrypted replaces no original', async () => {
  const keys = keyFile({ admin: {}, everyone: { paths: ['/'] } });
  const { east, west } = await copied('--encrypt', keys);
  const { stdout } = await weedsync(['cutover', east, west, '--encrypt', keys, '--idle-for', '0s']);
  expect(stdout).toContain('first open it');

  const { code, stderr } = await weedsync(['repair', west, east]);

  expect([code, stderr]).toEqual([2, expect.stringContaining('is plain on the target')]);
  expect(await east.get('a')).toEqual(seededBytes(3000, 'a'));
});

test.concurrent('a copy whose root was removed on the target is in doubt', async () => {
  const { west } = await copied();
  await west.remove();

  expect(await doubtsOf(west)).toEqual(['gap']);
});

test.concurrent("a fail-back prunes nothing that the old job's patterns left out", async () => {
  const { east, west } = await copied('--exclude', 'c');
  expect((await weedsync(['promote', west])).code).toBe(0);
  await west.remove('a');

  const { code, stderr } = await weedsync(['repair', west, east, '--prune']);

  expect([code, stderr]).toEqual([2, expect.stringContaining("ran with --exclude 'c'")]);
  expect(await east.names()).toEqual(['a', 'b', 'c']);
  expect((await weedsync(['repair', west, east, '--prune', '--exclude', 'c'])).code).toBe(0);
  expect(await east.names()).toEqual(['b', 'c']);
});

test.concurrent('the lost writes can be listed after a replica was opened in place', async () => {
  const keys = keyFile({ admin: {}, everyone: { paths: ['/'] } });
  const { east, west } = await copied('--encrypt', keys);
  await east.put('a', 'never arrived');
  expect((await weedsync(['promote', west])).code).toBe(0);
  expect((await weedsync(['decrypt', west, '--keys', keys, '--yes'])).code).toBe(0);
  await west.put('b', "a client's, since");

  const { code, lines } = await weedsync(['verify', east, west, '--lost-writes', '--json']);

  expect([code, lines.slice(0, -1)]).toMatchObject([3, [{ kind: 'different', path: '/a' }]]);
});

test.concurrent('promote knows of each of several repairs that ran at once', async () => {
  const jobs = await Promise.all(Array.from({ length: 6 }, () => copied()));
  for (const { east } of jobs) await east.put('later', 'x');
  const repairing = jobs.map(async ({ east, west }) => {
    await west.remove('a');
    return (await weedsync(['repair', east, west])).code;
  });
  expect(await Promise.all(repairing)).toEqual(jobs.map(() => 0));

  expect(await Promise.all(jobs.map(({ west }) => doubtsOf(west)))).toEqual(jobs.map(() => ['repair']));
});
