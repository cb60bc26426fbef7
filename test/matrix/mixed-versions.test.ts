// A cluster in the middle of an upgrade.
import { expect, test } from 'vitest';
import { replay, startJob } from '../e2e/sync/replay.js';
import { logFiles, usePair, waitFor } from '../support/index.js';

const pair = usePair();

test('an old filer beside the named one is read as an old one', async () => {
  const old = await pair.source.addFiler('4.30');
  const { source, target } = await startJob(pair.folders(), { first: 'a' });
  await source.via(old).put('file', 'old');
  await source.via(old).put('file', 'new');
  await replay(source, target);
  await old.at().create('padding', { content: Buffer.alloc(9 * 2 ** 20) });
  await waitFor('a log file', async () => (await logFiles(old)).length > 0);
  await source.via(old).put('another', 'b');

  expect((await replay(source, target)).events).toBe(1);

  expect(await target.text('file')).toBe('new');
});
