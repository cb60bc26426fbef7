import { describe, expect, test } from 'vitest';
import { follow, freePort, GONE, seededBytes, sleep, sync, usePair, Weedsync, weedsync } from '../../support/index.js';
import { files, heartbeatReceiver, monitorOf } from './helpers.js';

const pair = usePair({ faultProxy: true });
const METRICS = ['--metrics-addr', '127.0.0.1:0'];

/** Writes a file whose data the source's volume server answers for as `answer` says, until the result is called. */
async function putFaulty(source, name, answer) {
  const chunk = await source.uploadChunk(seededBytes(5000));
  const mend = pair.source.volume.faults.intercept(({ fileId }) => (fileId === chunk.fileId ? answer : undefined));
  await source.create(name, { chunks: [chunk] });
  return mend;
}

describe.concurrent('a follower', () => {
  test('counts its work, and has no lag while idle or while only other paths are busy', async () => {
    const { source, target } = pair.folders();
    await source.put('first', 'x');
    await sync(source, target);
    await using follower = follow(source, target, ...METRICS);
    const { metric, health, get } = await monitorOf(follower);
    await source.put('file', seededBytes(3000));
    await follower.waitFor(
      'no lag',
      async () => (await metric('entries_written_total')) === 1 && (await metric('lag_seconds')) === 0,
    );
    expect(await metric('events_total', `source="${source}",target="${target}"`)).toBe(1);
    expect(await metric('copied_bytes_total')).toBe(3000);
    expect(await health()).toMatchObject({ status: 200, healthy: true });
    expect((await get('/other')).status).toBe(404);

    const busy = source.at('../busy');
    await busy.putAll(files(100, 'round-0/file'));
    for (let round = 0; round < 12; round++) {
      await busy.rename(`round-${round}`, `round-${round + 1}`);
      expect(await metric('lag_seconds')).toBe(0);
    }
    expect(await metric('events_total')).toBe(1);
    expect(await follower.stop()).toMatchObject({ code: 0, summary: { ok: true, ending: 'signal' } });
  });

  test('shows a stuck file as lag, retries and ill health, and sends no heartbeat until it moves', async () => {
    const { source, target } = pair.folders();
    await source.put('first', 'x');
    using receiver = await heartbeatReceiver();
    await using follower = follow(
      source,
      target,
      ...METRICS,
      '--heartbeat-url',
      receiver.url,
      '--heartbeat-interval',
      '100ms',
      '--verbose',
    );
    const { metric, health } = await monitorOf(follower);
    await follower.waitForSameTree(source, target);
    await follower.waitFor(
      'heartbeats',
      async () => receiver.calls.length >= 2 && (await metric('phase', 'following')),
    );

    const mend = await putFaulty(source, 'stuck', { status: 500 });
    await follower.waitFor('ill health', async () => (await health()).status === 503);
    await follower.waitFor('lag', async () => (await metric('lag_seconds')) > 1);
    expect(await metric('retries_total')).toBeGreaterThan(0);
    const calls = receiver.calls.length;
    await sleep(1000);
    // One may have been on its way.
    expect(receiver.calls.length).toBeLessThanOrEqual(calls + 1);

    mend();
    await follower.waitFor('heartbeats again', () => receiver.calls.length > calls + 2);
    await follower.waitFor('no lag', async () => (await metric('lag_seconds')) === 0);
    expect((await health()).status).toBe(200);
    expect(follower.stdout + follower.stderr).not.toContain('s3cret');
  });

  test('is unhealthy while a file is unresolved', async () => {
    const { source, target } = pair.folders();
    await putFaulty(source, 'lost', GONE);
    await using follower = follow(source, target, ...METRICS);
    const { metric, health } = await monitorOf(follower);
    await follower.waitFor('an unresolved file', async () => (await metric('unresolved_files')) === 1);
    expect(await health()).toMatchObject({
      status: 503,
      jobs: [{ problems: expect.arrayContaining(['unresolved files: 1']) }],
    });

    const taken = await weedsync([
      'sync',
      source,
      target.at('../other'),
      '--metrics-addr',
      /127\.0\.0\.1:\d+/.exec(follower.stderr)[0],
    ]);
    expect(taken).toMatchObject({ code: 2, stderr: expect.stringContaining('cannot serve metrics') });
  });
});

describe.concurrent('a one-shot run', () => {
  test('sends one heartbeat if the copy is whole, and none for a dry run or a lost file', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    using receiver = await heartbeatReceiver();
    await sync(source, target, '--heartbeat-url', receiver.url, '--dry-run');
    expect(receiver.calls).toEqual([]);
    await sync(source, target, '--heartbeat-url', receiver.url);
    expect(receiver.calls).toEqual([
      { url: '/ping/s3cret-id', authorization: `Basic ${btoa('user:s3cret-password')}` },
    ]);

    await putFaulty(source, 'lost', GONE);
    expect((await weedsync(['sync', source, target, '--heartbeat-url', receiver.url])).code).toBe(3);
    expect(receiver.calls).toHaveLength(1);
  });

  test('warns of a heartbeat that fails, without its secret', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    using receiver = await heartbeatReceiver(500);
    const { stderr } = await sync(source, target, '--heartbeat-url', receiver.url, '--verbose');
    expect(stderr).toMatch(/warning: the heartbeat to 127\.0\.0\.1:\d+ failed: HTTP status 500/);
    expect(stderr).not.toContain('s3cret');
  });

  test('says of a heartbeat that cannot connect that HTTPS_PROXY is not used', async () => {
    const { source, target } = pair.folders();
    await source.mkdir();
    const nowhere = `http://127.0.0.1:${await freePort()}`;
    const env = { HTTPS_PROXY: nowhere };
    const { stderr } = await weedsync(['sync', source, target, '--heartbeat-url', nowhere], { env });
    expect(stderr).toMatch(/heartbeat to .* failed: ECONNREFUSED \(HTTPS_PROXY is set/);
  });

  test('exits 5 at a signal, and 1 once --retry-for is used up', async () => {
    const { source, target } = pair.folders();
    await putFaulty(source, 'stuck', { status: 500 });
    await using run = new Weedsync(['sync', source, target, '--json', ...METRICS]);
    const { metric } = await monitorOf(run);
    await run.waitFor('a retry', () => metric('retries_total'));
    expect(await run.stop('SIGINT')).toMatchObject({ code: 5, summary: { ending: 'signal', ok: false } });

    const gaveUp = await weedsync(['sync', source, target, '--json', '--retry-for', '1s']);
    expect(gaveUp).toMatchObject({ code: 1, summary: { error: expect.stringContaining('stuck') } });
  });

  test('exits at once at a second signal', async () => {
    const { source, target } = pair.folders();
    await putFaulty(source, 'hanging', new Promise(() => {}));
    await using run = new Weedsync(['sync', source, target, ...METRICS]);
    const { metric } = await monitorOf(run);
    await run.waitFor('a transfer', () => metric('active_transfers'));
    run.signal('SIGINT');
    expect((await run.stop('SIGTERM')).code).toBeOneOf([130, 143]);
  });
});
