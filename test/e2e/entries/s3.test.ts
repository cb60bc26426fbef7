import { describe, expect, test } from 'vitest';
import {
  expectSameTree,
  follow,
  OLDEST_VERSION,
  seededBytes,
  sync,
  useClusters,
  usePair,
  waitFor,
  weedsync,
} from '../../support/index.js';
import { replay } from '../sync/replay.js';
import { Bucket, WITHOUT_UPLOADS } from './bucket.js';
import { ALL_ROUTES, Job, replayFrom, ROUTES } from './routes.js';
import { countChunks, ONE_VOLUME_AT_A_TIME, volumeOf, waitForFreeing } from './volumes.js';

const MiB = 2 ** 20;
const WITH_S3 = { s3: true, env: ONE_VOLUME_AT_A_TIME };
const pair = usePair(WITH_S3, WITH_S3);
const [oldSource] = useClusters({ ...WITH_S3, version: OLDEST_VERSION });
let buckets = 0;

/** Creates a bucket on the source. The target's has the same name, and does not exist yet. */
async function newBucket(input = {}) {
  const name = `bucket-${++buckets}`;
  const [source, target] = [new Bucket(pair.source, name), new Bucket(pair.target, name)];
  await source.call('createBucket', input);
  return { source, target };
}

/** A gateway learns of a bucket's settings from its filer's log, so its answer may be a moment late. */
async function expectSameAnswer(source: Bucket, target: Bucket, operation, input = {}) {
  const wanted = await source.call(operation, input);
  await expect.poll(() => target.call(operation, input), { timeout: 20_000, message: operation }).toEqual(wanted);
  return wanted;
}

const newJob = (route, source: Bucket, target: Bucket) => new Job(route, source.tree, target.tree, WITHOUT_UPLOADS);

describe.concurrent.for(ROUTES)('through %s', (route) => {
  test("a bucket has its settings and quota, and its data is in the bucket's collection", async () => {
    const { source, target } = await newBucket();
    await using job = newJob(route, source, target);
    await source.put('object', seededBytes(5000));
    await source.call('putBucketTagging', { Tagging: { TagSet: [{ Key: 'team', Value: 'old' }] } });
    const Resource = `arn:aws:s3:::${source.name}/*`;
    const Statement = [{ Effect: 'Allow', Principal: '*', Action: 's3:GetObject', Resource }];
    const CORSRules = [{ AllowedMethods: ['GET'], AllowedOrigins: ['https://example.com'] }];
    const Rules = [{ ID: 'old', Status: 'Enabled', Filter: { Prefix: 'logs/' }, Expiration: { Days: 30 } }];
    await source.call('putBucketPolicy', { Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });
    await source.call('putBucketCors', { CORSConfiguration: { CORSRules } });
    await source.call('putBucketLifecycleConfiguration', { LifecycleConfiguration: { Rules } });
    await source.call('putBucketTagging', { Tagging: { TagSet: [{ Key: 'team', Value: 'new' }] } });
    await source.setVersioning('Enabled');
    await source.tree.update('', (entry) => (entry.quota = 5n << 30n));

    await job.finish();

    for (const setting of ['Policy', 'Cors', 'LifecycleConfiguration', 'Tagging', 'Versioning', 'Acl']) {
      await expectSameAnswer(source, target, `getBucket${setting}`);
    }
    expect((await target.tree.lookup()).quota).toBe(5n << 30n);
    expect((await target.s3.listBuckets()).Buckets.map(({ Name }) => Name)).toContain(target.name);
    expect((await volumeOf(pair.target, target.tree, 'object')).Collection).toBe(target.name);
  });

  test('objects keep their headers and tags', async () => {
    const { source, target } = await newBucket();
    await using job = newJob(route, source, target);
    const headers = { ContentType: 'text/x-report', CacheControl: 'max-age=60', Metadata: { origin: 'scanner' } };
    await source.put('report', 'text', { ...headers, Tagging: 'stage=draft&gone=soon' });
    await source.put('empty', '');
    await source.put('marker/', '');
    await source.call('putObjectTagging', { Key: 'report', Tagging: { TagSet: [{ Key: 'stage', Value: 'final' }] } });
    await source.call('copyObject', { Key: 'copy', CopySource: `${source.name}/report` });

    await job.finish();

    await expectSameAnswer(source, target, 'listObjectsV2');
    for (const Key of await source.keys()) {
      await expectSameAnswer(source, target, 'headObject', { Key });
      expect(await target.text(Key), Key).toBe(await source.text(Key));
    }
    expect(await target.call('headObject', { Key: 'report' })).toMatchObject(headers);
    const { TagSet } = await target.call('getObjectTagging', { Key: 'report' });
    expect(TagSet).toEqual([{ Key: 'stage', Value: 'final' }]);
  });

  test('a multipart object has the same ETag and parts, and is copied once with no orphans', async () => {
    const { source, target } = await newBucket();
    await using job = newJob(route, source, target);
    const parts = [seededBytes(5 * MiB), seededBytes(1234)];
    await source.put('start', 'a');
    const finished = await source.startUpload('finished', parts);
    const aborted = await source.startUpload('aborted', [seededBytes(3000)]);
    await source.startUpload('open', [seededBytes(4000)]);
    const { ETag } = await finished.complete();
    await aborted.abort();

    expect((await job.finish()).bytesCopied).toBe(1 + 5 * MiB + 1234);

    expect(ETag).toMatch(/-2"$/);
    expect((await target.call('headObject', { Key: 'finished' })).ETag).toBe(ETag);
    expect(await target.get('finished', { PartNumber: 2 })).toEqual(parts[1]);
    expect(await target.tree.names()).toEqual(['finished', 'start']);
    expect(await countChunks(pair.target, target.name)).toBe(1 + (await target.tree.fileIds('finished')).length);
  });

  test('object lock holds on the target, and what the source may delete goes', async () => {
    const { source, target } = await newBucket({ ObjectLockEnabledForBucket: true });
    await using job = newJob(route, source, target);
    const Rule = { DefaultRetention: { Mode: 'GOVERNANCE', Days: 1 } };
    await source.call('putObjectLockConfiguration', {
      ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled', Rule },
    });
    const lock = { ObjectLockMode: 'COMPLIANCE', ObjectLockRetainUntilDate: new Date(Date.now() + 86_400_000) };
    const retained = await source.put('retained', 'a', lock);
    const bypassed = await source.put('bypassed', 'b');
    await source.put('held', 'c');
    await source.call('putObjectLegalHold', { Key: 'held', LegalHold: { Status: 'ON' } });
    await source.delete('bypassed', { VersionId: bypassed.VersionId, BypassGovernanceRetention: true });

    await job.finish();

    await expectSameAnswer(source, target, 'getObjectLockConfiguration');
    await expectSameAnswer(source, target, 'getObjectRetention', { Key: 'retained' });
    expect((await target.call('getObjectLegalHold', { Key: 'held' })).LegalHold).toEqual({ Status: 'ON' });
    expect(await target.keys()).toEqual(['held', 'retained']);
    const removal = target.delete('retained', { VersionId: retained.VersionId });
    await expect(removal).rejects.toMatchObject({ name: 'AccessDenied' });
  });
});

describe.concurrent.for(ALL_ROUTES)('through %s', (route) => {
  test('a key that is also a prefix keeps its data, though it becomes a folder', async () => {
    const { source, target } = await newBucket();
    await using job = newJob(route, source, target);
    for (const key of ['both', 'deleted', 'unmarked/child']) await source.put(key, `the object ${key}`);
    await source.put('unmarked/', '');
    await job.step();
    for (const key of ['both/child', 'deleted/child']) await source.put(key, `the object ${key}`);
    await job.step();
    await source.delete('deleted');
    await source.delete('unmarked/');

    await job.finish();

    await Promise.all([waitForFreeing(pair.source), waitForFreeing(pair.target)]);
    await expectSameAnswer(source, target, 'listObjectsV2');
    for (const key of ['both', 'both/child', 'deleted/child']) expect(await target.text(key)).toBe(`the object ${key}`);
    expect(await countChunks(pair.target, target.name)).toBe(await countChunks(pair.source, source.name));
  });

  test('versions, delete markers and the latest version are the same', async () => {
    const { source, target } = await newBucket();
    await using job = newJob(route, source, target);
    await source.put('older', 'from before versioning');
    await source.setVersioning('Enabled');
    const keys = ['older', 'rewritten', 'deleted', 'undeleted', 'rolled/back', 'purged', 'suspended'];
    const ids = {};
    for (const key of keys) ids[key] = (await source.put(key, `${key} 1`)).VersionId;
    await job.step();
    await source.put('rewritten', 'rewritten 2');
    await source.delete('deleted');
    const marker = await source.delete('undeleted');
    const mistake = await source.put('rolled/back', 'a mistake');
    await job.step();
    await source.delete('undeleted', { VersionId: marker.VersionId });
    await source.delete('rolled/back', { VersionId: mistake.VersionId });
    await source.delete('purged', { VersionId: ids['purged'] });
    await source.setVersioning('Suspended');
    await source.put('suspended', 'the null version');

    await job.finish();

    const { Versions, DeleteMarkers } = await expectSameAnswer(source, target, 'listObjectVersions');
    expect([Versions.length, DeleteMarkers.length]).toEqual([9, 1]);
    for (const { Key, VersionId } of Versions) {
      expect(await target.text(Key, { VersionId })).toBe(await source.text(Key, { VersionId }));
    }
    await expectSameAnswer(source, target, 'listObjectsV2');
    // An old gateway lists a key twice if it also has a version from before versioning.
    const current = await Promise.all([...new Set(await target.keys())].map((key) => target.text(key)));
    expect(current).toEqual(['older 1', 'rewritten 2', 'rolled/back 1', 'the null version', 'undeleted 1']);
    await expect(target.get('deleted')).rejects.toMatchObject({ name: 'NoSuchKey' });
  });
});

test.concurrent('the latest version is right from an old source, which does not log the pointer', async () => {
  const [source, target] = [new Bucket(oldSource, 'old-source'), new Bucket(pair.target, 'old-source')];
  await source.call('createBucket');
  await source.setVersioning('Enabled');
  for (const key of ['rewritten', 'deleted']) await source.put(key, 'first');
  await sync(source.tree, target.tree);
  await source.put('rewritten', 'second');
  await source.delete('deleted');

  await replay(source.tree, target.tree);

  expect(await target.text('rewritten')).toBe('second');
  expect(await target.keys()).toEqual(['rewritten']);
  await using follower = follow(source.tree, target.tree);
  for (const text of ['third', 'fourth']) {
    await source.put('rewritten', text);
    await follower.waitFor(`the ${text} version`, async () => (await target.text('rewritten')) === text);
  }
});

describe.concurrent('a bucket that is already there', () => {
  test('loses a setting that the source drops, and verify and repair see to one changed on the target', async () => {
    const { source, target } = await newBucket();
    await source.call('putBucketTagging', { Tagging: { TagSet: [{ Key: 'team', Value: 'a' }] } });
    await source.put('object', 'a');
    await sync(source.tree, target.tree);
    await source.call('deleteBucketTagging');
    await replay(source.tree, target.tree);
    await expect.poll(() => target.call('getBucketTagging').catch(({ name }) => name)).toBe('NoSuchTagSet');
    await target.tree.update('', (entry) => (entry.quota = 1n << 30n));

    const { code, lines } = await weedsync(['verify', source.tree, target.tree, '--json']);

    expect(code).toBe(3);
    expect(lines.slice(0, -1)).toMatchObject([{ kind: 'different', path: '/', fields: ['quota'] }]);
    expect((await weedsync(['repair', source.tree, target.tree])).code).toBe(0);
    expect((await target.tree.lookup()).quota).toBe(0n);
  });

  test('has verify and repair see to the data of a key that is also a prefix', async () => {
    const { source, target } = await newBucket();
    for (const key of ['both', 'both/child']) await source.put(key, `the object ${key}`);
    await sync(source.tree, target.tree);
    await target.tree.update('both', (entry) => (entry.chunks = []));

    const { code, lines } = await weedsync(['verify', source.tree, target.tree, '--json']);

    expect(code).toBe(3);
    expect(lines.slice(0, -1)).toMatchObject([{ kind: 'different', path: '/both', fields: ['content'] }]);
    expect((await weedsync(['repair', source.tree, target.tree])).code).toBe(0);
    expect(await target.text('both')).toBe('the object both');
  });

  test('keeps its versions when their whole history is replayed', async () => {
    const startNs = await pair.source.filer.grpc.nowNs();
    const { source, target } = await newBucket();
    await source.setVersioning('Enabled');
    for (const text of ['one', 'two', 'three']) await source.put('object', text);
    await source.delete('object', { VersionId: (await source.delete('object')).VersionId });
    await replay(source.tree, target.tree, '--since', '0');

    await replayFrom(startNs, source.tree, target.tree);

    await waitForFreeing(pair.target);
    await expectSameTree(source.tree, target.tree);
    expect(await target.text('object')).toBe('three');
  });

  test("gets objects with the TTL of the source's rule, in volumes that expire", async () => {
    const { source, target } = await newBucket();
    await pair.source.shell(`fs.configure -locationPrefix=${source.tree.root}/ -ttl=3d -apply`);
    await source.put('walked', 'a');
    await sync(source.tree, target.tree);
    await source.put('logged', 'b');

    await replay(source.tree, target.tree);

    await expectSameTree(source.tree, target.tree);
    for (const key of ['walked', 'logged']) {
      expect((await target.tree.stat(key)).TtlSec).toBe(3 * 86_400);
      const volume = await volumeOf(pair.target, target.tree, key);
      expect(volume).toMatchObject({ Collection: target.name, Ttl: { Count: 3, Unit: 3 } });
    }
  });

  test('under another name has the data in its own collection', async () => {
    const { source } = await newBucket();
    const target = new Bucket(pair.target, `${source.name}-copy`);
    await target.call('createBucket');
    await source.put('walked', 'a');
    await sync(source.tree, target.tree);
    await source.put('logged', 'b');

    await replay(source.tree, target.tree);

    expect(await target.keys()).toEqual(['logged', 'walked']);
    expect(await countChunks(pair.target, target.name)).toBe(2);
  });
});

describe.concurrent('remote-only entries', () => {
  /** Mounts one bucket, which stands for a cloud, in a folder on the given cluster. */
  function mountCloud(cluster, tree, cloud: Bucket) {
    const { endpoint, region, credentials } = pair.source.s3Config;
    const keys = `-s3.access_key=${credentials.accessKeyId} -s3.secret_key=${credentials.secretAccessKey}`;
    return cluster.shell(
      `remote.configure -name=cloud -type=s3 -s3.endpoint=${endpoint} -s3.region=${region} ${keys}`,
      `remote.mount -dir=${tree.root} -remote=cloud/${cloud.name}`,
    );
  }

  test.for(ROUTES)('arrive with no data and with a word on what the target needs, through %s', async (route) => {
    const { source, target } = pair.folders();
    const { source: cloud } = await newBucket();
    await cloud.put('folder/far', seededBytes(5000));
    await cloud.put('cached', seededBytes(300));
    await mountCloud(pair.source, source, cloud);
    await using job = new Job(route, source, target, { ignore: ['bytes'] });
    const chunks = [await source.uploadChunk(seededBytes(300))];
    await source.update('cached', (entry) => (entry.chunks = chunks));

    const { bytesCopied, stderr } = await job.finish();

    expect(bytesCopied).toBe(300);
    expect(stderr).toMatch(/remote/i);
    const { remoteEntry } = await source.lookup('folder/far');
    expect(remoteEntry).toMatchObject({ storageName: 'cloud', remoteSize: 5000 });
    expect(await target.lookup('folder/far')).toMatchObject({ remoteEntry, chunks: [] });
    expect(await target.get('cached')).toEqual(seededBytes(300));
  });

  test("removing one on the target leaves the cloud's object alone", async () => {
    const { source, target } = pair.folders();
    const { source: cloud } = await newBucket();
    await cloud.put('object', 'in the cloud');
    await mountCloud(pair.target, target, cloud);
    await source.create('object', await target.lookup('object'));
    await sync(source, target);
    await source.remove('object');

    await replay(source, target);

    expect(await target.names()).toEqual([]);
    expect(await cloud.keys()).toEqual(['object']);
  });
});

// These share the job of /buckets, so they run one after the other.
describe('a bucket that is deleted', () => {
  const roots = () => [pair.source.at('/buckets'), pair.target.at('/buckets')] as const;
  const SCOPE = ['--include', '/brief-*'];
  const open = (name: string) => [new Bucket(pair.source, name), new Bucket(pair.target, name)];

  async function fill(bucket: Bucket, text: string): Promise<void> {
    await bucket.call('createBucket');
    for (const key of ['same-key', `only/${text}`]) await bucket.put(key, text);
  }

  test('goes with its collection, and one made again holds only the new objects and settings', async () => {
    const [[gone, goneCopy], [again, againCopy]] = [open('brief-gone'), open('brief-again')];
    for (const bucket of [gone, again]) await fill(bucket, 'old');
    await again.call('putBucketTagging', { Tagging: { TagSet: [{ Key: 'life', Value: 'first' }] } });
    await sync(...roots(), ...SCOPE);
    for (const bucket of [gone, again]) await bucket.call('deleteBucket');
    await fill(again, 'new');

    await replay(...roots(), ...SCOPE);

    expect(await goneCopy.tree.exists()).toBe(false);
    await waitForFreeing(pair.target);
    expect(await countChunks(pair.target, 'brief-gone')).toBe(0);
    expect(await countChunks(pair.target, 'brief-again')).toBe(2);
    expect(await againCopy.keys()).toEqual(['only/new', 'same-key']);
    expect(await againCopy.text('same-key')).toBe('new');
    await expect(againCopy.call('getBucketTagging')).rejects.toMatchObject({ name: 'NoSuchTagSet' });
  });

  test('and made again under a follower gets new volumes', async () => {
    const [source, target] = open('brief-followed');
    await using follower = follow(...roots(), ...SCOPE);
    for (const text of ['first', 'second']) {
      await fill(source, text);
      await follower.waitForSameTree(source.tree, target.tree);
      expect(await target.text('same-key')).toBe(text);
      await source.call('deleteBucket');
      await waitFor('the bucket to go', async () => !(await target.tree.exists()));
    }
    expect((await follower.stop('SIGTERM')).code).toBe(0);
  });
});
