// S3 server-side encryption between clusters with different master keys. The target also encrypts its volumes.
import { describe, expect, test } from 'vitest';
import { seededBytes, startVault, sync, useClusters, weedsync } from '../../support/index.js';
import { expectNoSecrets, securityFile, toToml } from './helpers.js';
import { Bucket, CUSTOMER_KEY, type Encryption } from './s3-objects.js';

const SOURCE_KEK = seededBytes(32, 50);
const TARGET_SECRET = 'the target derives its key from this';
const ENVELOPE = 'x-seaweedfs-sse-s3-key';

const vault = await startVault();
await vault.createKey('shared-key');
const gateway = vault.gatewayOptions();
const [source, target] = useClusters(
  { ...gateway, security: toToml({ 's3.sse.kek': SOURCE_KEK.toString('hex') }) },
  { ...gateway, security: toToml({ 's3.sse.key': TARGET_SECRET }), filerArgs: ['-encryptVolumeData'] },
);
const keys = (sourceFile = source.securityFile) => [
  '--source-security',
  sourceFile,
  '--target-security',
  target.securityFile,
];

async function buckets(name: string, encryption?: Encryption) {
  const [from, to] = [
    await new Bucket(source, name, encryption).create(),
    new Bucket(target, `${name}-copy`, encryption),
  ];
  return { from, to, pair: [from.tree, to.tree] as const };
}

test.each(['SSE-S3', 'SSE-KMS', 'SSE-C'] as const)('%s objects of every shape arrive readable', async (encryption) => {
  const { from, to, pair } = await buckets(encryption.toLowerCase(), encryption);
  const objects = await from.putEveryShape();
  const entry = async (name: string) => (await from.tree.lookup(name))!;
  expect((await entry('many-chunks')).chunks.filter((chunk) => chunk.sseType > 0).length).toBeGreaterThan(1);
  expect((await entry('inline')).content).toHaveLength((await entry('seed')).content.length);
  expect((await entry('inline')).content).not.toEqual((await entry('seed')).content);
  await from.expectReadable(objects);

  const synced = await sync(...pair, ...keys(), '--verbose');
  await to.expectReadable(objects);
  const [verified, tailed] = await Promise.all([
    weedsync(['verify', ...pair, '--data', ...keys(), '--verbose']),
    weedsync(['tail', from.tree, '--json', '--verbose', ...keys()]),
  ]);
  expect(verified).toMatchObject({ code: 0 });
  expect(tailed.stdout).toContain('many-chunks');
  expect(synced.stderr).not.toContain('warning');
  const secrets = [SOURCE_KEK, TARGET_SECRET, CUSTOMER_KEY, (await entry('one-chunk')).chunks[0]!.sseMetadata];
  for (const [name, value] of (await entry('multipart')).extended) if (/sse-.*key/.test(name)) secrets.push(value);
  for (const outcome of [synced, verified, tailed]) expectNoSecrets(outcome, secrets);
});

describe('SSE-S3', () => {
  test('objects from the log are re-wrapped, and a change of tags moves no data', async () => {
    const { from, to, pair } = await buckets('logged');
    await sync(...pair, ...keys());
    const object = await from.put('object', seededBytes(5000));
    await sync(...pair, ...keys());
    await from.s3.putObjectTagging({
      Bucket: from.name,
      Key: 'object',
      Tagging: { TagSet: [{ Key: 'a', Value: 'b' }] },
    });
    expect((await sync(...pair, ...keys())).summary).toMatchObject({ written: 1, bytesCopied: 0 });
    await to.expectReadable([object]);

    // Without the keys, the wrappings cannot be checked, and must not be undone.
    expect((await weedsync(['repair', ...pair, '--json'])).summary).toMatchObject({ exitCode: 0, written: 0 });
    await to.expectReadable([object]);
  });

  test('unknown keys bring one warning, and repair with the keys mends the objects in place', async () => {
    const { from, to, pair } = await buckets('unknown');
    const objects = [await from.put('a', seededBytes(100)), await from.put('b', seededBytes(200))];
    const { stderr } = await sync(...pair);
    expect(stderr.match(/warning: SSE-S3.*--target-security/g)).toHaveLength(1);
    await expect(to.expectReadable(objects)).rejects.toMatchObject({ $metadata: { httpStatusCode: 500 } });

    const verified = await weedsync(['verify', ...pair, ...keys(), '--json']);
    expect(verified.summary).toMatchObject({ exitCode: 3, different: 2 });
    const repaired = await weedsync(['repair', ...pair, ...keys(), '--json']);
    expect(repaired.summary).toMatchObject({ exitCode: 0, written: 2, bytesCopied: 0 });
    await to.expectReadable(objects);
  });

  test('a key that opens with neither leaves the file unresolved, until the right key is given', async () => {
    const { from, to, pair } = await buckets('neither');
    const object = await from.put('locked', seededBytes(100));
    await from.tree.put('plain', 'arrives anyway');
    const outcome = await weedsync(['sync', ...pair, ...keys(securityFile({ 's3.sse.key': 'wrong' })), '--json']);
    expect(outcome.summary).toMatchObject({
      exitCode: 3,
      unresolved: [{ path: expect.stringMatching(/locked$/), kind: 'key' }],
    });
    expect(await to.tree.names()).toEqual(['plain']);
    expect((await sync(...pair, ...keys())).summary.unresolved).toEqual([]);
    await to.expectReadable([object]);
  });

  test('one damaged chunk key keeps the whole object back', async () => {
    const { from, to, pair } = await buckets('damaged');
    await from.put('object', seededBytes(100));
    await from.tree.update('object', ({ chunks, extended }) => {
      chunks[0]!.sseMetadata = extended.get(ENVELOPE)!.subarray(0, 50);
    });
    expect((await weedsync(['sync', ...pair, ...keys(), '--json'])).summary).toMatchObject({
      exitCode: 3,
      unresolved: [{ kind: 'key' }],
    });
    expect(await to.tree.exists('object')).toBe(false);
  });
});
