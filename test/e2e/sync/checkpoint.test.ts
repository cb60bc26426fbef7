import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, Random, seededBytes, sleep, sync, usePair, weedsync } from '../../support/index.js';
import { changeAtRandom } from '../../support/workload.js';
import { replay, startJob } from './replay.js';

const pair = usePair();
const now = () => pair.source.filer.grpc.nowNs();

async function savedPosition(source, target): Promise<bigint> {
  const { summary } = await weedsync(['checkpoint', 'show', source, target, '--json']);
  return BigInt(summary.position ?? 0);
}

describe.concurrent('the checkpoint', () => {
  test('lets a run on an idle source end with nothing done, and never goes back', async () => {
    const { source, target } = await startJob(pair.folders(), { file: 'a' });
    const first = await savedPosition(source, target);

    const summary = await replay(source, target);

    expect(summary).toMatchObject({ ok: true, events: 0, written: 0, bytesCopied: 0 });
    expect(summary.position).toMatch(/^\d{19}$/);
    expect(BigInt(summary.position)).toBeGreaterThanOrEqual(first);
    expect(await savedPosition(source, target)).toBe(BigInt(summary.position));

    await replay(source, target, '--until', '1h');
    expect(await savedPosition(source, target)).toBe(BigInt(summary.position));
  });

  test('is kept apart for jobs that differ in their target path or their source path', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ 'one/first': 'a', 'two/other': 'b' });
    const jobs = [
      ['one', 'd1'],
      ['one', 'd2'],
      ['two', 'd2'],
    ].map(([from, to]) => [source.at(from), target.at(to)]);
    // Otherwise each job of d2 would name the other's files as left over.
    for (const job of jobs) await sync(...job, '--keep-deleted');
    await source.putAll({ 'one/second': 'c', 'two/another': 'd' });

    for (const job of jobs) await replay(...job, '--keep-deleted');

    expect(await target.names('d1')).toEqual(['first', 'second']);
    expect(await target.names('d2')).toEqual(['another', 'first', 'other', 'second']);
  });

  test('belongs to the clusters, however their addresses are spelled', async () => {
    const { source, target } = await startJob(pair.folders(), { first: 'a' });
    await source.put('second', 'b');
    const { port } = source.filer;

    expect((await replay(`localhost:${port}.${port + 10_000}${source.root}/`, `http://${target}`)).events).toBe(1);
  });

  test('can be set back to the start of the log, and the replay ends in the same tree', async () => {
    const { source, target } = pair.folders();
    const random = new Random('replay');
    await source.mkdir();
    for (let round = 0; round < 2; round++) {
      for (let change = 0; change < 80; change++) await changeAtRandom(source, random);
      await replay(source, target, '--since', '0');
    }

    expect((await weedsync(['checkpoint', 'set', source, target, '0'])).code).toBe(0);
    expect((await replay(source, target)).events).toBeGreaterThan(120);

    await pair.target.vacuum();
    await expectSameTree(source, target);
  });
});

describe.concurrent('a follower', () => {
  test.for(['SIGTERM', 'SIGINT'])('saves its position on %s right after a change, and exits 0', async (signal) => {
    const { source, target } = await startJob(pair.folders(), { first: 'a' });
    await using follower = follow(source, target);
    await source.put('second', 'b');
    await follower.waitFor('the file', () => target.exists('second'), { intervalMs: 10 });

    expect(await follower.stop(signal)).toMatchObject({ code: 0, summary: { ending: 'signal', events: 1 } });

    expect((await replay(source, target)).events).toBe(0);
  });

  test('saves after the last event of a burst, and passes changes that are out of scope', async () => {
    const { source, target } = await startJob(pair.folders(), { first: 'a' });
    await using follower = follow(source, target);
    const waitForSave = (position) =>
      follower.waitFor('a save', async () => (await savedPosition(source, target)) > position, { intervalMs: 1500 });
    for (let file = 0; file < 20; file++) await source.put(`burst-${file}`, seededBytes(2000, file));
    const beforeLast = await now();
    await source.put('last', 'z');

    await waitForSave(beforeLast);
    await expectSameTree(source, target);

    const beforeOthers = await now();
    await source.put('../elsewhere', 'x');
    await waitForSave(beforeOthers);
  });

  test('takes the markers and heartbeats of an idle or filtered stream in its stride', async () => {
    const { source, target } = await startJob(pair.folders(), { first: 'a' });
    await using follower = follow(source, target);
    await source.put('before', 'b');
    await follower.waitForSameTree(source, target);
    // A filer sends a marker for each thousand events that it filters out, and a heartbeat every five idle seconds.
    await Promise.all(Array.from({ length: 1200 }, (_, index) => source.create(`../elsewhere/${index}`)));
    await sleep(6000);
    await source.put('after', 'c');

    await follower.waitForSameTree(source, target);

    expect((await follower.stop()).summary).toMatchObject({ events: 2, retries: 0, entriesCompared: 0 });
  });

  test('waits for a source path that does not exist yet, and says so', async () => {
    const { source, target } = pair.folders();
    await using follower = follow(source, target);
    await follower.waitForOutput(new RegExp(`warn.*${source.root}`, 'i'));

    await source.put('file', 'a');

    await follower.waitForSameTree(source, target);
  });
});
