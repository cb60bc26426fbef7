// Checkpoint record 1.
import { expect, test } from 'vitest';
import { expectSameTree, sync, usePair, weedsync } from '../../support/index.js';
import { loadRelease, readRelease } from './stored.js';

const pair = usePair();
const SCOPE = ['--exclude', '*.tmp'];
const skip = (path) => path.endsWith('.tmp');

test('a job goes on from a536c4a with no copy and no comparison', async () => {
  const [source, target] = [pair.source.at('/data'), pair.target.at('/copy')];
  await loadRelease(pair, readRelease('a536c4a'));
  expect((await weedsync(['status', source, target, '--json'])).summary).toMatchObject({ inSync: true });
  for (const path of ['folder/file', 'recut', 'second name', 'inline'])
    await source.update(path, ({ attributes }) => (attributes.uid = 7));
  await source.rename('folder/file', 'moved');

  const { summary } = await sync(source, target, ...SCOPE);

  expect(summary).toMatchObject({ events: 5, entriesCompared: 0, bytesCopied: 0, gaps: [], unresolved: [] });
  await expectSameTree(source, target, { skip });
  expect((await weedsync(['verify', source, target, '--data', ...SCOPE])).code).toBe(0);
});
