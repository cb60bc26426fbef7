// Each test flushes or vacuums the source, so they take turns.
import { describe, expect, test } from 'vitest';
import { expectSameTree, listPaths, Random, seededBytes, usePair, weedsync } from '../../support/index.js';
import { changeAtRandom } from '../../support/workload.js';
import { replay, startJob } from './replay.js';

const pair = usePair();
const now = () => pair.source.filer.grpc.nowNs();

test('history that is half in log files and half in memory is applied once, read directly or streamed', async () => {
  const { source, target } = pair.folders();
  const random = new Random('history');
  await source.mkdir();
  for (let half = 0; half < 2; half++) {
    if (half === 1) await pair.source.flushLog();
    for (let change = 0; change < 100; change++) await changeAtRandom(source, random);
  }

  const direct = await replay(source, target.at('direct'), '--since', '0');
  const streamed = await replay(source, target.at('streamed'), '--since', '0', '--no-direct-read');

  await expectSameTree(source, target.at('direct'));
  await expectSameTree(source, target.at('streamed'));
  expect(direct.logBytesRead).toBeGreaterThan(0);
  expect(streamed.logBytesRead).toBe(0);
  expect(direct.events).toBeGreaterThan(150);
  expect(direct.events).toBe(streamed.events);
});

test('a checkpoint in the middle of a log file replays only what follows it', async () => {
  const { source, target } = await startJob(pair.folders(), { before: 'a', removed: 'b' });
  await target.put('before', 'changed on the target, and never again on the source');
  await source.put('after', 'c');
  await source.remove('removed');
  await pair.source.flushLog();

  expect(await replay(source, target)).toMatchObject({ events: 2, bytesCopied: 1 });

  expect(await target.names()).toEqual(['after', 'before']);
  expect(await target.text('before')).toMatch(/^changed on the target/);
});

test('a vacuumed history ends in the present tree', async () => {
  const { source, target } = await startJob(pair.folders(), { appended: seededBytes(2000) });
  await source.put('rewritten', seededBytes(3000, 'first'));
  await source.put('rewritten', seededBytes(3000, 'second'));
  await source.put('deleted', seededBytes(3001));
  await source.put('folder/moved', seededBytes(3002));
  await source.append('appended', seededBytes(3003));
  await pair.source.flushLog();
  await source.remove('deleted');
  await source.rename('folder', 'other');
  await source.putAll({ 'other/moved': seededBytes(3004), appended: seededBytes(3005), last: 'z' });
  await pair.source.vacuum();

  expect((await replay(source, target)).unresolved).toEqual([]);

  await expectSameTree(source, target);
});

describe.concurrent('a range of the log', () => {
  test('--since starts there with no first copy, and is ignored once there is a checkpoint', async () => {
    const { source, target } = pair.folders();
    await source.put('older', 'a');
    const since = await now();
    await source.put('newer', 'b');

    await replay(source, target, '--since', since);
    expect(await target.names()).toEqual(['newer']);

    expect((await replay(source, target, '--since', '0')).events).toBe(0);
    expect(await target.names()).toEqual(['newer']);
  });

  test('--since takes an ISO time and an age', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'a');

    await replay(source, target.at('iso'), '--since', new Date(Date.now() - 600_000).toISOString());
    await replay(source, target.at('age'), '--since', '10m');
    await replay(source, target.at('none'), '--since', 'now');

    expect((await listPaths(target)).filter((path) => path.endsWith('file'))).toEqual(['age/file', 'iso/file']);
  });

  test('--until stops at a past state inside a log file, and the next run goes on from there', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ changed: 'then', removed: 'a' });
    const until = await now();
    await source.putAll({ changed: 'now', added: 'b' });
    await source.remove('removed');
    await pair.source.flushLog();

    const summary = await replay(source, target, '--since', '0', '--until', until);
    expect(summary.position).toBe(`${until}`);
    expect(await target.names()).toEqual(['changed', 'removed']);
    expect(await target.text('changed')).toBe('then');

    expect((await replay(source, target)).events).toBe(3);
    await expectSameTree(source, target);
  });

  test('--until ends a follower', async () => {
    const { source, target } = await startJob(pair.folders(), { first: 'a' });
    await source.put('second', 'b');
    const until = (await now()) + 2_000_000_000n;

    const { code, summary } = await weedsync(['sync', source, target, '--follow', '--until', until, '--json']);

    expect({ code, ending: summary.ending }).toEqual({ code: 0, ending: 'finished' });
    expect(await now()).toBeGreaterThanOrEqual(until);
    await expectSameTree(source, target);
  });
});
