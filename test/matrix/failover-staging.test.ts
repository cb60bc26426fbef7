// Staged data outlives its run: the next one uses it, or frees it.
import { describe, expect, test, vi } from 'vitest';
import { foundOnDisks, openByHand, secretOf } from '../e2e/encryption/helpers.js';
import { countChunks } from '../e2e/entries/volumes.js';
import { CHUNKS, HALF, HalfCopied, ROUTES, STAGING_CLUSTER } from '../e2e/failover/staging/half-copied.js';
import { expectSameTree, seededBytes, sync, usePair, weedsync } from '../support/index.js';

const MiB = 2 ** 20;
const SIGNALS = ['SIGTERM', 'SIGKILL'] as const;
const pair = usePair(STAGING_CLUSTER, STAGING_CLUSTER);
// These mostly wait, for a lease or for a stopped run's last transfers.
vi.setConfig({ maxConcurrency: 12 });

// First and alone, because a run's time includes its start, which the other tests would slow.
test('96 MiB at 4 MiB a second arrive in runs of 6 s', { timeout: 400_000 }, async () => {
  const { source, target } = pair.folders();
  await source.create('empty');
  await sync(source, target);
  await source.put('large', seededBytes(96 * MiB));

  const codes: (number | null)[] = [];
  let bytesCopied = 0;
  // How many runs it takes depends on the machine. That none moves a byte again does not.
  while (codes.every((code) => code === 5) && bytesCopied <= 96 * MiB) {
    const { code, summary } = await weedsync(['sync', source, target, '--bwlimit=4MiB', '--max-duration=6s', '--json']);
    codes.push(code);
    bytesCopied += summary.bytesCopied;
  }

  expect(bytesCopied).toBe(96 * MiB);
  expect(codes.join()).toMatch(/^(5,)+0$/);
  await expectSameTree(source, target);
});

describe.for(ROUTES)('with %s', { concurrent: true }, (route) => {
  test('a run goes on from the chunks that were moved before --max-duration', async () => {
    const job = await HalfCopied.prepare(pair, route);
    await job.runOutOfTimeHalfway();

    job.file.allow();
    await job.sync();

    await job.expectResumed();
  });

  test.for(SIGNALS)('a run goes on from the chunks that were moved before %s', async (signal) => {
    const job = await HalfCopied.prepare(pair, route);
    await job.stopHalfway(signal);

    job.file.allow();
    await job.sync();

    await job.expectResumed();
  });

  test("a standby goes on from a killed runner's chunks", async () => {
    const job = await HalfCopied.prepare(pair, route);
    await using runner = job.follow();
    await job.waitForHalf(runner);
    await using standby = job.follow();
    await standby.waitForOutput('standing by');

    await job.stop(runner, 'SIGKILL');
    job.file.allow();

    await standby.waitFor('the file', () => job.target.exists('large'));
    await job.expectResumed();
  });

  test.for(SIGNALS)('what was staged before %s is freed if the file has gone since', async (signal) => {
    const job = await HalfCopied.prepare(pair, route);
    await job.stopHalfway(signal);
    expect(await job.storedChunks()).toBe(HALF);
    await job.source.remove('large');

    await job.sync();

    expect(await job.target.names()).toEqual(['empty']);
    await job.expectChunks(0);
  });

  test('staged chunks that were deleted from the target meanwhile are copied again', async () => {
    const job = await HalfCopied.prepare(pair, route);
    await job.stopHalfway('SIGTERM');
    for (const fileId of (await job.uploads()).slice(0, 2)) await pair.target.volume.http.fetch('DELETE', `/${fileId}`);
    expect(await job.storedChunks()).toBe(HALF - 2);

    job.file.allow();
    await job.sync();

    await job.expectArrived();
    expect(await job.uploads()).toHaveLength(CHUNKS + 2);
  });
});

test.concurrent('what was staged for a version that has been overwritten since is freed', async () => {
  const job = await HalfCopied.prepare(pair, 'the log');
  await job.stopHalfway('SIGKILL');
  await job.source.put('large', seededBytes(5000));

  await job.sync();

  await expectSameTree(job.source, job.target);
  await job.expectChunks(1);
});

test.concurrent('what was staged under another --collection is freed, and copied anew', async () => {
  const job = await HalfCopied.prepare(pair, 'the log');
  await job.stopHalfway('SIGTERM');
  job.file.allow();

  await sync(job.source, job.target, '--collection=other');

  await expectSameTree(job.source, job.target);
  expect(await countChunks(pair.target, 'other')).toBe(CHUNKS);
  await job.expectChunks(0);
});

describe.concurrent('with --encrypt', () => {
  // A store of its own, whose log on disk has every value that was ever written, as it was sent.
  const own = usePair(STAGING_CLUSTER, STAGING_CLUSTER);

  test("the journal has no chunk's key and no plain content", async () => {
    const job = await HalfCopied.prepare(own, '--encrypt');
    const content = seededBytes(100, 'inline');
    await job.source.create('inline', { content });
    await job.stopHalfway('SIGTERM');
    job.file.allow();
    await job.sync();
    await job.expectResumed();

    const { dataKey, entry } = openByHand((await job.target.lookup('large'))!, 'admin', secretOf('admin'));
    const chunkKeys = entry.chunks.map(({ cipherKey }, index) => [`key ${index}`, cipherKey]);
    const secrets = { content, dataKey, data: job.file.bytes.subarray(0, 32), ...Object.fromEntries(chunkKeys) };
    // These show that the search reaches the journal's values.
    const signs = { staged: '"staged":[{', batch: '"path":"/inline"' };
    expect(foundOnDisks(own.target, { ...signs, ...secrets })).toEqual(Object.keys(signs));
  });
});
