// One bad file, or one bad bucket, must neither hold up nor harm the rest.
import { CreateBucketCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, seededBytes, sync, usePair, weedsync } from '../../support/index.js';
import { ONE_VOLUME_AT_A_TIME } from '../entries/volumes.js';
import { liveFollower, status, syncEnding } from '../faults/helpers.js';
import { replay, startJob } from '../sync/replay.js';
import { addRule, flipBit, named, putMany } from './helpers.js';

const pair = usePair({ s3: true, env: ONE_VOLUME_AT_A_TIME }, { env: ONE_VOLUME_AT_A_TIME });

describe.concurrent('a flipped bit on a disk', () => {
  async function putDamaged(source, path, size = 3000) {
    const bytes = seededBytes(size, source.path(path));
    const chunk = await source.uploadChunk(bytes);
    flipBit(pair.source, chunk.fileId, bytes);
    await source.create(path, { chunks: [chunk] });
    return () => flipBit(pair.source, chunk.fileId, bytes);
  }

  test('of the source is named in every run, and the file is copied once it can be read', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const mends = [await putDamaged(source, 'large', 2_000_000), await putDamaged(source, 'small')];
    await source.put('later', 'b');
    const expected = [`lost ${source.path('large')}`, `lost ${source.path('small')}`];

    expect(named(await syncEnding(3, source, target, '--retry-for', '2s'))).toEqual(expected);
    const again = await syncEnding(3, source, target, '--retry-for', '2s');

    expect([named(again), again.summary.events, await target.names()]).toEqual([expected, 0, ['later', 'start']]);
    for (const mend of mends) mend();
    await replay(source, target);
    await expectSameTree(source, target);
  });

  test("of the source takes none of a follower's places, and an overwrite cures it", async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    await using follower = await liveFollower(source, target, undefined, '--concurrency', '1', '--unordered');
    await putDamaged(source, 'file');
    await follower.waitForOutput(source.path('file'));

    await source.put('later', 'b');
    await follower.waitFor('the later file', () => target.exists('later'));
    await source.put('file', 'the cure');

    await follower.waitForSameTree(source, target);
    expect(follower.stderr).not.toContain('cannot copy');
    expect(await follower.stop()).toMatchObject({ code: 0, summary: { unresolved: [] } });
  });

  test('of the target is mended by `repair --data`', async () => {
    const bytes = seededBytes(3000, 'on the target');
    const { source, target } = await startJob(pair.folders(), { file: bytes });
    flipBit(pair.target, (await target.fileIds('file'))[0], bytes);

    expect((await weedsync(['repair', source, target, '--data', '--retry-for', '2s'])).code).toBe(0);

    await expectSameTree(source, target);
  });
});

describe.concurrent('a part of the target with no writable volume', () => {
  test.for([
    { filer: 'says so at once', rule: { diskType: 'ssd' } },
    { filer: 'does not answer', rule: { replication: '001' } },
  ])('holds up no other with --unordered, where the filer $filer', async ({ rule }) => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const removeRule = await addRule(pair.target, target.path('full/'), rule);
    await using follower = await liveFollower(source, target, undefined, '--concurrency', '8', '--unordered');
    await putMany(source.at('full'), 100);

    await source.put('healthy', 'b');

    await follower.waitFor('the healthy file', () => target.exists('healthy'));
    expect([await target.names('full'), follower.stderr.includes('cannot copy')]).toEqual([[], false]);
    await removeRule();
    await follower.waitForSameTree(source, target, { intervalMs: 1000 });
    expect(await follower.stop()).toMatchObject({ code: 0, summary: { unresolved: [], entriesCompared: 0 } });
  });

  test('holds up the later changes of its bucket, and no other bucket', async () => {
    const folders = { source: pair.source.at('/buckets'), target: pair.folders().target };
    const only = ['--include=/stuck', '--include=/other'];
    const { source, target } = await startJob(folders, { 'stuck/old': 'a', 'other/start': 'a' }, ...only);
    const removeRule = await addRule(pair.target, target.path('stuck/'), { diskType: 'ssd' });
    await using follower = follow(source, target, '--concurrency', '8', ...only);
    await putMany(source.at('stuck'), 20);
    await source.remove('stuck/old');
    await follower.waitForOutput('no place');

    await source.put('other/healthy', 'b');

    await follower.waitFor('the healthy file', () => target.exists('other/healthy'));
    expect(await target.names('stuck')).toEqual(['old']);
    await removeRule();
    await follower.waitForSameTree(source.at('stuck'), target.at('stuck'), { intervalMs: 1000 });
  });

  test('has its files named by a one-shot run, and copied by a later one', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const removeRule = await addRule(pair.target, target.path('full/'), { diskType: 'ssd' });
    await source.putAll({ 'full/file': 'b', healthy: 'c' });

    const outcome = await syncEnding(3, source, target, '--retry-for', '2s');

    expect([named(outcome), await target.text('healthy')]).toEqual([[`refused ${source.path('full/file')}`], 'c']);
    await removeRule();
    await replay(source, target);
    await expectSameTree(source, target);
  });

  test('keeps the position with --keep-deleted, so that a file deleted meanwhile still arrives', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const removeRule = await addRule(pair.target, target.path('full/'), { diskType: 'ssd' });
    await source.put('full/file', 'b');

    await syncEnding(1, source, target, '--retry-for', '2s', '--keep-deleted');

    await source.remove('full/file');
    await removeRule();
    await replay(source, target, '--keep-deleted');
    expect(await target.text('full/file')).toBe('b');
  });
});

test.concurrent('a rename of, or onto, an entry of a remote storage tries no delete there', async () => {
  const { source, target } = pair.folders();
  const { endpoint, credentials } = pair.source.s3Config;
  const [s3, Bucket] = [new S3Client(pair.source.s3Config), 'cloud'];
  await s3.send(new CreateBucketCommand({ Bucket }));
  for (const Key of ['moved', 'replaced']) await s3.send(new PutObjectCommand({ Bucket, Key, Body: Key }));
  const output = await pair.target.shell(
    `remote.configure -name=cloud -type=s3 -s3.endpoint=${endpoint} -s3.access_key=${credentials.accessKeyId} ` +
      `-s3.secret_key=${credentials.secretAccessKey} -s3.region=us-east-1`,
    `remote.mount -dir=${target.root} -remote=cloud/${Bucket}`,
  );
  expect((await target.lookup('moved'))?.remoteEntry, output).toBeDefined();
  // The source has no mount, so that only the target could delete.
  for (const name of ['moved', 'replaced']) await source.create(name, await target.lookup(name));
  await startJob({ source, target }, { local: 'a' });
  await source.rename('moved', 'elsewhere');
  await source.rename('local', 'replaced');

  await replay(source, target);

  // A recent filer will not use a storage on loopback, so there only its log shows an attempt.
  expect(pair.target.filer.log).not.toContain('resolve remote storage client');
  const { Contents = [] } = await s3.send(new ListObjectsV2Command({ Bucket }));
  expect(Contents.map(({ Key }) => Key)).toEqual(['moved', 'replaced']);
  expect([await target.names(), await target.text('replaced')]).toEqual([['elsewhere', 'replaced'], 'a']);
});

// Last and alone, because a vacuum takes what the others have deleted too.
test('--keep-deleted names a file that was written, deleted and vacuumed between two runs, once', async () => {
  const jobs = await Promise.all([1, 2].map(() => startJob(pair.folders(), { start: 'a' }, '--keep-deleted')));
  for (const { source } of jobs) {
    await source.putAll({ brief: seededBytes(2000), overwritten: seededBytes(2001), renamed: seededBytes(2002) });
    await source.remove('brief');
    await source.rename('renamed', 'final');
    await source.putAll({ overwritten: 'b', final: 'c' });
  }
  await pair.source.vacuum();
  const [{ source, target }, historical] = jobs;
  const until = await source.filer.grpc.nowNs();
  const expected = [`vacuumed ${source.path('brief')}`];

  const [first, past] = await Promise.all([
    syncEnding(3, source, target, '--keep-deleted'),
    syncEnding(3, historical.source, historical.target, '--keep-deleted', '--until', until),
  ]);

  expect([named(first), named(await status(source, target))]).toEqual([expected, expected]);
  expect(named(past)).toEqual([`vacuumed ${historical.source.path('brief')}`]);
  const second = await sync(source, target, '--keep-deleted');
  expect(second.stderr).toContain(`giving up on ${source.path('brief')}`);
  await expectSameTree(source, target);
});
