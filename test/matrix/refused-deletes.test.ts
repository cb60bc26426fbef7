import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import {
  expectOutlasted,
  expectOutlastedByRuns,
  followIntoRefusals,
  refuseDeletes,
} from '../e2e/doubts/refused-deletes.js';
import { syncEnding } from '../e2e/faults/helpers.js';
import { addRule } from '../e2e/target/helpers.js';
import { follow, sync, usePair } from '../support/index.js';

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

test('old names that overflow the list stay through a second rename, until the new ones can be made', async () => {
  const source = pair.folders().source;
  // A filer moves nothing from one bucket to another, so each file must be written anew.
  const target = pair.target.at('/buckets');
  const names = Array.from({ length: 1100 }, (_, index) => `${index}`);
  await source.putAll({ 'from/old/0': 'makes the folder', 'closed/other': 'b' });
  await pLimit(32).map(names, (name) => source.create(`from/old/${name}`, { content: Buffer.from(name) }));
  await sync(source, target);
  const liftRule = await addRule(pair.target, '/buckets/closed/', { readOnly: true });

  for (const [from, to] of [
    ['from/old', 'closed/first'],
    ['closed/first', 'closed/second'],
  ]) {
    await source.rename(from, to);
    await syncEnding(3, source, target);
    expect(await target.names('from/old')).toHaveLength(names.length);
  }

  await liftRule();
  await sync(source, target);
  expect([await target.exists('from/old'), (await target.names('closed/second')).length]).toEqual([
    false,
    names.length,
  ]);
});
