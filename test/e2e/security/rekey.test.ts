// Rotates a cluster's SSE-S3 master key. It starts out in /etc/s3/sse_kek, as on clusters that made up their own.
import { createCipheriv, hkdfSync } from 'node:crypto';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { Cluster as Connection } from '../../../src/seaweed/cluster.js';
import { parseEndpoint } from '../../../src/seaweed/endpoint.js';
import { MasterKey, openStoredKey } from '../../../src/encryption/master-key.js';
import { openSide } from '../../../src/jobs/open-side.js';
import { Rekeying } from '../../../src/jobs/rekey.js';
import { Retrier } from '../../../src/support/retry.js';
import {
  OLDEST_VERSION,
  pb,
  seededBytes,
  sync,
  useClusters,
  Weedsync,
  weedsync,
  type Cluster,
  type Tree,
} from '../../support/index.js';
import { expectNoSecrets, securityFile, toToml } from './helpers.js';
import { Bucket } from './s3-objects.js';

const [OLD_KEY, NEW_KEY, OTHER_KEY] = [seededBytes(32, 1), seededBytes(32, 2), seededBytes(32, 3)];
const PASSPHRASE = 'guards the stored key';
const STORED = 'etc/s3/sse_kek';
const withKey = (key: Buffer) => ({ 's3.sse.kek': key.toString('hex') });
const passphraseFile = securityFile({ 's3.sse.kek.passphrase': PASSPHRASE });
const [newFile, otherFile] = [securityFile(withKey(NEW_KEY)), securityFile(withKey(OTHER_KEY))];

const [cluster, other] = useClusters(
  { s3: true, separate: true, relayed: true },
  { s3: true, version: OLDEST_VERSION, security: toToml(withKey(OTHER_KEY)) },
);

const rekeyLine = (tree: Tree, oldFile = passphraseFile, file = newFile) => [
  'rekey',
  tree,
  '--old-security',
  oldFile,
  '--new-security',
  file,
  '--json',
];

async function restartGateway(env: Record<string, string>): Promise<void> {
  Object.assign(cluster.filer.process.options.env!, env);
  await cluster.filer.restart();
}

/** The first form of a stored key under a passphrase, which gateways still read but no longer write. */
function wrappedWithFixedSalt(key: Buffer): Buffer {
  const nonce = seededBytes(12);
  const wrappingKey = hkdfSync('sha256', PASSPHRASE, 'seaweedfs-sse-s3-kek-wrapping-v1', 'kek-wrapping', 32);
  const cipher = createCipheriv('aes-256-gcm', Buffer.from(wrappingKey), nonce);
  return Buffer.from(
    Buffer.concat([nonce, cipher.update(key), cipher.final(), cipher.getAuthTag()]).toString('base64'),
  );
}

beforeAll(async () => {
  await cluster.at().create(STORED, { content: wrappedWithFixedSalt(OLD_KEY) });
  await restartGateway({ WEED_S3_SSE_KEK_PASSPHRASE: PASSPHRASE });
});

test('a stored key opens in each of its three forms', async () => {
  const rewritten = (await cluster.at().lookup(STORED))!.content;
  expect(atob(String(rewritten))).toMatch(/^SWv2/);
  for (const content of [Buffer.from(OLD_KEY.toString('hex')), wrappedWithFixedSalt(OLD_KEY), rewritten]) {
    expect(openStoredKey(content, PASSPHRASE)?.equals(new MasterKey(OLD_KEY))).toBe(true);
  }
});

describe.concurrent('exit 2', () => {
  test.each<[string, () => (string | Tree)[], RegExp]>([
    ['no new file', () => ['rekey', cluster.at(), '--old-security', newFile], /--new-security is missing/],
    [
      'no new key',
      () => rekeyLine(cluster.at(), passphraseFile, passphraseFile),
      /--new-security: .* has neither s3\.sse\.kek/,
    ],
    ['no old key', () => rekeyLine(cluster.at(), securityFile('')), /--old-security: .*s3\.sse\.kek\.passphrase/],
    [
      'a wrong passphrase',
      () => rekeyLine(cluster.at(), securityFile({ 's3.sse.kek.passphrase': 'x' })),
      /passphrase in .* does not open/,
    ],
    ['the same key', () => rekeyLine(other.at(), otherFile, otherFile), /are the same/],
    ['no such folder', () => rekeyLine(cluster.at('/absent')), /\/absent does not exist/],
  ])('%s', async (_, line, message) => {
    expect(await weedsync(line())).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  });
});

test.each<[string, Cluster, Buffer]>([
  ['newest', cluster, OLD_KEY],
  ['oldest', other, OTHER_KEY],
])('an object that changes between the look and the write keeps its change, on the %s server', async (_, on, key) => {
  const bucket = await new Bucket(on, 'racing').create();
  await bucket.put('object', seededBytes(100));
  const side = openSide('source', parseEndpoint(`${bucket.tree}`), {});
  const connection = await Connection.connect('source', side.endpoint, side.openTransport());
  const mutate = connection.filer.mutate.bind(connection.filer);
  let overwritten: string[] = [];
  const writes = vi.spyOn(connection.filer, 'mutate').mockImplementationOnce(async (mutation) => {
    await bucket.put('object', seededBytes(200));
    overwritten = await bucket.tree.fileIds('object');
    return mutate(mutation);
  });
  const rekeying = new Rekeying(connection, {
    rewrapping: { from: [new MasterKey(key)], to: new MasterKey(NEW_KEY), refusal: '' },
    dryRun: false,
    retrier: new Retrier(10_000, new AbortController().signal),
    reporter: { debug() {}, info() {}, warn() {}, change() {} },
  });
  await rekeying.run().finally(() => connection.close());
  expect(writes).toHaveBeenCalledTimes(2);
  expect(rekeying.tally.rewrapped).toBe(1);
  expect(await bucket.tree.fileIds('object')).toEqual(overwritten);
  await bucket.tree.remove('object');
});

/**
 * Runs a re-wrap in this process. `around` gets each write that it makes, to do other things before or after.
 * Unless `byTransactions`, it writes as it does on any version where a rule of filer.conf applies.
 */
async function rekeyAround(tree: Tree, key: Buffer, around, stop = new AbortController(), byTransactions = false) {
  const side = openSide('source', parseEndpoint(`${tree}`), {});
  const connection = await Connection.connect('source', side.endpoint, side.openTransport());
  const mutate = connection.filer.mutate.bind(connection.filer);
  const has = connection.has.bind(connection);
  connection.has = (feature, filer) => (byTransactions || feature !== 'entryConditions') && has(feature, filer);
  vi.spyOn(connection.filer, 'mutate').mockImplementation((mutation) =>
    around((byTransactions ? mutation['transaction'].mutations[0] : mutation['update']).entry.name, () =>
      mutate(mutation),
    ),
  );
  const rekeying = new Rekeying(connection, {
    rewrapping: { from: [new MasterKey(key)], to: new MasterKey(NEW_KEY), refusal: '' },
    dryRun: false,
    retrier: new Retrier(10_000, stop.signal),
    reporter: { debug() {}, info() {}, warn() {}, change() {} },
  });
  await rekeying
    .run()
    .catch((error) => expect(error).toBe(stop.signal.reason))
    .finally(() => connection.close());
  return rekeying.tally;
}

const TAG = 'X-Amz-Tagging-';
const EDITS: Record<string, (entry) => unknown> = {
  'tag-added': ({ extended }) => extended.set(`${TAG}new`, Buffer.from('1')),
  'tag-changed': ({ extended }) => extended.set(`${TAG}old`, Buffer.from('2')),
  'tag-removed': ({ extended }) => extended.delete(`${TAG}old`),
  mode: ({ attributes }) => (attributes.fileMode = 0o600),
  owner: ({ attributes }) => Object.assign(attributes, { uid: 7, gid: 8 }),
  mime: ({ attributes }) => (attributes.mime = 'image/png'),
  times: ({ attributes }) => (attributes.mtime = 1e9),
};

describe.concurrent.each<[string, Cluster, Buffer]>([
  ['newest', cluster, OLD_KEY],
  ['oldest', other, OTHER_KEY],
])('changes that cross a re-wrap, on the %s server', (_, on, key) => {
  async function bucketOf(name: string, keys: string[]) {
    const bucket = await new Bucket(on, name).create();
    for (const Key of keys) {
      await bucket.put(Key, seededBytes(100));
      await bucket.tree.update(Key, ({ extended }) => extended.set(`${TAG}old`, Buffer.from('1')));
    }
    return Object.assign(bucket.tree, { [Symbol.asyncDispose]: () => bucket.tree.remove() });
  }
  const factsOf = async (tree: Tree, name: string) => {
    const { attributes, extended } = (await tree.lookup(name))!;
    const { fileMode, uid, gid, mime, mtime } = attributes!;
    const tags = [...extended].filter(([key]) => key.startsWith(TAG)).map(([key, value]) => `${key}=${value}`);
    return { fileMode, uid, gid, mime, mtime, tags: tags.sort() };
  };
  const expectAllDone = async (tree: Tree, count: number) =>
    expect(await rekeyAround(tree, key, (_, write) => write())).toMatchObject({ rewrapped: 0, alreadyDone: count });

  test.for(['ends', 'is-stopped'])('any made between the look and the write is kept, when the run %s', async (end) => {
    const names = end === 'ends' ? Object.keys(EDITS) : ['mode'];
    await using tree = await bucketOf(`crossed-${end}`, names);
    const wanted = new Map();
    const stop = new AbortController();
    const around = async (name: string, write) => {
      if (!wanted.has(name)) wanted.set(name, await tree.update(name, EDITS[name]).then(() => factsOf(tree, name)));
      if (end === 'is-stopped') stop.abort();
      return write();
    };
    expect(await rekeyAround(tree, key, around, stop)).toMatchObject({ rewrapped: names.length, unresolved: [] });
    for (const name of names) expect(await factsOf(tree, name), name).toEqual(wanted.get(name));
    await expectAllDone(tree, names.length);
  });

  test.runIf(on === cluster)('a transaction is refused after any of them, so none is undone', async () => {
    const names = Object.keys(EDITS);
    await using tree = await bucketOf('crossed-refused', names);
    const [wanted, refusals] = [new Map(), []];
    const around = async (name: string, write) => {
      if (!wanted.has(name)) wanted.set(name, await tree.update(name, EDITS[name]).then(() => factsOf(tree, name)));
      const refusal = await write();
      refusals.push(refusal);
      expect(await factsOf(tree, name), name).toEqual(wanted.get(name));
      return refusal;
    };
    expect(await rekeyAround(tree, key, around, undefined, true)).toMatchObject({ rewrapped: names.length });
    expect(refusals.filter((refusal) => refusal === 'precondition failed')).toHaveLength(names.length);
    await expectAllDone(tree, names.length);
  });

  test('one that crosses the restoring is kept too, and one that cannot be merged is named', async () => {
    await using tree = await bucketOf('crossed-twice', ['again', 'merged', 'unclear']);
    const edit = (name: string, how: string) => tree.update(name, EDITS[how]);
    const counts = { again: 0, merged: 0, unclear: 0 };
    const tally = await rekeyAround(tree, key, async (name: string, write) => {
      const count = ++counts[name];
      if (count === 1) await edit(name, 'tag-added');
      if (count === 2 && name === 'again') await edit(name, 'mode');
      const refusal = await write();
      if (count === 1 && name !== 'again') await edit(name, name === 'merged' ? 'mode' : 'tag-changed');
      return refusal;
    });
    for (const name of ['again', 'merged'])
      expect(await factsOf(tree, name)).toMatchObject({ fileMode: 0o600, tags: [`${TAG}new=1`, `${TAG}old=1`] });
    expect(tally.unresolved).toMatchObject([{ path: tree.path('unclear'), kind: 'lost' }]);
  });

  test('an old key that a client writes back, or moves behind the walk, is re-wrapped', async () => {
    await using tree = await bucketOf('crossed-back', ['moved', 'stale']);
    const stale = (await tree.lookup('stale'))!;
    const seen = new Set<string>();
    const tally = await rekeyAround(tree, key, async (name: string, write) => {
      const isFirst = seen.size < seen.add(name).size;
      if (isFirst && name === 'moved') await tree.rename('moved', 'behind');
      const refusal = await write();
      if (isFirst && name === 'stale') await tree.update(name, (entry) => EDITS.mode(Object.assign(entry, stale)));
      return refusal;
    });
    expect(tally.unresolved).toEqual([]);
    expect(await factsOf(tree, 'stale')).toMatchObject({ fileMode: 0o600 });
    await expectAllDone(tree, 2);
  });
});

test('a filer that restarts during the run leaves its writes unchecked, and the run says so', async () => {
  const bucket = await new Bucket(cluster, 'restarted').create();
  await bucket.put('object', seededBytes(100));
  const around = (_, write) => write().finally(() => cluster.filer.restart());
  expect((await rekeyAround(bucket.tree, OLD_KEY, around)).unresolved).toEqual([
    { path: bucket.tree.root, kind: 'lost', reason: expect.stringContaining('may be lost') },
  ]);
  await bucket.tree.remove('object');
});

test('an object under a third key is named, and left as it is', async () => {
  const bucket = await new Bucket(other, 'third').create();
  const object = await bucket.put('object', seededBytes(100));
  const { summary } = await weedsync(rekeyLine(bucket.tree, securityFile(withKey(OLD_KEY))));
  expect(summary).toMatchObject({
    exitCode: 3,
    rewrapped: 0,
    unresolved: [{ path: '/buckets/third/object', kind: 'key' }],
  });
  await bucket.expectReadable([object]);
});

test('swapping the files undoes a rotation, also of chunks that a manifest lists', async () => {
  const bucket = await new Bucket(cluster, 'undone').create();
  const object = await bucket.put('object', seededBytes(100));
  await bucket.tree.update('object', async (entry) => {
    const manifest = pb.FileChunkManifest.encode(pb.FileChunkManifest.create({ chunks: entry.chunks }));
    entry.chunks = [await bucket.tree.uploadChunk(manifest, { isChunkManifest: true, size: 100, eTag: '' })];
  });
  expect((await weedsync(rekeyLine(bucket.tree))).summary).toMatchObject({ exitCode: 0, rewrapped: 1 });
  await expect(bucket.expectReadable([object])).rejects.toMatchObject({ $metadata: { httpStatusCode: 500 } });
  const undone = await weedsync(rekeyLine(bucket.tree, newFile, passphraseFile));
  expect(undone.summary).toMatchObject({ exitCode: 0, rewrapped: 1 });
  await bucket.expectReadable([object]);
  await bucket.tree.remove('object');
});

test('a rotation, stopped and run again, leaves every object readable here and on a copy', async () => {
  const bucket = await new Bucket(cluster, 'rotated').create();
  const copy = new Bucket(other, 'rotated');
  const finishUpload = await bucket.startUpload('unfinished', [seededBytes(1000, 9)]);
  const objects = await bucket.putEveryShape();
  const syncWith = (file: string) =>
    sync(bucket.tree, copy.tree, '--source-security', file, '--target-security', otherFile);
  await syncWith(passphraseFile);
  await copy.expectReadable(objects);
  // The log has this one under the old key, and the copy learns of it only after the rotation.
  objects.push(await bucket.put('late', seededBytes(100)));
  const before = (await bucket.tree.stat('multipart'))!;

  const dry = await weedsync([...rekeyLine(cluster.at()), '--dry-run']);
  // Besides the objects there are the unfinished upload's folder and its part.
  expect(dry.summary).toMatchObject({ exitCode: 0, dryRun: true, rewrapped: objects.length + 2 });
  expect(await bucket.tree.stat('multipart')).toEqual(before);

  // Listing these keeps the run going until the signal comes.
  await Promise.all(Array.from({ length: 100 }, (_, index) => bucket.tree.mkdir(`z${index}`)));
  cluster.filer.relay.delay(100);
  await using stopped = new Weedsync([...rekeyLine(bucket.tree), '--verbose']);
  await stopped.waitFor('a first change', () => stopped.lines.length > 0, { intervalMs: 5 });
  const first = await stopped.stop();
  cluster.filer.relay.delay(0);
  expect(first.summary).toMatchObject({ exitCode: 5, stopped: true });
  const second = await weedsync([...rekeyLine(cluster.at()), '--verbose']);
  expect(second.summary).toMatchObject({
    exitCode: 0,
    alreadyDone: first.summary.rewrapped,
    rewrapped: dry.summary.rewrapped - first.summary.rewrapped,
  });
  expect(await bucket.tree.stat('multipart')).toMatchObject({
    Mtime: before.Mtime,
    chunks: before.chunks!.map(({ file_id }) => ({ file_id })),
  });
  for (const outcome of [dry, first, second]) expectNoSecrets(outcome, [OLD_KEY, NEW_KEY, PASSPHRASE]);

  await cluster.at().remove(STORED);
  await restartGateway({ WEED_S3_SSE_KEK: NEW_KEY.toString('hex') });
  await bucket.expectReadable(objects);
  expect((await syncWith(newFile)).summary.bytesCopied).toBe(100);
  await copy.expectReadable(objects);
  await bucket.expectReadable([await finishUpload()]);
});
