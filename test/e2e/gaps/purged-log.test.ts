// Every job is set up first, so that one purge serves them all.
import { beforeAll, describe, expect, test } from 'vitest';
import {
  differences,
  expectSameTree,
  follow,
  logFiles,
  snapshot,
  sync,
  usePair,
  waitFor,
  weedsync,
} from '../../support/index.js';
import { status, syncEnding } from '../faults/helpers.js';
import { replay, startJob } from '../sync/replay.js';
import { change, expectMended, expectReported, FILES } from './helpers.js';

const pair = usePair();
const PURGED = /purged/;
/** A filer keeps this many flushed buffers of its log in memory. */
const REMEMBERED_FLUSHES = 4;
const job = {};

async function purge() {
  await pair.source.flushLog();
  await pair.source.shell('fs.log.purge -daysAgo 0');
  expect(await logFiles(pair.source.filer)).toEqual([]);
}

beforeAll(async () => {
  const names = ['mended', 'reported', 'followed', 'streamed', 'dry', 'repaired', 'kept'];
  await Promise.all(names.map(async (name) => (job[name] = await startJob(pair.folders(), FILES))));
  for (const name of names) await change(job[name].source);
  for (const name of ['fresh', 'since', 'until', 'too early']) await (job[name] = pair.folders()).source.putAll(FILES);
  // Otherwise a 4.30 filer would send the purged events from its memory, and nothing would be missed.
  for (let flush = 0; flush < REMEMBERED_FLUSHES; flush++) await pair.source.flushLog();
  await purge();
  // The log goes on after the purge.
  await pair.source.flushLog();
  // A job resumes 2 s before its position, and a log file's time is known only to the second.
  const reachesBackAt = Date.parse((await logFiles(pair.source.filer))[0].Crtime) + 3000;
  await waitFor('the new log to be 3 s long', () => Date.now() > reachesBackAt);
});

describe.concurrent('a checkpoint older than the log', () => {
  test('is noticed, and mended by comparing the trees', () => expectMended(job.mended, PURGED));

  test('is noticed also where the filer streams the log', () => expectMended(job.streamed, PURGED, '--no-direct-read'));

  test('is only reported with --no-auto-repair, until a run mends it', async () => {
    const { source, target } = job.reported;
    expect(await status(source, target)).toMatchObject({ code: 3, summary: { gaps: [expect.stringMatching(PURGED)] } });
    await source.put('after the purge', 'c');

    await expectReported(job.reported, PURGED);

    expect(await target.text('after the purge')).toBe('c');
    await expectMended(job.reported, PURGED);
  });

  test('is mended by a follower, which then follows', async () => {
    const { source, target } = job.followed;
    const skip = (path) => path === 'removed';
    await using follower = follow(source, target);
    await follower.waitForSameTree(source, target, { skip });
    await source.remove('kept');
    await follower.waitForSameTree(source, target, { skip });

    expect(await follower.stop()).toMatchObject({ code: 0, summary: { gaps: [], extra: 1 } });
  });

  test('ends a follower with exit 3 under --no-auto-repair, and `repair` mends it', async () => {
    const { source, target } = job.repaired;
    const { summary } = await syncEnding(3, source, target, '--follow', '--no-auto-repair');
    expect(summary.gaps).toEqual([expect.stringMatching(PURGED)]);

    expect((await weedsync(['repair', source, target, '--prune'])).code).toBe(0);

    await replay(source, target, '--no-auto-repair');
    await expectSameTree(source, target);
  });

  test('is mended by a `repair`, which hands on the missed deletes that it keeps', async () => {
    const { source, target } = job.kept;
    await syncEnding(3, source, target, '--no-auto-repair');
    expect((await weedsync(['repair', source, target])).code).toBe(0);

    const { summary } = await syncEnding(3, source, target);

    expect(summary).toMatchObject({
      gaps: [],
      entriesCompared: 0,
      unresolved: [{ path: source.path('removed'), kind: 'deleted' }],
    });
  });

  test('is not taken for mended after a dry run', async () => {
    const { source, target } = job.dry;
    const { lines } = await syncEnding(3, source, target, '--dry-run');
    expect(lines.map(({ path }) => path)).toContain(target.path('folder/added'));

    await expectMended(job.dry, PURGED);
  });
});

describe.concurrent('a new job', () => {
  test('copies files older than the log, with no word of a gap', async () => {
    const { source, target } = job.fresh;
    await source.put('new', 'b');

    const { stderr } = await sync(source, target, '--no-auto-repair');

    expect(stderr).not.toMatch(PURGED);
    await expectSameTree(source, target);
  });

  test('with --until takes from later events the files that are older than the log', async () => {
    const { source, target } = job.until;
    const [moment, wanted] = [await pair.source.filer.grpc.nowNs(), await snapshot(source)];
    await change(source);
    await source.rename('kept', 'renamed');

    const { stderr } = await sync(source, target, '--until', moment);

    expect(stderr).not.toMatch(PURGED);
    expect(differences(wanted, await snapshot(target))).toEqual([]);
  });

  test('whose --until is older than the log does not claim to be whole, and its advice fits', async () => {
    const { source, target } = job['too early'];

    const { code, stdout } = await weedsync(['sync', source, target, '--until', '1h']);

    expect({ code, stdout }).toEqual({ code: 3, stdout: expect.stringMatching(/purged[^]*without --until/) });
    expect(stdout).not.toMatch(/1970-|--no-auto-repair/);
  });

  test('whose --since is older than the log does not claim to be whole', async () => {
    const { source, target } = job.since;

    const { summary } = await syncEnding(3, source, target, '--since', '1h', '--no-auto-repair');

    expect(summary.gaps).toEqual([expect.stringMatching(PURGED)]);
    await sync(source, target);
    await expectSameTree(source, target);
  });
});

test('a purge that leaves no log file at all is mended once, and not again while the source is idle', async () => {
  const folders = await startJob(pair.folders(), FILES);
  await change(folders.source);
  await purge();

  const { stderr } = await sync(folders.source, folders.target);

  expect(stderr).toMatch(PURGED);
  await expectSameTree(folders.source, folders.target, { skip: (path) => path === 'removed' });
  await replay(folders.source, folders.target);
});
