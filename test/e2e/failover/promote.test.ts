import { expect, test } from 'vitest';
import { follow, listPaths, sync, usePair, weedsync } from '../../support/index.js';

const pair = usePair();

test.concurrent('stops a follower and its standby, and no runner of the job writes afterwards', async () => {
  const { source, target } = pair.folders();
  await source.put('before', 'one');
  await sync(source, target);
  await using first = follow(source, target);
  await using second = follow(source, target);
  await first.waitFor('one to stand by', () => /standing by/.test(first.stderr + second.stderr));

  const { code, summary } = await weedsync(['promote', target, '--json']);
  expect(summary).toMatchObject({ exact: true, dryRun: false, jobs: [{ shard: null, superseded: false, doubts: [] }] });
  expect(summary.jobs[0].lanes).toMatchObject([{ path: target.path(), moment: summary.moment, ahead: null }]);
  expect(code).toBe(0);
  for (const runner of [first, second]) expect((await runner.exited()).code).toBe(6);

  await source.put('after', 'two');
  const attempts = await Promise.all([
    weedsync(['sync', source, target]),
    weedsync(['sync', source, target, '--shard', '1/3', '--follow']),
  ]);
  for (const attempt of attempts)
    expect([attempt.code, attempt.stderr]).toEqual([6, expect.stringMatching(/promoted/)]);
  expect(await listPaths(target)).toEqual(['before']);
  expect((await weedsync(['promote', target, '--json'])).summary).toMatchObject({ ok: true, moment: summary.moment });
});
