import { expect, test } from 'vitest';
import { ONE_VOLUME_AT_A_TIME } from '../e2e/entries/volumes.js';
import { filesIn, KeepingJob } from '../e2e/recovery/helpers.js';
import { follow, sync, usePair } from '../support/index.js';

const pair = usePair({ env: ONE_VOLUME_AT_A_TIME }, { env: ONE_VOLUME_AT_A_TIME });

test('3,000 files that are overwritten while the follower is killed are each kept once', async () => {
  const { source, target } = pair.folders();
  const names = Array.from({ length: 3000 }, (_, index) => `d${index % 10}/f${index}`);
  const writeAll = async (text: string) => {
    for (let start = 0; start < names.length; start += 50)
      await Promise.all(names.slice(start, start + 50).map((name) => source.put(name, `${text} ${name}`)));
  };
  for (let index = 0; index < 10; index++) await source.mkdir(`d${index}`);
  await writeAll('precious');
  const job = new KeepingJob(source, target);
  await job.run();
  await writeAll('ransom');

  const keptFiles = async () => (await filesIn(job.kept)).filter(({ chunks }) => chunks);
  await using killed = follow(source, target, ...job.flags, '--concurrency', '8');
  await killed.waitFor('the first versions', () => job.kept.exists(`files${target.root}/d9`));
  await killed.stop('SIGKILL');
  expect((await keptFiles()).length).toBeLessThan(3000);
  await sync(source, target, ...job.flags);

  expect(await keptFiles()).toHaveLength(3000);
  await job.expectRestored(0);
});
