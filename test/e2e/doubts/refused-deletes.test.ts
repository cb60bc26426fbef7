// test/matrix/refused-deletes.test.ts has more numbers, and a kill.
import { test } from 'vitest';
import { usePair } from '../../support/index.js';
import { expectOutlasted, expectOutlastedByRuns, followIntoRefusals, refuseDeletes } from './refused-deletes.js';

const pair = usePair();

test.concurrent('a follower outlasts 1,001 refused deletes', async () => {
  const job = await refuseDeletes(pair, 1001);
  await using follower = await followIntoRefusals(job);
  await expectOutlasted(job, follower);
});

test.concurrent('one-shot runs outlast 1,008', async () => {
  await expectOutlastedByRuns(await refuseDeletes(pair, 1008));
});

test.concurrent('a refused delete does not count against --max-delete', async () => {
  const job = await refuseDeletes(pair, 3);
  await expectOutlastedByRuns({ ...job, flags: [...job.flags, '--max-delete', '4'] });
});
