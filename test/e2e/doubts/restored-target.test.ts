// The target goes back to a snapshot under a running follower, and its checkpoint goes back with it.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { follow, sync, tempFolder, type Tree, usePair, type Weedsync, weedsync } from '../../support/index.js';
import { link } from '../entries/links.js';
import { savedPosition, status } from '../faults/helpers.js';

const pair = usePair({}, { separate: true });
const NOTICED_WITHIN = { timeoutMs: 40_000 };
const CASES = [
  { what: 'though the source is idle', savedBy: 'this follower', isBusy: false },
  { what: 'while the source takes writes', savedBy: 'this follower', isBusy: true },
  { what: 'from a snapshot of an earlier run', savedBy: 'an earlier run', isBusy: false },
  { what: 'from a snapshot with no checkpoint', savedBy: 'nobody', isBusy: false },
];

interface Job {
  source: Tree;
  target: Tree;
  follower: Weedsync;
}

/** The root is there beforehand, so that the snapshot has the same one, and only the checkpoint tells of the loss. */
async function prepare(savedBy: string) {
  const { source, target } = pair.folders();
  await target.mkdir();
  // These have no chunks, which a snapshot of the store alone would not bring back.
  for (const name of ['stays', 'overwritten', 'removed', 'renamed'])
    await source.create(name, { content: Buffer.from(name) });
  if (savedBy === 'an earlier run') await sync(source, target);
  const follower = savedBy === 'this follower' ? follow(source, target) : undefined;
  await follower?.waitFor('its first copy', async () => (await status(source, target)).summary.inSync);
  return { source, target, follower };
}

/** Makes changes that the snapshot lacks, and waits until a follower has saved a position after them. */
async function moveOn({ source, target, follower = follow(source, target) }): Promise<Job> {
  await follower.waitForSameTree(source, target);
  await source.putAll({ overwritten: 'new', added: 'a', 'folder/added': 'b' });
  await link(source, 'added', 'second name');
  await source.remove('removed');
  const lastChangeNs = await source.filer.grpc.nowNs();
  await source.rename('renamed', 'moved');
  await follower.waitForSameTree(source, target);
  await follower.waitFor('a save', async () => (await savedPosition(source, target)) > lastChangeNs);
  return { source, target, follower };
}

async function expectReplayed({ source, target, follower }: Job, isBusy: boolean): Promise<void> {
  if (isBusy) await source.put('after the restore', 'c');
  await follower.waitForSameTree(source, target, NOTICED_WITHIN);
  await follower.waitFor('the job to be in sync', async () => (await status(source, target)).summary.inSync);
  expect((await follower.stop()).code).toBe(0);
  expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
}

describe('a target that restarts on a snapshot of its store is made a true copy again', () => {
  let jobs: Job[] = [];

  beforeAll(async () => {
    const { filer } = pair.target;
    const [store, snapshot] = [join(filer.process.options.cwd, 'filerldb2'), join(tempFolder(), 'snapshot')];
    const prepared = await Promise.all(CASES.map(({ savedBy }) => prepare(savedBy)));
    filer.pause();
    cpSync(store, snapshot, { recursive: true });
    filer.resume();
    jobs = await Promise.all(prepared.map(moveOn));

    await filer.kill();
    rmSync(store, { recursive: true });
    cpSync(snapshot, store, { recursive: true });
    await pair.target.start();
  });
  afterAll(() => Promise.all(jobs.map(({ follower }) => follower.stop('SIGKILL'))));

  test.concurrent.for(CASES)('$what', (each) => expectReplayed(jobs[CASES.indexOf(each)], each.isBusy));
});

// As when a database is rolled back beneath its filer: no connection breaks, and the lease stays.
describe.concurrent('a target whose store goes back with no restart is made a true copy again', () => {
  const read = async (key: string) => (await pair.target.filer.grpc.call('KvGet', { key: Buffer.from(key) })).value;

  async function checkpointKeyOf(target: Tree): Promise<string | undefined> {
    const { jobs = [] } = JSON.parse(`${await read('weedsync.jobs')}` || '{}');
    return jobs.find(({ targetRoot }) => targetRoot === target.root)?.key;
  }

  test.for(CASES)('$what', async ({ savedBy, isBusy }) => {
    const prepared = await prepare(savedBy);
    const { source, target } = prepared;
    const entries = await Promise.all((await target.names()).map((name) => target.lookup(name)));
    const value = savedBy === 'nobody' ? Buffer.alloc(0) : await read(await checkpointKeyOf(target));
    const job = await moveOn(prepared);
    await using follower = job.follower;
    const key = await checkpointKeyOf(target);

    // The follower is held still just after a save, so that it meets the whole restore at once.
    const saved = await read(key);
    await source.create('stays', { content: Buffer.from('saved last') });
    await follower.waitFor('a save', async () => !saved.equals(await read(key)), { intervalMs: 10 });
    follower.signal('SIGSTOP');
    for (const name of await target.names()) await target.remove(name);
    for (const entry of entries) await target.create(entry.name, entry);
    await pair.target.filer.grpc.call('KvPut', { key: Buffer.from(key), value });
    follower.signal('SIGCONT');

    await expectReplayed(job, isBusy);
  });
});
