// --sse, read back through the target's gateway, which also encrypts its volumes. test/matrix has every pair of modes.
import { expect, test } from 'vitest';
import { follow, freePort, type pb, seededBytes, startVault, sync, weedsync } from '../../support/index.js';
import { Relay, RELAY_HOST } from '../../support/relay.js';
import { expectNoSecrets, securityFile } from '../security/helpers.js';
import { Bucket, CUSTOMER_KEY, NEW_CUSTOMER_KEY } from '../security/s3-objects.js';
import {
  bucketIn,
  createKeys,
  expectConverted,
  liesPlain,
  MASTER_KEYS,
  SOURCE_MODES,
  type SourceMode,
  TARGET_MODES,
  type TargetMode,
  useSites,
} from './conversions.js';
import { flipped, summaryOf, unresolvedIn } from './helpers.js';

const vault = await startVault();
await createKeys(vault);
const { source, target, sse, file } = useSites(vault, {}, { filerArgs: ['-encryptVolumeData'] });

async function buckets(name: string, mode: SourceMode, wanted: TargetMode) {
  const from = await bucketIn(source, name, SOURCE_MODES[mode]).create();
  const to = bucketIn(target, name, TARGET_MODES[wanted]);
  return { from, to, pair: [from.tree, to.tree] as const };
}

test.concurrent.for([
  ['none', 's3'],
  ['s3', 'c'],
  ['c', 'kms:new-key'],
  ['kms', 'none'],
] as const)('objects of every shape go from %s to %s, and only once', async ([mode, wanted]) => {
  const { from, to, pair } = await buckets(`from-${mode}`, mode, wanted);
  const noted = { Metadata: { note: 'kept' }, ContentType: 'text/plain', Tagging: 'a=b' };
  const objects = [await from.put('a<&>é', seededBytes(99, mode), noted), ...(await from.putEveryShape())];

  const synced = await sync(...pair, ...sse(wanted), '--verbose');
  await expectConverted(from, to, objects);
  expect(await liesPlain(to, objects[1])).toBe(false);
  expectNoSecrets(synced, [...MASTER_KEYS, CUSTOMER_KEY, NEW_CUSTOMER_KEY, vault.token]);
  const again = await summaryOf('repair', ...pair, '--data', ...sse(wanted));
  expect(again).toMatchObject({ exitCode: 0, different: 0, written: 0, bytesCopied: 0 });
});

test.concurrent('a follower tiles what a mount leaves, and keeps what it has converted', async () => {
  const { from, to, pair } = await buckets('tiled', 'none', 's3');
  const { tree } = from;
  const chunk = (length: number, fields: Partial<pb.FileChunk>) =>
    tree.uploadChunk(seededBytes(length, length), fields);
  const chunks = [await chunk(100, {}), await chunk(7, { offset: 21 }), await chunk(50, { offset: 150, size: 33 })];
  await tree.create('sparse', { chunks, attributes: { fileSize: 200 } });
  await tree.putAll({ grows: 'the first part', moves: 'it is only renamed', parent: 'it becomes a folder' });
  await from.put('parent/child', seededBytes(20));
  await from.put('folder/', Buffer.from("in a folder's entry"));
  await tree.symlink('link', 'sparse');
  await sync(...pair, ...sse('s3'));
  const [grows, moves] = await Promise.all([to.tree.fileIds('grows'), to.tree.fileIds('moves')]);

  await using follower = follow(...pair, ...sse('s3'));
  await tree.append('grows', ', and the second');
  await tree.rename('moves', 'moved');
  await tree.put('last', 'the last change');
  await follower.waitFor('the changes', () => to.tree.exists('last'));
  await follower.waitFor('the append', async () => (await to.tree.fileIds('grows')).length === 2);
  await follower.waitFor('the rename', () => to.tree.exists('moved'));
  expect((await follower.stop()).code).toBe(0);

  const named = async (Key: string) => ({ Key, bytes: await tree.get(Key) });
  const sparse = Buffer.alloc(200);
  for (const [length, offset, size] of [
    [100, 0, 100],
    [7, 21, 7],
    [50, 150, 33],
  ])
    seededBytes(length, length).copy(sparse, offset, 0, size);
  const objects = [{ Key: 'sparse', bytes: sparse }, await named('grows'), await named('moved')];
  await expectConverted(from, to, [...objects, { Key: 'parent', bytes: Buffer.from('it becomes a folder') }]);
  expect(`${(await to.tree.lookup('folder'))!.content}`).toBe("in a folder's entry");
  expect([(await to.tree.fileIds('grows'))[0], await to.tree.fileIds('moved')]).toEqual([grows[0], moves]);

  await to.tree.update('moved', async ({ chunks: [held] }) => {
    const blob = await target.volume.http.fetch('GET', `/${held.fileId}`);
    Object.assign(held, { fileId: (await to.tree.uploadChunk(flipped(blob, 3))).fileId, fid: undefined });
  });
  const repaired = await weedsync(['repair', ...pair, ...sse('s3'), '--data', '--json']);
  expect(repaired.lines.filter(({ kind }) => kind === 'different')).toMatchObject([{ fields: ['content'] }]);
  await to.expectReadable(objects);
});

test.concurrent('a job converts what it has copied before, and never goes back by a forgotten flag', async () => {
  const { from, to, pair } = await buckets('changed', 'none', 'c');
  const objects = [await from.put('plain', seededBytes(500))];
  const kept = await new Bucket(source, from.name, 'SSE-KMS').put('kms', seededBytes(600));
  await sync(...pair);

  const flags = sse('c', { 'sse-from': 'none', 'source-kms': undefined });
  expect((await sync(...pair, ...flags)).summary).toMatchObject({ bytesCopied: 500 });
  await expectConverted(from, to, objects);
  await new Bucket(target, to.name, 'SSE-KMS').expectReadable([kept]);

  await from.put('later', seededBytes(70));
  const refusal = { exitCode: 2, error: expect.stringContaining('--sse c'), written: 0 };
  expect(await summaryOf('sync', ...pair)).toMatchObject(refusal);
  expect((await sync(...pair, '--sse', 'keep')).summary).toMatchObject({ bytesCopied: 570 });
  expect(await to.tree.get('plain')).toEqual(objects[0].bytes);
});

test.concurrent('an object whose key is missing or wrong is not written, until the key is given', async () => {
  const { from, to, pair } = await buckets('locked', 'c', 'none');
  const put = (mode: SourceMode, Key: string) =>
    new Bucket(source, from.name, SOURCE_MODES[mode]).put(Key, seededBytes(100, Key));
  const objects = await Promise.all((['none', 'c', 's3', 'kms'] as const).map((mode) => put(mode, mode)));
  const withFields = (json: Uint8Array, fields: object) =>
    Buffer.from(JSON.stringify({ ...JSON.parse(`${Buffer.from(json)}`), ...fields }));
  const iv = seededBytes(16);
  const damages: Record<string, [SourceMode, (entry: pb.Entry) => unknown]> = {
    'bare-chunk': ['s3', ({ chunks }) => Object.assign(chunks[0], { sseType: 0, sseMetadata: Buffer.alloc(0) })],
    'two-ivs': ['c', ({ extended }) => extended.set('x-seaweedfs-sse-c-iv', iv)],
    'other-iv': [
      'c',
      ({ chunks: [chunk], extended }) => {
        chunk.sseMetadata = withFields(chunk.sseMetadata, { iv: iv.toString('base64') });
        extended.set('x-seaweedfs-sse-c-iv', iv);
      },
    ],
    'other-context': [
      'kms',
      ({ chunks: [chunk] }) => (chunk.sseMetadata = withFields(chunk.sseMetadata, { encryptionContext: { a: 'b' } })),
    ],
  };
  for (const [Key, [mode, damage]] of Object.entries(damages)) {
    await put(mode, Key);
    await from.tree.update(Key, damage);
  }

  const wrong = sse('none', {
    'source-sse-c-key': file('wrong.key', seededBytes(32, 'wrong')),
    'source-security': securityFile({ 's3.sse.key': 'wrong' }),
    'source-kms': undefined,
  });
  for (const flags of [['--dry-run'], []]) {
    const summary = await summaryOf('sync', ...pair, ...wrong, ...flags);
    expect([summary.exitCode, unresolvedIn(summary, from.tree)]).toMatchObject([
      3,
      {
        c: expect.stringContaining('--source-sse-c-key'),
        s3: expect.stringContaining('master key'),
        kms: expect.stringContaining('--source-kms'),
      },
    ]);
  }
  expect(await to.tree.names()).toEqual(['none']);

  expect(unresolvedIn(await summaryOf('sync', ...pair, ...sse('none')), from.tree)).toEqual({
    'bare-chunk': expect.stringContaining('not all of its data'),
    'two-ivs': expect.stringContaining('different IVs'),
    'other-iv': expect.stringContaining('MD5'),
    'other-context': expect.stringContaining('does not decrypt with key shared-key'),
  });
  expect(await to.tree.names()).toEqual(['c', 'kms', 'none', 's3']);
  await to.expectReadable(objects);
});

test.concurrent(
  'a key service that is down or silent is waited for, and nothing arrives plain',
  async ({ onTestFinished }) => {
    const { from, to, pair } = await buckets('outage', 'none', 'kms:new-key');
    const objects = [await from.put('object', seededBytes(100)), await from.put('empty', Buffer.alloc(0))];
    const [relay, port] = [new Relay(), await freePort()];
    onTestFinished(() => relay.close());
    await relay.listen(port, vault.port);
    relay.refuse();
    const behindRelay = vault.configurationFile({ address: `http://${RELAY_HOST}:${port}`, request_timeout: 1 });

    await using follower = follow(...pair, ...sse('kms:new-key', { 'target-kms': behindRelay }), '--verbose');
    await follower.waitForOutput("the target's key service");
    relay.blackhole();
    await follower.waitForOutput('no answer in 1s');
    expect([await to.tree.exists('object'), await to.tree.exists('empty')]).toEqual([false, false]);
    relay.restore();
    await follower.waitFor('both objects', async () => (await to.tree.names()).length === 2);
    await expectConverted(from, to, objects);
  },
);

test.concurrent('what cannot work is exit 2, and stores no object', async () => {
  const { from, to } = await buckets('refused', 'none', 's3');
  await from.put('object', seededBytes(10));
  const cases = [
    [to.tree, sse('s3', { 'target-security': undefined }), "the target's master key"],
    [target.at('/elsewhere'), sse('c'), 'at or below /buckets'],
    [to.tree, sse('kms:mistyped'), 'has no key mistyped'],
  ] as const;
  for (const [tree, flags, message] of cases) {
    const summary = await summaryOf('sync', from.tree, tree, ...flags);
    expect(summary).toMatchObject({ exitCode: 2, error: expect.stringContaining(message) });
    expect(await tree.exists('object')).toBe(false);
  }
});
