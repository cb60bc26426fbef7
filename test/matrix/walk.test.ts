// The walk beside the log, and across runs.
import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, sync, usePair, Weedsync, weedsync } from '../support/index.js';
import { status } from '../e2e/faults/helpers.js';
import { filesNamed, holdDownload } from '../e2e/compare/helpers.js';

const pair = usePair({ faultProxy: true });
const numbered = (length: number, prefix: string) =>
  Array.from({ length }, (_, index) => `${prefix}${`${index}`.padStart(4, '0')}`);

describe('while a first copy is held up', () => {
  test.for([[], ['--follow']])('events are applied, and the position moves (%j)', async (flags) => {
    const { source, target } = pair.folders();
    await source.putAll(filesNamed('held', 'other'));
    const download = await holdDownload(pair.source, source, 'held');
    await using run = new Weedsync(['sync', source, target, '--json', ...flags]);
    await download.requested();

    await source.put('written meanwhile', 'new');
    const writtenAtNs = await pair.source.filer.grpc.nowNs();
    await source.remove('other');
    await run.waitFor('the events', async () => `${await target.names()}` === 'written meanwhile');
    await run.waitFor('the saved position', async () => {
      const { summary } = await weedsync(['checkpoint', 'show', source, target, '--json']);
      return summary.walk.isFirstCopy && summary.position === null && BigInt(summary.stores[0].position) > writtenAtNs;
    });

    download.release();
    await run.waitForSameTree(source, target);
  });

  test('a listing that has gone stale undoes no event', async () => {
    const { source, target } = pair.folders();
    await source.putAll(filesNamed('a', 'changed', 'moved', 'removed'));
    const download = await holdDownload(pair.source, source, 'a');
    // One file at a time, so that the listed ones wait behind the held one.
    await using run = new Weedsync(['sync', source, target, '--json', '--concurrency', 2]);
    await download.requested();

    await source.put('changed', 'new');
    await source.rename('moved', 'new name');
    await source.remove('removed');
    await run.waitFor('the events', async () => `${await target.names()}` === 'changed,new name');
    download.release();

    expect((await run.exited()).code).toBe(0);
    await expectSameTree(source, target);
  });
});

test.for(['SIGKILL', 'SIGTERM'] as const)(
  'after %s a walk goes on inside a folder, and does not forget a slow file',
  async (signal) => {
    const { source, target } = pair.folders();
    await source.putAll(filesNamed('a/slow'));
    await Promise.all(numbered(700, 'b/').map((path) => source.create(path)));
    const download = await holdDownload(pair.source, source, 'a/slow');
    await using follower = follow(source, target);
    const walk = await follower.waitFor('the place to be saved', async () => {
      const { walk } = (await status(source, target)).summary;
      return walk?.entriesCompared > 600 && walk;
    });
    expect(walk.path).toMatch(/\/b\/06\d\d$/);
    await follower.stop(signal);
    download.release();

    const { summary, stderr } = await sync(source, target);

    expect(stderr).toMatch(/going on with the first copy/);
    expect(summary.entriesCompared).toBeLessThan(100);
    expect(summary.bytesCopied).toBe(1000);
    await expectSameTree(source, target, { ignore: ['bytes'] });
    expect(await target.get('a/slow')).toEqual(await source.get('a/slow'));
  },
);
