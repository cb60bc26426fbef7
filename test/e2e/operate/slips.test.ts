import { describe, expect, test } from 'vitest';
import { expectSameTree, snapshot, startCluster, sync, usePair, weedsync } from '../../support/index.js';
import { SecuredSite } from '../security/secured-site.js';
import { positionOf, status, writeJobFile } from './helpers.js';

const pair = usePair();

async function synced(...flags: string[]) {
  const { source: east, target: west } = pair.folders();
  await east.putAll({ 'd/file': 'old', other: 'x' });
  await sync(east, west, ...flags);
  return { east, west };
}

describe.concurrent('a job with its names swapped', () => {
  test.for([
    ['an overwrite', (east) => east.put('d/file', 'new')],
    ['a delete', (east) => east.remove('d/file')],
    ['a rename', (east) => east.rename('d', 'e')],
    ['a chmod', (east) => east.update('d/file', (entry) => (entry.attributes.fileMode = 0o400))],
  ] as const)('stops before it undoes %s, and its way on works', async ([, change]) => {
    const { east, west } = await synced();
    await change(east);
    const before = await snapshot(east);
    const { code, stderr } = await weedsync(['sync', west, east]);
    expect(code).toBe(6);
    expect(stderr).toContain(east.path('d/file'));
    expect(stderr).toContain(`"weedsync sync ${east} ${west}"`);
    expect([await snapshot(east), await positionOf(west, east)]).toEqual([before, null]);

    await sync(east, west);
    await sync(west, east);
    expect(await snapshot(east)).toEqual(before);
  });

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
    const { east, west } = await synced();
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
    const [slip, { east, west }] = [await synced(), await synced()];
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
    const { east, west } = await synced();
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
    const { east, west } = await synced();
    const { stderr } = await sync(east, west, '--since', '1h', '--bwlimit', '20Mb', '--exclude', east.path('d'));
    expect(stderr).toMatch(/warning: --since is ignored, .*checkpoint set/);
    expect(stderr).toMatch(/warning: --bwlimit: "20Mb" is read as bytes .* write 2\.5MB/);
    expect(stderr).toMatch(/warning: --exclude .* may match nothing: .* as in "\/d"/);
    expect((await sync(east, west, '--bwlimit', '20MB', '--exclude', '/d')).stderr).not.toContain('warning: --');
  });

  test('for a job that the target does not know', async () => {
    const { east, west } = await synced('--shard', '0/2');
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
    const { east } = await synced();
    expect(await weedsync(['tail', east.at('D')])).toMatchObject({
      code: 0,
      stdout: '',
      stderr: expect.stringContaining(`${east.path('D')} does not exist`),
    });
    expect((await weedsync(['tail', east.at('other')])).stderr).toBe('');
  });
});

describe.concurrent('a job file stands for SOURCE and TARGET', () => {
  test('in status, verify, repair and checkpoint, with the scope of each job', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ file: 'x', 'skip.tmp': 'x' });
    const file = writeJobFile(`
      [defaults]
      source = "${source}"
      [jobs.some]
      target = "${target}/some"
      exclude = "*.tmp"
      prune = true
      [jobs.all]
      target = "${target}/all"
    `);
    expect((await weedsync(['run', file])).code).toBe(0);
    expect((await weedsync(['status', file, '--json', '--max-lag', 0])).summary).toMatchObject({
      exitCode: 0,
      jobs: [
        { job: 'some', inSync: true },
        { job: 'all', inSync: true },
      ],
    });
    await target.remove('all/file');
    await target.put('some/own', 'x');
    const { code, stdout } = await weedsync(['verify', file]);
    expect(code).toBe(3);
    expect(stdout.match(/^.*(missing|extra) +\/.*$/gm)).toEqual(['[some] extra     /own', '[all] missing   /file']);

    expect((await weedsync(['repair', file])).code).toBe(0);
    expect(await target.names('some')).toEqual(['file', 'own']);
    await expectSameTree(source, target.at('all'));
    expect((await weedsync(['verify', file, '--job', 'all'])).code).toBe(0);

    expect((await weedsync(['checkpoint', 'reset', file])).stderr).toContain('one job at a time');
    expect((await weedsync(['checkpoint', 'set', file, 'now', '--job', 'some'])).code).toBe(0);
    expect((await weedsync(['checkpoint', 'reset', file, '--job', 'all'])).code).toBe(0);
    const { jobs } = (await weedsync(['checkpoint', 'show', file, '--json'])).summary;
    expect(jobs.map(({ hasCheckpoint }) => hasCheckpoint)).toEqual([true, false]);
  });
});
