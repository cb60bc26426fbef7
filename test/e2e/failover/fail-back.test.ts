// The steps of docs/recovering.md, for a source that is rebuilt empty at its old address.
import { expect, test } from 'vitest';
import { expectSameTree, sync, usePair, weedsync } from '../../support/index.js';
import { cutOver, rebuild, runReverse } from './cutover-steps.js';

const pair = usePair({ store: 'own' });

test('fails back to a source that was rebuilt empty', async () => {
  const [planned, byHand] = [pair.folders(), pair.folders()];
  for (const { source } of [planned, byHand]) await source.putAll({ file: 'old', other: 'x' });
  await Promise.all([planned, byHand].map(({ source, target }) => sync(source, target)));
  await pair.source.kill();
  expect((await weedsync(['promote', pair.target.at('/')])).code).toBe(0);
  await rebuild(pair.source);

  const withCutover = async ({ source: east, target: west }: typeof planned) => {
    await west.put('file', 'new');
    const [lost, old] = await Promise.all([
      weedsync(['verify', east, west, '--lost-writes']),
      weedsync(['sync', east, west]),
    ]);
    expect(lost).toMatchObject({ code: 0, stderr: expect.stringContaining('cannot be listed') });
    expect(old.code).toBe(6);
    await sync(west, east);
    const { summary } = await cutOver(west, east, '--prune');
    await east.put('back', 'x');
    expect(await runReverse(summary)).toMatchObject([{ entriesCompared: 0, written: 1 }]);
  };
  const withReset = async ({ source: east, target: west }: typeof planned) => {
    await sync(west, east);
    expect((await weedsync(['checkpoint', 'reset', east, west, '--json'])).summary).toMatchObject({ removed: true });
    expect((await weedsync(['status', west])).stderr).toContain('no job is known');
    expect((await sync(east, west, '--prune')).summary).toMatchObject({ bytesCopied: 0, deleted: 0 });
  };
  await Promise.all([withCutover(planned), withReset(byHand)]);

  const { lines } = await weedsync(['status', pair.target.at('/'), '--json']);
  expect(lines).toMatchObject([{ promotedAt: null }, { promotedAt: null }, { jobCount: 2 }]);
  for (const { source, target } of [planned, byHand]) await expectSameTree(source, target);
  expect(await planned.source.text('file')).toBe('new');
});
