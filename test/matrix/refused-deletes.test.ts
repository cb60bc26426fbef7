import { describe, test } from 'vitest';
import {
  expectOutlasted,
  expectOutlastedByRuns,
  followIntoRefusals,
  refuseDeletes,
} from '../e2e/doubts/refused-deletes.js';
import { follow, usePair } from '../support/index.js';

const pair = usePair();

describe.for([
  { count: 1001, how: 'files' },
  { count: 1008, how: 'files' },
  { count: 3000, how: 'files' },
  { count: 1008, how: 'folder' },
  { count: 1008, how: 'rename' },
] as const)('$count refused deletes ($how) are outlasted', ({ count, how }) => {
  test.concurrent('by a follower', async () => {
    const job = await refuseDeletes(pair, count, how);
    await using follower = await followIntoRefusals(job);
    await expectOutlasted(job, follower);
  });

  test.concurrent('by a follower that is killed meanwhile', async () => {
    const job = await refuseDeletes(pair, count, how);
    await using killed = await followIntoRefusals(job);
    await killed.stop('SIGKILL');
    await job.expectOutstanding();
    await using follower = follow(job.source, job.target, ...job.flags);
    await expectOutlasted(job, follower);
  });

  test.concurrent('by one-shot runs', async () => {
    await expectOutlastedByRuns(await refuseDeletes(pair, count, how));
  });
});
