// Jobs that change data on the way, under random work, crashes and gaps, and on the oldest host that `npm test` runs.
import { describe, expect, test } from 'vitest';
import { cat, foundOnDisks, keyFile, summaryOf, unresolvedIn } from '../e2e/encryption/helpers.js';
import { Bucket } from '../e2e/entries/bucket.js';
import { ONE_VOLUME_AT_A_TIME } from '../e2e/entries/volumes.js';
import { change, FILES } from '../e2e/gaps/helpers.js';
import { toToml } from '../e2e/security/helpers.js';
import {
  expectSameTree,
  follow,
  listPaths,
  pb,
  Random,
  seededBytes,
  sync,
  type Tree,
  usePair,
  type Weedsync,
} from '../support/index.js';
import { changeAtRandom } from '../support/workload.js';

const keys = keyFile({ admin: {}, all: { paths: ['/'] } });
const [encrypt, decrypt] = [
  ['--encrypt', keys],
  ['--decrypt', keys, '--require-encrypted'],
];

describe.for(['4.30', '4.48'])('with a target of %s', (version) => {
  const gateway = { s3: true, env: ONE_VOLUME_AT_A_TIME };
  const pair = usePair(gateway, { ...gateway, version, security: toToml({ 's3.sse.key': 'the master key' }) });

  /** The follower is killed once on the way, and its successor waits for the lease. */
  async function workBeside(source: Tree, seed: number, start: () => Weedsync): Promise<void> {
    const random = new Random(seed);
    for (const signal of ['SIGKILL', 'SIGTERM'] as const) {
      await using follower = start();
      await source.put(signal, 'the follower has begun');
      await follower.waitForOutput(`/${signal}`, { timeoutMs: 120_000 });
      for (let step = 0; step < 300; step++) await changeAtRandom(source, random);
      await follower.stop(signal);
    }
  }

  test.concurrent(
    'a replica under random work, and a copy that follows it, end as the source',
    async () => {
      const { source, target: host } = pair.folders();
      const tenants = {
        admin: {},
        all: { paths: ['/'] },
        a: { paths: [source.path('a')] },
        b: { paths: [source.path('b')] },
      };
      const file = keyFile(tenants);
      const restored = source.at('../restored');
      await source.mkdir();
      await sync(source, host, '--encrypt', file);
      await using reader = follow(host, restored, '--decrypt', file, '--require-encrypted');
      await workBeside(source, 1, () => follow(source, host, '--encrypt', file, '--verbose'));
      await sync(source, host, '--encrypt', file);

      expect(await summaryOf('verify', source, host, '--encrypt', file, '--data')).toMatchObject({ exitCode: 0 });
      expect(await summaryOf('decrypt', host, '--keys', file, '--check', '--require-encrypted')).toMatchObject({
        exitCode: 0,
      });
      await reader.waitForSameTree(source, restored);
      await reader.stop();
      await sync(host, restored, '--decrypt', file);
    },
    400_000,
  );

  test.concurrent(
    'a bucket under random work is served as the source has it, with SSE-S3',
    async () => {
      const [from, to] = [new Bucket(pair.source, `worked`), new Bucket(pair.target, `worked`)];
      await from.call('createBucket');
      const flags = ['--sse', 's3', '--target-security', pair.target.securityFile];
      await workBeside(from.tree, 2, () => follow(from.tree, to.tree, ...flags, '--verbose'));
      await sync(from.tree, to.tree, ...flags);

      expect(await summaryOf('verify', from.tree, to.tree, ...flags, '--data')).toMatchObject({ exitCode: 0 });
      const files = (await listPaths(from.tree)).filter((path) => !path.endsWith('/'));
      expect(files.length).toBeGreaterThan(30);
      for (const path of files) {
        if ((await from.tree.lookup(path))!.attributes!.symlinkTarget) continue;
        const { Body, ServerSideEncryption } = await to.call('getObject', { Key: path });
        const isSame = (await from.tree.get(path)).equals(await Body.transformToByteArray());
        expect([isSame, ServerSideEncryption], path).toEqual([true, 'AES256']);
      }
    },
    400_000,
  );

  test('versions, delete markers and TTLs pass through a replica, whose host lists the objects', async () => {
    const [from, host, back] = [
      new Bucket(pair.source, 'versions'),
      new Bucket(pair.target, 'versions'),
      new Bucket(pair.source, 'versions-back'),
    ];
    await from.call('createBucket');
    await from.setVersioning('Enabled');
    await from.put('kept', 'the first version');
    await from.put('deleted', 'behind a marker');
    await from.tree.put('expiring', 'for a week', { query: { ttl: '7d' } });
    await sync(from.tree, host.tree, ...encrypt);
    const { ETag } = await from.put('kept', 'the second version');
    await from.delete('deleted');
    await sync(from.tree, host.tree, ...encrypt);

    expect(await host.keys()).toEqual(['expiring', 'kept']);
    expect((await host.tree.stat('expiring'))!.TtlSec).toBe(7 * 86_400);
    expect(foundOnDisks(pair.target, { etag: ETag.slice(1, -1) })).toEqual([]);
    expect(`${(await cat(host.tree.at('kept'), ...decrypt)).bytes}`).toBe('the second version');
    expect((await cat(host.tree.at('deleted'), ...decrypt)).code).toBe(2);
    await sync(host.tree, back.tree, ...decrypt);
    await expectSameTree(from.tree, back.tree);
  });

  test('a manifest on the host holds no key, and the file still opens', async () => {
    const { source, target: host } = pair.folders();
    const bytes = seededBytes(10_050);
    const chunks = [];
    for (let start = 0; start < bytes.length; start += 50) {
      const upload = (offset: number) => source.uploadChunk(bytes.subarray(offset, offset + 1), { offset });
      chunks.push(...(await Promise.all(Array.from({ length: 50 }, (_, index) => upload(start + index)))));
    }
    await source.create('file', { chunks });
    await sync(source, host, ...encrypt);
    await source.append('file', 'more');
    expect((await sync(source, host, ...encrypt)).summary.bytesCopied).toBe(4);

    const stored = (await host.lookup('file'))!.chunks;
    const manifests = stored.filter(({ isChunkManifest }) => isChunkManifest);
    expect(manifests).toHaveLength(version === '4.30' ? 0 : 1);
    for (const { fileId } of manifests)
      stored.push(...pb.FileChunkManifest.decode(await pair.target.volume.http.fetch('GET', `/${fileId}`)).chunks);
    expect(stored.filter(({ cipherKey }) => cipherKey.some((byte) => byte !== 0))).toEqual([]);
    const rotating = keyFile({ admin: { key: 'new', old: ['admin'] } });
    expect(await summaryOf('rekey', host, '--keys', rotating)).toMatchObject({ exitCode: 0, rewrapped: 1 });
    expect((await cat(host.at('file'), '--decrypt', rotating)).bytes.equals(await source.get('file'))).toBe(true);
  }, 400_000);

  test('a gap in the log is mended under encryption, and its missed delete is named', async () => {
    const { source, target: host } = pair.folders();
    await source.putAll(FILES);
    await sync(source, host, ...encrypt);
    await change(source);
    await pair.source.flushLog();
    await pair.source.shell('fs.log.purge -daysAgo 0');
    await pair.source.flushLog();

    const mended = await summaryOf('sync', source, host, ...encrypt);
    expect([mended.exitCode, mended.bytesCopied, Object.keys(unresolvedIn(mended, source))]).toEqual([
      3,
      5,
      ['removed'],
    ]);
    expect((await sync(source, host, ...encrypt, '--prune')).summary.deleted).toBe(1);
    await sync(host, source.at('../restored'), ...decrypt);
    await expectSameTree(source, source.at('../restored'));
  }, 400_000);
});
