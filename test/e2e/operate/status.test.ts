import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, freePort, seededBytes, sync, usePair, weedsync } from '../../support/index.js';
import { files, positionOf, status } from './helpers.js';

const pair = usePair();

describe.concurrent('status', () => {
  test('tells a job that never ran from one that is behind and one that is in sync', async () => {
    const { source, target } = pair.folders();
    await source.put('first', 'x');
    expect(await status(source, target, '--max-lag', '1h')).toMatchObject({
      code: 3,
      summary: { inSync: false, hasCheckpoint: false, position: null, lagSeconds: null },
    });

    const { position } = (await sync(source, target)).summary;
    const beforeMs = Date.now();
    await source.put('one', seededBytes(1000));
    const writtenMs = Date.now();
    await source.put('two', seededBytes(2000));
    expect((await status(source, target, '--max-lag', '1h')).code).toBe(0);
    const askedMs = Date.now();
    const behind = await status(source, target, '--max-lag', '1ms');
    expect(behind).toMatchObject({
      code: 3,
      summary: { inSync: false, position, waitingEvents: 2, waitingBytes: 3000, runner: null },
    });
    expect(behind.summary.lagSeconds * 1000).toBeGreaterThanOrEqual(askedMs - writtenMs);
    expect(behind.summary.lagSeconds * 1000).toBeLessThanOrEqual(Date.now() - beforeMs);

    await sync(source, target);
    const { code, stdout } = await weedsync(['status', source, target, '--max-lag', '0']);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^Lag +0s$[^]*^In sync +yes/m);
  });

  test('has no lag however busy other paths are, and names the runner', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    await sync(source, target, '--exclude', '*.tmp');
    await source.at('../from-too').putAll(files(50));
    await source.put('left-out.tmp', 'x');
    const inSync = { inSync: true, lagSeconds: 0, waitingEvents: 0 };
    expect((await status(source, target, '--exclude', '*.tmp')).summary).toMatchObject(inSync);

    await using follower = follow(source, target, '--exclude', '*.tmp');
    const { runner } = await follower.waitFor('a runner', async () => {
      const { summary } = await status(source, target, '--exclude', '*.tmp');
      return summary.runner && summary;
    });
    expect(runner).toContain(`${follower.pid}`);
    expect((await follower.stop()).code).toBe(0);
  });
});

describe.concurrent('checkpoint', () => {
  test('set forward skips changes, and set back replays them harmlessly', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ kept: 'old', gone: 'x' });
    await source.put('kept', 'new');
    await source.remove('gone');
    await sync(source, target);

    await source.put('skipped', 'x');
    const position = `${await source.filer.grpc.nowNs()}`;
    const set = await weedsync(['checkpoint', 'set', source, target, position, '--json']);
    expect(set).toMatchObject({ code: 0, summary: { position } });
    expect(await positionOf(source, target)).toBe(position);
    await sync(source, target);
    expect(await target.names()).toEqual(['kept']);

    expect((await weedsync(['checkpoint', 'set', source, target, '0'])).code).toBe(0);
    await sync(source, target);
    await expectSameTree(source, target);
  });

  test('set refuses a time that the source has not reached', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    expect((await weedsync(['checkpoint', 'set', source, target, '2200-01-01'])).code).toBe(2);
    expect(await positionOf(source, target)).toBe(null);
  });

  test('reset refills a target that was emptied', async () => {
    const { source, target } = pair.folders();
    await source.putAll(files(3));
    await sync(source, target);
    await target.remove('file-1');
    const reset = () => weedsync(['checkpoint', 'reset', source, target, '--json']);
    expect(await reset()).toMatchObject({ code: 0, summary: { removed: true } });
    expect(await reset()).toMatchObject({ code: 0, summary: { removed: false } });
    expect((await sync(source, target)).summary.bytesCopied).toBe('file 1'.length);
    await expectSameTree(source, target);
  });

  test('cannot be moved under a running job', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    await using follower = follow(source, target);
    await follower.waitForSameTree(source, target);
    const attempts = [
      weedsync(['checkpoint', 'set', source, target, '1h']),
      weedsync(['checkpoint', 'reset', source, target]),
    ];
    expect((await Promise.all(attempts)).map(({ code }) => code)).toEqual([4, 4]);
  });

  test('--since left in a service file does not move the position again', async () => {
    const { source, target } = pair.folders();
    await source.put('before', 'x');
    const since = `${await source.filer.grpc.nowNs()}`;
    await source.put('after', 'x');
    await sync(source, target, '--since', since);
    expect(await target.names()).toEqual(['after']);
    expect((await sync(source, target, '--since', since)).summary.events).toBe(0);
  });
});

describe.concurrent('a change of direction with sync and repair alone', () => {
  test('a planned cutover and its fail-back copy only what is new', async () => {
    const { source: east, target: west } = pair.folders();
    await east.putAll({ changed: 'old', removed: 'x' });
    await sync(east, west);
    expect((await sync(west, east)).summary.bytesCopied).toBe(0);

    await west.put('changed', 'new');
    await west.remove('removed');
    await sync(west, east);
    await east.put('after', 'x');
    expect((await sync(east, west)).summary).toMatchObject({ events: 1, bytesCopied: 1 });
    expect([await west.names(), await west.text('changed')]).toEqual([['after', 'changed'], 'new']);
    await expectSameTree(east, west);
  });

  test('failing back after a loss lists the writes that never arrived, and then gives them up', async () => {
    const { source: east, target: west } = pair.folders();
    await east.put('file', 'x');
    await sync(east, west);
    await east.put('unsent', 'x');
    await west.put('since', 'x');

    const { lines } = await sync(east, west, '--dry-run');
    expect(lines.slice(0, -1)).toMatchObject([{ action: 'create', path: west.path('unsent') }]);
    expect((await weedsync(['repair', west, east, '--prune'])).code).toBe(0);
    expect((await weedsync(['checkpoint', 'reset', east, west])).code).toBe(0);
    await sync(east, west);
    expect(await west.names()).toEqual(['file', 'since']);
    await expectSameTree(east, west);
  });
});

describe.concurrent('a job that cannot start', () => {
  test.each(['source', 'target'])('names the %s that it cannot reach, and exits 1', async (side) => {
    const address = `127.0.0.1:${await freePort()}`;
    const { source, target } = { ...pair.folders(), [side]: address };
    const { code, stderr, summary } = await weedsync(['sync', source, target, '--json']);
    expect(code).toBe(1);
    expect(stderr.trimEnd().split('\n').at(-1)).toMatch(new RegExp(`^error: .*${side}.*127\\.0\\.0\\.1`));
    expect(summary).toMatchObject({ ok: false, exitCode: 1, events: 0, position: null });
  });

  test('exits 2 for a source path that never existed, and for paths that overlap', async () => {
    const { source, target } = pair.folders();
    expect(await weedsync(['sync', source, target])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(source.root),
    });
    await source.put('file', 'x');
    expect((await weedsync(['sync', source, source.at('inner')])).code).toBe(2);
    expect(await source.names()).toEqual(['file']);
    expect(await target.exists()).toBe(false);
  });
});
