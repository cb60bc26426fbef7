import { describe, expect, test } from 'vitest';
import { expectSameTree, snapshot, sync, usePair, weedsync } from '../../support/index.js';
import { positionOf, syncedPair, writeJobFile } from './helpers.js';

const pair = usePair();

describe.concurrent('a job with its names swapped', () => {
  test.for([
    ['an overwrite', (east) => east.put('d/file', 'new')],
    ['a rename', (east) => east.rename('d', 'e')],
    ['a chmod', (east) => east.update('d/file', (entry) => (entry.attributes.fileMode = 0o400))],
  ] as const)('stops before it undoes %s, and its way on works', async ([, change]) => {
    const { east, west } = await syncedPair(pair);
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
