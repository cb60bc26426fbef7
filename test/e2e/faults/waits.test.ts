// Faults that only the passing of time reveals. All tests run at once, so that they wait together.
import { describe, expect, test, vi } from 'vitest';
import { expectSameTree, follow, sync, usePair, Weedsync } from '../../support/index.js';
import { replay, startJob } from '../sync/replay.js';
import { deferred, liveFollower, onDownload, privateRoute, putChunks, status, syncEnding } from './helpers.js';

vi.setConfig({ maxConcurrency: 13 });
const pair = usePair({ faultProxy: true });
const STANDING_BY = /stand(s|ing) by/i;

describe.concurrent('silence', () => {
  test('on the subscription makes a follower open another, from where it was', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    using route = await privateRoute(source);
    await using follower = await liveFollower(source, target, [route.endpoint, target]);

    route.relay.silence();
    await source.put('written in the silence', 'b');
    await source.remove('start');

    await follower.waitForSameTree(source, target, { intervalMs: 1000, timeoutMs: 90_000 });
    expect(await follower.stop()).toMatchObject({ code: 0, summary: { events: 3, entriesCompared: 0 } });
  });

  test('on the connections to the target makes a follower open others', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    using route = await privateRoute(target);
    await using follower = await liveFollower(source, target, [source, route.endpoint]);

    route.relay.silence();
    await source.put('written in the silence', 'b');

    await follower.waitForSameTree(source, target, { intervalMs: 1000, timeoutMs: 90_000 });
    expect((await follower.stop()).code).toBe(0);
  });

  test('in the middle of a download ends it, and the rest is asked for', async () => {
    const { source, target } = pair.folders();
    const [piece] = await putChunks(source, 'file', [300_000]);
    const { seen } = onDownload(pair.source, piece, async (_, forward, count) =>
      count === 1 ? { ...(await forward()), stallAfter: 100_000 } : undefined,
    );

    await sync(source, target);

    await expectSameTree(source, target);
    expect(seen.map(({ headers }) => headers.range)).toEqual([undefined, 'bytes=100000-']);
  });

  test('on a connection that carries several downloads has them all asked for again', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const batch = source.at('../batch');
    for (let index = 0; index < 40; index++) {
      const [piece] = await putChunks(batch, `file-${index}`, [100]);
      if (index < 4) onDownload(pair.source, piece, (_, __, count) => (count === 1 ? deferred().promise : undefined));
    }
    await using follower = await liveFollower(source, target);
    // Downloads share a connection only once the server has answered one.
    await putChunks(source, 'first', [100]);
    await follower.waitForSameTree(source, target);

    await source.rename('../batch', 'batch');

    await follower.waitForSameTree(source, target, { intervalMs: 1000, timeoutMs: 90_000 });
    const { code, summary } = await follower.stop();
    expect(code).toBe(0);
    expect(summary.retries).toBeGreaterThan(4);
  });

  test('from a stuck transfer is reported, with its path, chunk, bytes, attempt and last error', async () => {
    const { source, target } = pair.folders();
    const [, piece] = await putChunks(source, 'stuck', [300 * 1024, 200 * 1024]);
    const fault = onDownload(pair.source, piece, () => ({ status: 503 }));
    await using follower = follow(source, target);

    const isReport = (line) => line.includes(source.path('stuck')) && line.includes('307200');
    const report = await follower.waitFor('the report', () => follower.stderr.split('\n').find(isReport));

    expect(report).toContain(piece.fileId);
    expect(report).toMatch(/attempt \d+.*503/);
    expect(await target.exists('stuck')).toBe(false);
    expect((await follower.stop()).code).toBe(0);
    fault.mend();
    await sync(source, target);
    await expectSameTree(source, target);
  });
});

describe.concurrent('the lease', () => {
  test('keeps a one-shot run out, with exit 4 and the name of the runner, but not another job', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    await using runner = await liveFollower(source, target);
    const name = (await status(source, target)).summary.runner;

    const [refused] = await Promise.all([syncEnding(4, source, target), sync(source, target.at('../other'))]);

    expect(refused.summary).toMatchObject({ error: expect.stringContaining(name), written: 0 });
    await source.put('after', 'b');
    await runner.waitForSameTree(source, target);
  });

  test('goes to a waiting one-shot run when the runner ends', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    await using runner = await liveFollower(source, target);
    const name = (await status(source, target)).summary.runner;
    await using waiting = new Weedsync(['sync', source, target, '--json']);
    await waiting.waitForOutput(name);

    await runner.stop();

    expect(await waiting.exited()).toMatchObject({ code: 0, summary: { written: 0, entriesCompared: 0 } });
  });

  test('goes to a standby when the runner is killed, and not before', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    await using runner = await liveFollower(source, target);
    await using standby = follow(source, target);
    await standby.waitForOutput(STANDING_BY);
    await source.put('by the runner', 'bb');
    await runner.waitForSameTree(source, target);

    await runner.stop('SIGKILL');
    await source.put('by the standby', 'ccc');

    await standby.waitForSameTree(source, target, { intervalMs: 1000 });
    expect(await standby.stop()).toMatchObject({ code: 0, summary: { bytesCopied: 3, entriesCompared: 0 } });
  });

  /** Writes a file whose download hangs until `release`. */
  async function holdDownload(source, path) {
    const { promise, resolve: release } = deferred();
    let fault;
    await putChunks(source, path, [5000], ([piece]) => {
      fault = onDownload(pair.source, piece, (_, __, count) => (count === 1 ? promise : undefined));
    });
    return { release, isRequested: () => fault.seen.length > 0 };
  }

  test('once lost, stops a frozen follower from writing the old version that it had in hand', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    await using frozen = await liveFollower(source, target);
    const held = await holdDownload(source, 'file');
    await frozen.waitFor('the download', held.isRequested);
    frozen.signal('SIGSTOP');
    held.release();
    // Absent before and after, so that nothing but the lease can stop the write.
    await source.remove('file');
    await using successor = await liveFollower(source, target);

    frozen.signal('SIGCONT');

    await frozen.waitForOutput(STANDING_BY);
    await expectSameTree(source, target);
    await successor.stop();
    await source.put('after', 'b');
    await frozen.waitForSameTree(source, target);
    expect((await frozen.stop()).code).toBe(0);
  });

  test('once lost, ends a one-shot run with exit 4 and nothing more written', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const held = await holdDownload(source, 'file');
    await using frozen = new Weedsync(['sync', source, target, '--json']);
    await frozen.waitFor('the download', held.isRequested);
    frozen.signal('SIGSTOP');
    held.release();
    await source.remove('file');
    await using successor = await liveFollower(source, target);

    frozen.signal('SIGCONT');

    expect(await frozen.exited()).toMatchObject({ code: 4, summary: { written: 0 } });
    await successor.stop();
    expect((await replay(source, target)).events).toBe(0);
    await expectSameTree(source, target);
  });
});
