// A folder that the target refused is still a folder to the next run, whatever the job's patterns say of files.
import { describe, expect, test } from 'vitest';
import { expectSameTree, sync, usePair, weedsync } from '../../support/index.js';
import { status, syncEnding } from '../faults/helpers.js';
import { expectObjects, versionedBucket, WITH_S3 } from '../operate/versioned-buckets.js';
import { replay, startJob } from '../sync/replay.js';
import { addRule, named } from '../target/helpers.js';

const pair = usePair(WITH_S3, WITH_S3);

describe.concurrent('the next run mends', () => {
  test.for([
    { what: 'a new version', change: (bucket) => bucket.put('a.jpg', 'second'), objects: { 'a.jpg': 'second' } },
    { what: 'a delete marker', change: (bucket) => bucket.delete('a.jpg'), objects: {} },
    {
      what: 'a new object',
      change: (bucket) => bucket.put('d/b.jpg', 'b'),
      objects: { 'a.jpg': 'a.jpg', 'd/b.jpg': 'b' },
    },
  ])('$what that was refused, in a versioned bucket with --include', async ({ change, objects }) => {
    const flags = ['--include', '*.jpg'];
    const { source, target, trees } = await versionedBucket(pair, ['a.jpg', 'a.txt']);
    await sync(...trees, ...flags);
    const liftRule = await addRule(pair.target, `${target.tree.root}/`, { readOnly: true });
    await change(source);
    await syncEnding(3, ...trees, ...flags);

    await liftRule();
    await replay(...trees, ...flags);

    await expectObjects(target, objects);
    expect(await weedsync(['verify', ...trees, ...flags])).toMatchObject({ code: 0 });
  });

  test('a refused folder that only a pattern for folders takes, and names it until then', async () => {
    const flags = ['--include', 'photos/'];
    const { source, target } = await startJob(pair.folders(), { 'photos/a': 'a' }, ...flags);
    await source.mkdir('closed');
    const liftRule = await addRule(pair.target, target.path('closed/'), { readOnly: true });
    await source.mkdir('closed/photos');
    const expected = [`refused ${source.path('closed/photos')}`];

    expect(named(await syncEnding(3, source, target, ...flags))).toEqual(expected);
    expect(named(await syncEnding(3, source, target, ...flags))).toEqual(expected);
    expect(named(await status(source, target))).toEqual(expected);

    await liftRule();
    await replay(source, target, ...flags);
    expect(await target.names('closed')).toEqual(['photos']);
    await expectSameTree(source.at('photos'), target.at('photos'));
  });
});
