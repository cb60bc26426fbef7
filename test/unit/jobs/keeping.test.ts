import { expect, test, vi } from 'vitest';
import { Checkpoint } from '../../../src/checkpoint/checkpoint.js';
import { keepingFor } from '../../../src/jobs/recovery/keeping.js';

test('a new shard dates its writes after the earlier split, however far the other shards of its own have come', async () => {
  const listing = (index: number, count: number) => ({
    sourceRoot: '/in',
    targetRoot: '/out',
    shard: { index, count },
  });
  const jobs = [
    { listing: listing(0, 1), keeping: { folder: '/kept', reachedNs: 1n } },
    { listing: listing(0, 2), keeping: { folder: '/kept', reachedNs: 2n } },
  ];
  vi.spyOn(Checkpoint, 'listedIn').mockImplementation(async (_, isWanted) =>
    jobs.filter((job) => isWanted(job.listing)),
  );
  const pair = {
    source: { sharesStoreWith: () => false },
    target: { root: '/out', configuration: { dirBuckets: '/buckets' }, bucketOf() {}, lookup() {} },
    rules: { load() {}, ttlSecondsOf: () => 0, readOnlyPrefixOf() {} },
    retrier: { run: (_, step) => step() },
  };
  const checkpoint = { isUnused: true, listing: listing(1, 2) };

  const keeping = await keepingFor(pair, { backupFolder: '/kept' }, checkpoint, { firstCopyDone: true });

  expect(keeping?.reachedNs).toBe(1n);
});
