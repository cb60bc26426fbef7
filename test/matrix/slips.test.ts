// The rarer slips, and those that cost only a warning. The others are in test/e2e/operate/slips.test.ts.
import { describe, expect, test } from 'vitest';
import { status, syncedPair } from '../e2e/operate/helpers.js';
import { SecuredSite } from '../e2e/security/secured-site.js';
import { startCluster, sync, usePair, weedsync } from '../support/index.js';

const pair = usePair();

describe.concurrent('a job with its names swapped', () => {
  test('stops as a follower, as filer.sync one way, on a wider or a narrower path, and on one cluster', async () => {
    const { source, target } = pair.folders();
    const [east, west, twin] = [source.at('data'), target.at('data'), source.at('../twin')];
    await east.put('d/file', 'old');
    for (const shard of ['0/2', '1/2']) await sync(east, west, '--shard', shard);
    await sync(east, twin);
    await east.put('d/file', 'new');
    const weedFlags = ['-a', west.filer.address, '-a.path', west.root, '-b', east.filer.address, '-b.path', east.root];
    for (const command of [
      ['sync', west, east, '--follow'],
      ['filer.sync', ...weedFlags, '-isActivePassive'],
      ['sync', west.at('d'), east.at('d')],
      ['sync', target, source],
      ['sync', twin, east],
    ]) {
      expect((await weedsync(command)).code, command.join(' ')).toBe(6);
    }
    expect(await east.text('d/file')).toBe('new');
  });

  test('runs if it would undo nothing, or once the changes are given up', async () => {
    const { east, west } = await syncedPair(pair);
    await east.put('added', 'x');
    await east.put('other', 'new');
    await west.put('d/file', 'written after the cutover');
    await sync(west, east, '--exclude', 'other', '--dry-run');
    expect((await weedsync(['sync', west, east])).stderr).toContain(`"weedsync checkpoint reset ${east} ${west}"`);
    await weedsync(['checkpoint', 'reset', east, west]);
    await sync(west, east);
    expect([await east.text('other'), await east.text('added')]).toEqual(['x', 'x']);
  });
});

describe('after the original has crashed', () => {
  test('a swapped job stops though the log has lost the change, and a fail-back does not', async () => {
    const [slip, { east, west }] = [await syncedPair(pair), await syncedPair(pair)];
    await slip.east.remove('d/file');
    await east.putAll({ 'd/file': 'never sent', unsent: 'x' });
    await pair.source.kill();
    await pair.source.start();
    expect(await weedsync(['sync', slip.west, slip.east])).toMatchObject({
      code: 6,
      stderr: expect.stringContaining(slip.east.path('d/file')),
    });
    // Now it is the checkpoint that names the delete, unless the filer happened to flush its log before the crash.
    if ((await weedsync(['sync', slip.east, slip.west])).code === 3)
      expect((await weedsync(['sync', slip.west, slip.east])).code).toBe(6);
    expect(await slip.east.exists('d/file')).toBe(false);

    await east.put('other', 'never sent');
    expect((await weedsync(['repair', west, east, '--prune'])).code).toBe(0);
    await west.put('other', 'the clients go on');
    await west.rename('d/file', 'renamed');
    await sync(west, east, '--prune');
    expect([await east.text('other'), await east.text('renamed')]).toEqual(['the clients go on', 'old']);
    expect(await east.names('d')).toEqual([]);
  });
});

describe('after the copy has restarted', () => {
  test('a job that is left from before a fail-back stops like a new one', async () => {
    const { east, west } = await syncedPair(pair);
    await sync(west, east);
    await sync(east, west);
    await east.put('d/file', 'new');
    await pair.target.kill();
    await pair.target.start();
    expect((await weedsync(['sync', west, east])).code).toBe(6);
    await sync(east, west);
    await sync(west, east);
    expect(await east.text('d/file')).toBe('new');
  });
});

test.concurrent('https:// runs only with TLS for both entries and data', async () => {
  const site = new SecuredSite('slips');
  await using cluster = await startCluster(site.clusterOptions);
  const [source, target] = [cluster.at('/a'), cluster.at('/b')];
  await source.put('file', 'x');
  const run = (file: string) =>
    weedsync(['sync', `https://${source}`, target, '--source-security', file, '--target-security', site.file()]);
  expect(await run(site.fileWithout('https'))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('with [https.client], for the data, or leave'),
  });
  expect((await run(site.file())).code).toBe(0);
  expect(await target.text('file')).toBe('x');
});

describe.concurrent('a line says so, and the exit code stays', () => {
  test('for --since beside a checkpoint, a rate in bits, and a pattern with the full path', async () => {
    const { east, west } = await syncedPair(pair);
    const { stderr } = await sync(east, west, '--since', '1h', '--bwlimit', '20Mb', '--exclude', east.path('d'));
    expect(stderr).toMatch(/warning: --since is ignored, .*checkpoint set/);
    expect(stderr).toMatch(/warning: --bwlimit: "20Mb" is read as bytes .* write 2\.5MB/);
    expect(stderr).toMatch(/warning: --exclude .* may match nothing: .* as in "\/d"/);
    expect((await sync(east, west, '--bwlimit', '20MB', '--exclude', '/d')).stderr).not.toContain('warning: --');
  });

  test('for a job that the target does not know', async () => {
    const { east, west } = await syncedPair(pair, '--shard', '0/2');
    for (const [args, cause] of [
      [['status', `${east}x`, west], `the source path ${east.root}x does not exist`],
      [['checkpoint', 'show', east, `${west}x`], `the target path ${west.root}x does not exist`],
      [['status', east, west], 'it has run with --shard K/2'],
      [['status', west, east], 'one runs the other way'],
      [['checkpoint', 'set', east, `${west}y`, 'now'], 'had no checkpoint, so one was made'],
    ] as const) {
      expect(await weedsync([...args])).toMatchObject({ code: 0, stderr: expect.stringContaining(cause) });
    }
    expect((await status(east, west, '--shard', '0/2')).stderr).toBe('');
  });

  test('for the tail of a path that is not there', async () => {
    const { east } = await syncedPair(pair);
    expect(await weedsync(['tail', east.at('D')])).toMatchObject({
      code: 0,
      stdout: '',
      stderr: expect.stringContaining(`${east.path('D')} does not exist`),
    });
    expect((await weedsync(['tail', east.at('other')])).stderr).toBe('');
  });
});
