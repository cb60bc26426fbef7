// More refused deletes than the checkpoint's list holds. A read-only rule stops no delete by itself, but with
// --backup-dir it does: a file whose version cannot be kept is not removed.
import pLimit from 'p-limit';
import { expect } from 'vitest';
import { expectSameTree, follow, type Pair, sync, type Weedsync } from '../../support/index.js';
import { status, syncEnding } from '../faults/helpers.js';
import { addRule } from '../target/helpers.js';

export async function refuseDeletes(pair: Pair, count: number, how: 'files' | 'folder' | 'rename' = 'files') {
  const { source, target } = pair.folders();
  const kept = target.at('../kept');
  const flags = ['--backup-dir', kept.root];
  const paths = Array.from({ length: count }, (_, index) => `closed/${index}`);
  const limit = pLimit(32);
  await source.put('closed/0', 'makes the folder');
  await source.put('open', 'stays');
  await limit.map(paths, (path) => source.create(path, { content: Buffer.from(path) }));
  await sync(source, target, ...flags);
  const mirror = kept.at(`files${target.path('closed')}`);
  const liftRule = await addRule(pair.target, `${mirror.root}/`, { readOnly: true });
  if (how === 'files') await limit.map(paths, (path) => source.remove(path));
  else await (how === 'folder' ? source.remove('closed') : source.rename('closed', '../outside'));

  const expectOutstanding = async () => {
    expect(await target.names('closed')).toHaveLength(count);
    expect(await status(source, target)).toMatchObject({ code: 3, summary: { inSync: false } });
  };
  const expectDone = async () => {
    // The live copies are stamped with an attribute of their own.
    await expectSameTree(source, target, { ignore: ['extended'] });
    expect(await mirror.names()).toHaveLength(count);
  };
  return { source, target, flags, liftRule, expectOutstanding, expectDone };
}

type Job = Awaited<ReturnType<typeof refuseDeletes>>;

/** Starts a follower, and waits until it has met the refusals and saved them. */
export async function followIntoRefusals({ source, target, flags, expectOutstanding }: Job): Promise<Weedsync> {
  const follower = follow(source, target, ...flags);
  let listed = 0;
  const isListFull = async () => {
    const [before, { summary }] = [listed, await status(source, target)];
    listed = summary.unresolved.length;
    return listed > 0 && listed === before;
  };
  // A follower saves every second.
  await follower.waitFor('the list of refusals to stop growing', isListFull, { intervalMs: 1500 });
  await expectOutstanding();
  return follower;
}

/** Lifts the rule. By the time that `status` first says "in sync", every delete must be done. */
export async function expectOutlasted(job: Job, follower: Weedsync): Promise<void> {
  const { source, target } = job;
  await job.liftRule();
  const isInSync = async () => {
    const { code, summary } = await status(source, target);
    if (summary.inSync) return true;
    throw new Error(`status exits ${code}: ${summary.unresolved.length} unresolved, ${summary.waitingEvents} waiting`);
  };
  await follower.waitFor('the job to be in sync', isInSync, { intervalMs: 500, timeoutMs: 90_000 });
  await job.expectDone();
  expect(await follower.stop()).toMatchObject({ code: 0, summary: { unresolved: [], gaps: [] } });
}

export async function expectOutlastedByRuns(job: Job): Promise<void> {
  const { source, target, flags } = job;
  for (let run = 0; run < 2; run++) {
    await syncEnding(3, source, target, ...flags);
    await job.expectOutstanding();
  }
  await job.liftRule();
  await sync(source, target, ...flags);
  await job.expectDone();
  expect(await status(source, target)).toMatchObject({ code: 0, summary: { inSync: true } });
}
