import { expect, test } from 'vitest';
import { follow, freePort, listPaths, sync, usePair, weedsync } from '../../support/index.js';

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

test.concurrent('only a reset lifts it, and a dry run changes nothing', async () => {
  const { source, target } = pair.folders();
  await source.put('before', 'one');
  await sync(source, target);
  expect((await weedsync(['promote', target, '--dry-run'])).stdout).toMatch(/nothing was changed.* would show/);
  expect((await weedsync(['status', target, '--json'])).lines[0]).toMatchObject({ promotedAt: null });

  expect((await weedsync(['promote', target])).stdout).toMatch(/Promoted\. The copy shows the source .* ago\./);
  await source.put('after', 'two');
  const [status, ...refused] = await Promise.all([
    weedsync(['status', target]),
    weedsync(['repair', source, target]),
    weedsync(['checkpoint', 'set', source, target, 'now']),
    weedsync(['cutover', source, target]),
    weedsync(['sync', `127.0.0.1:${await freePort()}${source.root}`, target]),
  ]);
  expect(status.stdout).toMatch(/^Promoted /m);
  expect(refused.map(({ code }) => code)).toEqual([6, 6, 6, 6]);
  expect(await listPaths(target)).toEqual(['before']);

  const reset = await weedsync(['checkpoint', 'reset', source, target, '--json']);
  expect(reset.summary).toMatchObject({ ok: true, removed: true, wasPromoted: true });
  await sync(source, target);
  expect(await listPaths(target)).toEqual(['after', 'before']);
});

test.concurrent('names each doubt with exit 3, and refuses a part of a job', async () => {
  const { source, target } = pair.folders();
  await source.put('folder/file', 'one');
  const flags = ['--shard', '0/2'];
  await sync(source, target, ...flags);
  await source.putAll({ a: 'x', b: 'x', c: 'x', d: 'x' });
  expect((await weedsync(['repair', source, target])).code).toBe(0);

  const [part, none] = await Promise.all([
    weedsync(['promote', target.at('folder')]),
    weedsync(['promote', pair.target.at('/elsewhere')]),
  ]);
  expect(part).toMatchObject({ code: 2, stderr: expect.stringContaining(`"weedsync promote ${target}"`) });
  expect(none).toMatchObject({ code: 2, stderr: expect.stringContaining('no job is known') });

  const { code, summary } = await weedsync(['promote', target.at('..'), '--json']);
  expect(summary.jobs[0].doubts.map(({ kind }) => kind)).toEqual(['repair', 'missing shard']);
  expect([code, summary.exact]).toEqual([3, false]);
  expect((await weedsync(['sync', source, target, ...flags])).code).toBe(6);
});
