// Servers that go away and come back. Several jobs live through each outage, which is what takes the time.
import { describe, expect, test } from 'vitest';
import { expectSameTree, seededBytes, usePair, Weedsync } from '../../support/index.js';
import { replay, startJob } from '../sync/replay.js';
import { liveFollower, savedPosition, syncEnding } from './helpers.js';

const OPTIONS = { separate: true, relayed: true };
const RETRYING = /warning/;
const pair = usePair(OPTIONS, OPTIONS);

const startJobs = (count) => Promise.all(Array.from({ length: count }, () => startJob(pair.folders(), { start: 'a' })));

describe.for([
  {
    outage: "the source's volume server is down",
    begin: () => pair.source.volume.kill(),
    end: () => pair.source.start(),
  },
  {
    // With none running, the filer would take 30 s over each refusal to assign.
    outage: "the target's volume server is out of reach",
    begin: () => pair.target.volume.relay.refuse(),
    end: () => pair.target.volume.relay.restore(),
  },
])('while $outage', ({ begin, end }) => {
  test('a follower and a patient run wait, and an impatient run exits 1 with no file skipped', async () => {
    const jobs = await startJobs(3);
    const [followed, patient, impatient] = jobs;
    await using follower = await liveFollower(followed.source, followed.target);
    follower.signal('SIGSTOP');
    for (const { source } of jobs) await source.put('during', seededBytes(5000));
    const writtenAtNs = await impatient.source.filer.grpc.nowNs();
    await begin();
    follower.signal('SIGCONT');

    await using run = new Weedsync(['sync', patient.source, patient.target, '--json']);
    await syncEnding(1, impatient.source, impatient.target, '--retry-for', '1s');
    expect(await savedPosition(impatient.source, impatient.target)).toBeLessThan(writtenAtNs);
    for (const { target } of jobs) expect(await target.exists('during')).toBe(false);
    await end();

    expect(await run.exited()).toMatchObject({ code: 0, summary: { unresolved: [] } });
    await replay(impatient.source, impatient.target);
    await follower.waitForSameTree(followed.source, followed.target);
    for (const { source, target } of jobs) await expectSameTree(source, target);
    expect((await follower.stop()).summary).toMatchObject({ unresolved: [], entriesCompared: 0 });
  });
});

test('a follower outlives a crash of the whole target, and what was written meanwhile arrives', async () => {
  const [{ source, target }] = await startJobs(1);
  await using follower = await liveFollower(source, target);

  await pair.target.kill();
  await source.rename('start', 'moved');
  await follower.waitForOutput(RETRYING);
  await pair.target.master.start();
  await pair.target.filer.start();
  await follower.waitFor('a change that needs no volume', () => target.exists('moved'));
  await source.put('during', 'b');
  await pair.target.start();
  await source.put('after', 'c');

  await follower.waitForSameTree(source, target);
  const { code, summary, stderr } = await follower.stop();
  expect([code, summary.entriesCompared]).toEqual([0, 0]);
  // Writes that no save has followed are in doubt after a restart, and only then is an event read twice.
  expect(summary.events > 4).toBe(stderr.includes('replaying from the checkpoint'));
  expect(summary.events).toBeGreaterThanOrEqual(4);
});

test('a follower that is cut off from the source goes on from where it was, with no comparison', async () => {
  const [{ source, target }] = await startJobs(1);
  await using follower = await liveFollower(source, target);

  pair.source.filer.relay.refuse();
  await source.create('during', { content: Buffer.from('b') });
  await source.remove('start');
  await follower.waitForOutput(RETRYING);
  pair.source.filer.relay.restore();

  await follower.waitForSameTree(source, target);
  expect(await follower.stop()).toMatchObject({ code: 0, summary: { events: 3, entriesCompared: 0 } });
});

test('a catch-up whose connections to both sides are cut again and again ends in the same tree', async () => {
  const [{ source, target }] = await startJobs(1);
  for (let file = 0; file < 120; file++) {
    await source.put(`folder-${file % 4}/${file}`, seededBytes(20_000, file));
    if (file % 10 === 9) await source.rename(`folder-${file % 4}/${file}`, `moved-${file}`);
  }
  await using run = new Weedsync(['sync', source, target, '--json', '--concurrency', 4, '--bwlimit', '1MB']);

  for (const count of [1, 4, 8]) {
    const hasMoved = async () => (await target.names()).filter((name) => name.startsWith('moved')).length >= count;
    await run.waitFor('progress', hasMoved, { intervalMs: 10 });
    for (const { filer, volume } of [pair.source, pair.target]) [filer, volume].forEach(({ relay }) => relay.cut());
  }

  expect(await run.exited()).toMatchObject({ code: 0, summary: { entriesCompared: 0 } });
  await expectSameTree(source, target);
});
