// Where a run takes up the log. Filers before 4.44 start a subscription too early, or too late.
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { expectSameTree, follow, logFiles, sync, usePair, waitFor } from '../../support/index.js';
import { replay, startJob } from './replay.js';

const pair = usePair({ version: process.env.TEST_WEED_VERSION ?? '4.30' });

async function restartSource(): Promise<void> {
  await pair.source.kill();
  await pair.source.start();
}

test('an event from before the position is not applied again', async () => {
  const { source, target } = await startJob(pair.folders(), { first: 'a' });
  await source.put('file', 'old');
  await source.put('file', 'new');
  await replay(source, target);
  // One event that the filer's first buffer cannot hold, so that the file ends exactly at the position.
  await pair.source.at().create('padding', { content: Buffer.alloc(9 * 2 ** 20) });
  await waitFor('a log file', async () => (await logFiles(source.filer)).length > 0);
  await source.put('another', 'b');

  const { events } = await replay(source, target);

  expect(await target.text('file')).toBe('new');
  expect(events).toBe(1);
  await expectSameTree(source, target);
});

test('a log file that began in the minute before the position is read, on a filer that is idle since its start', async () => {
  const { source, target } = await startJob(pair.folders(), { kept: 'a', removed: 'b' });
  const { summary } = await sync(source, target.at('../streamed'));
  await source.remove('removed');
  await pair.source.flushLog();
  const files = (await logFiles(source.filer)).map(({ FullPath }) => {
    const [, day, hour, minute, filerId] = /([\d-]+)\/(\d\d)-(\d\d)(\.\w+)$/.exec(FullPath)!;
    return { FullPath, filerId, beganAtMs: Date.parse(`${day}T${hour}:${minute}Z`) };
  });
  const hasTurned = files.some(({ beganAtMs }) => beganAtMs + 60_000 <= Number(BigInt(summary.position) / 1_000_000n));
  // As if the minute had turned between each file's first event and the position. No file spans two turns.
  for (const { FullPath, filerId, beganAtMs } of hasTurned ? [] : files) {
    const time = new Date(beganAtMs - 60_000).toISOString();
    const name = `${time.slice(0, 10)}/${time.slice(11, 16).replace(':', '-')}${filerId}`;
    await source.filer.grpc.rename(FullPath, posix.join(FullPath, '../..', name));
  }
  await restartSource();

  await using follower = follow(source, target);
  await sync(source, target.at('../streamed'), '--no-direct-read');
  await follower.waitForSameTree(source, target);
  await source.put('later', 'c');
  await follower.waitForSameTree(source, target);

  expect(await target.at('../streamed').names()).toEqual(['kept']);
  expect(await follower.stop()).toMatchObject({ code: 0, summary: { retries: 0 } });
});
