// A filer that crashes keeps its entries, and loses the events that it has not flushed.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { expectSameTree, sync, usePair, type Weedsync, weedsync } from '../../support/index.js';
import { liveFollower, privateRoute, status } from '../faults/helpers.js';
import { startJob } from '../sync/replay.js';
import { change, expectMended, expectReported, FILES } from './helpers.js';

const pair = usePair({ separate: true });
const RESTARTED = /restart/;
const job = {};
const skip = (path) => path === 'removed';

let follower: Weedsync, route;
afterAll(async () => {
  await follower?.stop('SIGKILL');
  route?.relay.close();
});

/** A path that turns from a file into a folder keeps what comes before and after from being folded together. */
async function endWindow(source, name: string) {
  await source.create(name);
  await source.remove(name);
  await source.mkdir(name);
}

/** A file passes through a folder that no event makes. An earlier folder of that name has come and gone. */
async function passThrough(source, folder: string) {
  await source.put(`${folder}/earlier`, 'x');
  await endWindow(source, 'first');
  await source.remove(folder);
  await endWindow(source, 'second');
  await source.filer.grpc.rename(source.path('kept'), source.path(`${folder}/deeper/kept`));
  await endWindow(source, 'third');
  await source.rename(`${folder}/deeper/kept`, 'arrived');
}

beforeAll(async () => {
  const names = ['mended', 'reported', 'followed', 'asked', 'renamed'];
  await Promise.all(names.map(async (name) => (job[name] = await startJob(pair.folders(), FILES))));
  job.emptied = await startJob(pair.folders(), FILES);
  await passThrough(job.emptied.source, 'passage');
  const { source, target } = job.followed;
  route = await privateRoute(source);
  follower = await liveFollower(source, target, [route.endpoint, target]);
  route.relay.refuse();

  // A filer flushes once a minute. Right after it has, the changes are sure to be in its memory only.
  await pair.source.flushLog();
  for (const name of names) await change(job[name].source);
  await job.renamed.source.rename('kept', 'new name');
  await job.emptied.source.remove('passage');
  await pair.source.filer.kill();
  await pair.source.start();
  route.relay.restore();
});

describe.concurrent('a crash of the source filer', () => {
  test('is noticed by the next run, and mended', () => expectMended(job.mended, RESTARTED));

  test('leaves the old names of a delete and a rename, which a quiet run and `status` name', async () => {
    const { source, target } = job.renamed;

    for (const command of [
      ['sync', '--quiet'],
      ['status', '--max-lag', '0'],
    ]) {
      const { code, stdout } = await weedsync([...command, source, target]);
      expect({ code, named: stdout.match(/\w+(?=: the source no longer)/g)?.sort() }).toEqual({
        code: 3,
        named: ['kept', 'removed'],
      });
    }
  });

  test('leaves no folder after --prune that the target got only as a parent', async () => {
    const { source, target } = job.emptied;

    const { summary } = await sync(source, target, '--prune');

    expect(summary.renamed).toBe(2);
    await expectSameTree(source, target);
  });

  test('is only reported with --no-auto-repair, until a run mends it', async () => {
    await expectReported(job.reported, RESTARTED);
    await expectMended(job.reported, RESTARTED);
  });

  test('is noticed by `status`, which would otherwise see nothing waiting', async () => {
    const { code, summary } = await status(job.asked.source, job.asked.target);

    expect({ code, ...summary }).toMatchObject({ code: 3, inSync: false, gaps: [expect.stringMatching(RESTARTED)] });
  });

  test('is mended by a follower that lives through it', async () => {
    const { source, target } = job.followed;
    await follower.waitForSameTree(source, target, { skip });
    await source.remove('kept');
    await follower.waitForSameTree(source, target, { skip });

    expect(await follower.stop()).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(RESTARTED),
      summary: { gaps: [], extra: 1 },
    });
  });

  test('is no gap for a job that began after it', async () => {
    const { source, target } = await startJob(pair.folders(), FILES);
    await change(source);

    await sync(source, target, '--no-auto-repair');

    await expectSameTree(source, target);
  });
});
