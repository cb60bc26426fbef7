import { describe, expect, test } from 'vitest';
import { expectSameTree, listPaths, sync, usePair, Weedsync, weedsync } from '../../support/index.js';
import { files, heartbeatReceiver, monitorOf, status, writeJobFile } from './helpers.js';

const pair = usePair();

describe.concurrent('run', () => {
  test('copies one source to several targets and several to one, though one job fails', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ 'a/file': 'a', 'a/skip.tmp': 'x', 'b/file': 'b' });
    const text = `
      [defaults]
      source = "\${FROM}/a"
      exclude = ["*.tmp"]
      [jobs.broken]
      source = "\${FROM}/never-there"
      target = "${target}/broken"
      [jobs.one]
      target = "${target}/one"
      [jobs.two]
      target = "${target}/two"
      exclude = []
      [jobs.other]
      source = "\${FROM}/b"
      target = "${target}/other"
    `;
    // As Windows PowerShell saves it.
    const file = writeJobFile(Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'));
    const { code, summary, stderr } = await weedsync(['run', file, '--json'], { env: { FROM: `${source}` } });
    expect(summary.jobs.map(({ job, exitCode }) => `${job} ${exitCode}`)).toEqual([
      'broken 2',
      'one 0',
      'two 0',
      'other 0',
    ]);
    expect(code).toBe(1);
    expect(stderr).toMatch(/error: \[broken\] .*never-there/);
    expect(await target.names('one')).toEqual(['file']);
    await expectSameTree(source.at('a'), target.at('two'));
    await expectSameTree(source.at('b'), target.at('other'));
  });

  test('goes on following when a guard stops one job, which then shows in the health check', async () => {
    const { source, target } = pair.folders();
    await source.putAll(files(2));
    using receiver = await heartbeatReceiver();
    const file = writeJobFile(`
      metrics-addr = "127.0.0.1:0"
      [defaults]
      source = "${source}"
      follow = true
      heartbeat-url = "${receiver.url}"
      heartbeat-interval = "100ms"
      [jobs.guarded]
      target = "${target}/guarded"
      max-delete = 0
      [jobs.free]
      target = "${target}/free"
    `);
    await using run = new Weedsync(['run', file]);
    const { metric, health } = await monitorOf(run);
    for (const name of ['guarded', 'free']) await run.waitForSameTree(source, target.at(name));
    await run.waitFor('a heartbeat', () => receiver.calls.length);

    await source.remove('file-0');
    await run.waitFor('the guard', async () => (await metric('exit_code', 'name="guarded"')) === 6);
    const calls = receiver.calls.length;
    await source.put('later', 'x');
    await run.waitForSameTree(source, target.at('free'));
    expect(await target.names('guarded')).toEqual(['file-0', 'file-1']);
    expect(await health()).toMatchObject({ status: 503, jobs: [{ phase: 'ended' }, { problems: [] }] });
    expect(receiver.calls.length).toBeLessThanOrEqual(calls + 1);
    expect((await run.stop()).code).toBe(6);
  });

  test('a dry run of a file of followers ends, and serves no metrics', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    const job = `source = "${source}"\ntarget = "${target}"\nfollow = true`;
    const file = writeJobFile(`metrics-addr = "127.0.0.1:0"\n[jobs.a]\n${job}`);
    const { code, stdout, stderr } = await weedsync(['run', file, '--dry-run']);
    expect(code).toBe(0);
    expect(stdout).toContain(`[a] would create ${target.path('file')}`);
    expect(stderr).not.toContain('metrics');
    expect(await target.exists()).toBe(false);
  });

  test('starts no job if one is wrong, and only the chosen one with --job', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    const jobs = (second) =>
      writeJobFile(
        `[defaults]\nsource = "${source}"\n[jobs.good]\ntarget = "${target}"\n[jobs.second]\ntarget = "${second}"`,
      );
    expect(await weedsync(['run', jobs('127.0.0.1:port')])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('jobs.second: target:'),
    });
    expect(await weedsync(['run', jobs(target)])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('the same source, target'),
    });
    const file = jobs(target.at('../second'));
    expect((await weedsync(['run', file, '--check'])).stdout).toContain(`good: ${source} -> ${target}, once`);
    expect(await target.exists('..')).toBe(false);

    expect(await weedsync(['run', file, '--job', 'good', '--quiet'])).toMatchObject({
      code: 0,
      stdout: '',
      stderr: '',
    });
    expect(await target.names('..')).toEqual(['to']);
  });
});

describe.concurrent('--shard', () => {
  const NAMES = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'];
  const fill = (source) => source.putAll(Object.fromEntries(NAMES.map((name) => [`${name}/sub/file`, name])));
  const syncShards = async (source, target, ...shards) => {
    for (const shard of shards) await sync(source, target, '--shard', shard);
  };

  test.each([[['0/2', '1/2']], [['1/2', '0/2']]])(
    'renames between shards come out right in the order %j',
    async (shards) => {
      const { source, target } = pair.folders();
      await fill(source);
      await syncShards(source, target, shards[0]);
      const first = await target.names();
      const second = NAMES.filter((name) => !first.includes(name));
      expect(Math.min(first.length, second.length)).toBeGreaterThanOrEqual(2);
      expect(await listPaths(target)).toHaveLength(first.length * 3);
      await syncShards(source, target, shards[1]);
      await expectSameTree(source, target);

      await source.rename(`${first[0]}/sub`, `${second[0]}/moved`);
      await source.rename(`${second[0]}/sub/file`, `${first[0]}/file`);
      await source.rename(first[1], 'swap');
      await source.rename(second[1], first[1]);
      await source.rename('swap', second[1]);
      await syncShards(source, target, ...shards);
      await expectSameTree(source, target);
    },
  );

  test('changing the number of shards, and changing it back, loses nothing', async () => {
    const { source, target } = pair.folders();
    await fill(source);
    await syncShards(source, target, '0/2', '1/2');
    for (const name of NAMES) await source.put(`${name}/sub/file`, `${name} again`);
    await source.remove('a');
    await syncShards(source, target, '0/3', '1/3', '2/3');
    await expectSameTree(source, target);

    await source.rename('b', 'z');
    await source.put('c/new', 'x');
    await syncShards(source, target, '0/2', '1/2');
    await expectSameTree(source, target);
  });

  test('new shards go on from the slowest old one, and so does a job that is no longer split', async () => {
    const { source, target } = pair.folders();
    await fill(source);
    await sync(source, target);
    await syncShards(source, target, '0/2', '1/2');
    for (const name of NAMES) await source.rename(`${name}/sub/file`, `${name}/renamed`);
    await syncShards(source, target, '0/2');
    expect((await status(source, target, '--shard', '0/2')).summary.inSync).toBe(true);
    expect((await status(source, target, '--shard', '1/2')).summary.inSync).toBe(false);

    await source.rename('a', 'y');
    // A split that was begun and given up knows nothing of its other shards.
    await syncShards(source, target, '0/5');
    await syncShards(source, target, '2/3', '0/3', '1/3');
    await expectSameTree(source, target);

    await source.remove('y/renamed');
    await sync(source, target);
    await expectSameTree(source, target);
  });
});
