// A file is overwritten and renamed, and its new version never reaches the target. The older copy must stay somewhere.
import { describe, expect, test } from 'vitest';
import { expectSameTree, sync, usePair } from '../../support/index.js';
import { syncEnding } from '../faults/helpers.js';
import { addRule, named } from '../target/helpers.js';

describe('with a read-only rule', () => {
  const pair = usePair();

  test('the older copy follows the rename, and so outlives a new file of the old name', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ app: 'first', 'old/other': 'b' });
    await sync(source, target);
    const liftRule = await addRule(pair.target, `${target.path('old')}/`, { readOnly: true });
    await source.put('app', 'second');
    await source.rename('app', 'old/app.1');
    await syncEnding(3, source, target);

    await source.put('app', 'a new file');

    expect(named(await syncEnding(3, source, target))).toEqual([`refused ${source.path('old/app.1')}`]);
    expect([await target.text('old/app.1'), await target.text('app')]).toEqual(['first', 'a new file']);
    await liftRule();
    await sync(source, target);
    await expectSameTree(source, target);
  });
});

describe("when the source loses the new name's removal", () => {
  const pair = usePair({ separate: true });

  test('the last copy stays and is named, whether or not the target could move it', async () => {
    const jobs = ['/plain', '/buckets'].map((root) => ({
      source: pair.folders().source,
      target: pair.target.at(root),
    }));
    for (const { source, target } of jobs) {
      // A filer moves nothing from one bucket to another.
      await source.putAll({ 'one/a': 'first', 'two/other': 'b' });
      await sync(source, target);
      await source.put('one/a', 'second');
      await source.rename('one/a', 'two/b');
    }
    await pair.source.flushLog();
    for (const { source } of jobs) await source.remove('two/b');
    await pair.source.vacuum();
    await pair.source.filer.kill();
    await pair.source.start();

    for (const [index, { source, target }] of jobs.entries()) {
      const path = ['two/b', 'one/a'][index];
      expect(named(await syncEnding(3, source, target))).toEqual([`deleted ${source.path(path)}`]);
      expect(await target.text(path)).toBe('first');
    }
  });
});
