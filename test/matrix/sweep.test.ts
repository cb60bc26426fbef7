// A filer removes a bucket's folder two to three minutes after a delete has left it empty.
import { expect, test } from 'vitest';
import { passMark, twoWay } from '../e2e/compat/helpers.js';
import { replay, startJob } from '../e2e/sync/replay.js';
import { usePair, waitFor, weedsync } from '../support/index.js';

const pair = usePair();
const SWEEP = { timeoutMs: 240_000, intervalMs: 2000 };
const OPTIONS = { timeout: 300_000 };
const folders = (name) => ({ source: pair.source.at(`/${name}`), target: pair.target.at(`/buckets/${name}`) });

test.concurrent('`verify` allows for the sweep, unless the bucket keeps empty folders', OPTIONS, async () => {
  const { source, target } = await startJob(folders('verified'), { 'emptied/deep/file': 'a' });
  const verify = async () => (await weedsync(['verify', source, target])).code;
  await source.remove('emptied/deep/file');
  await replay(source, target);

  await waitFor('the sweep', async () => !(await target.exists('emptied')), SWEEP);

  expect(await verify()).toBe(0);
  await target.update('', ({ extended }) => extended.set('Seaweed-X-Amz-Allow-Empty-Folders', Buffer.from('true')));
  expect(await verify()).toBe(3);
});

test.concurrent('a two-way sync does not carry the sweep back, but a delete it does', OPTIONS, async () => {
  const { source: a, target: b } = folders('two-way');
  await a.putAll({ 'emptied/file': 'a', 'removed/file': 'b' });
  await using both = twoWay(a, b);
  await both.waitForSameTree(a, b);
  await a.remove('emptied/file');

  await both.waitFor('the sweep', async () => !(await b.exists('emptied')), SWEEP);
  await b.remove('removed');
  await both.waitFor('the delete', async () => !(await a.exists('removed')));
  await passMark(both, b, a);

  expect(await a.exists('emptied')).toBe(true);
});
