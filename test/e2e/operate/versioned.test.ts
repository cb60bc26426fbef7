// Versioned buckets, as their users see them: through the S3 gateway.
import { describe, expect, test } from 'vitest';
import { sync, usePair, weedsync } from '../../support/index.js';
import { expectObjects, versionedBucket, WITH_S3 } from './versioned-buckets.js';

const pair = usePair(WITH_S3, WITH_S3);

describe.concurrent('a pattern matches the key', () => {
  test.each([[['--include', '*.jpg']], [['--exclude', '*', '--exclude', '!*/', '--exclude', '!*.jpg']]])(
    '%j, in the first copy and in the log',
    async (flags) => {
      const { source, target, trees } = await versionedBucket(pair, ['a.jpg', 'a.txt', 'd/gone.jpg'], ['plain.jpg']);
      await sync(...trees, ...flags);
      await expectObjects(target, ['a.jpg', 'd/gone.jpg', 'plain.jpg']);

      for (const key of ['d/b.jpg', 'd/b.txt']) await source.put(key, key);
      await source.delete('d/gone.jpg');
      await sync(...trees, ...flags);
      await expectObjects(target, ['a.jpg', 'd/b.jpg', 'plain.jpg']);
      expect(await target.tree.names('d')).toEqual(['b.jpg.versions', 'gone.jpg.versions']);
      expect((await weedsync(['verify', ...trees, ...flags])).code).toBe(0);
    },
  );
});

describe.concurrent('--max-delete counts a delete marker', () => {
  test.for(['sync', 'repair'])('%s stops before it hides any object, and goes on at their number', async (command) => {
    const { source, target, trees } = await versionedBucket(pair, ['a', 'b', 'kept'], ['plain']);
    await sync(...trees);
    for (const key of ['a', 'a', 'b', 'plain', 'never-there']) await source.delete(key);
    await source.put('brief', 'x');
    await source.delete('brief');

    const stopped = await weedsync([command, ...trees, '--max-delete', 2]);
    expect(stopped).toMatchObject({ code: 6, stderr: expect.stringContaining('--max-delete') });
    await expectObjects(target, ['a', 'b', 'kept', 'plain']);
    expect((await weedsync([command, ...trees, '--max-delete', 3])).code).toBe(0);
    await expectObjects(target, ['kept']);
  });
});

test.concurrent('--keep-deleted keeps an object readable, however the source deletes it', async () => {
  const { source, target, trees } = await versionedBucket(pair, ['marked', 'purged', 'rewritten', 'before'], ['plain']);
  await source.delete('before');
  await sync(...trees, '--keep-deleted');
  await source.put('marked', 'second');
  await source.put('brief', 'brief');
  for (const key of ['marked', 'brief', 'plain', 'rewritten']) await source.delete(key);
  await source.put('rewritten', 'again');
  await source.delete('purged', { VersionId: (await source.call('headObject', { Key: 'purged' })).VersionId });

  const kept = { brief: 'brief', marked: 'second', plain: 'plain', purged: 'purged', rewritten: 'again' };
  await sync(...trees, '--keep-deleted', '--max-delete', 0);
  await expectObjects(target, kept);
  expect(await weedsync(['verify', ...trees, '--keep-deleted'])).toMatchObject({ code: 0 });
  expect((await weedsync(['verify', ...trees])).code).toBe(3);

  expect((await weedsync(['repair', ...trees, '--keep-deleted'])).code).toBe(0);
  await weedsync(['checkpoint', 'reset', ...trees]);
  await sync(...trees, '--keep-deleted');
  await expectObjects(target, kept);
  expect((await weedsync(['repair', ...trees, '--prune'])).code).toBe(0);
  await expectObjects(target, { rewritten: 'again' });
});
