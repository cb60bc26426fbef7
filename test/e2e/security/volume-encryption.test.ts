// Clusters whose filers run with -encryptVolumeData.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  expectSameTree,
  seededBytes,
  sync,
  useClusters,
  weedsync,
  type Cluster,
  type Tree,
} from '../../support/index.js';
import { expectNoSecrets } from './helpers.js';

const [encrypting, plain] = useClusters({ filerArgs: ['-encryptVolumeData'] }, {});

function volumesHold({ folder }: Cluster, bytes: Buffer): boolean {
  const volumes = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.dat'));
  return volumes.some((name) => readFileSync(join(folder, name)).includes(bytes));
}

async function keysOf(tree: Tree, path: string): Promise<Buffer[]> {
  return (await tree.lookup(path))!.chunks.map((chunk) => Buffer.from(chunk.cipherKey));
}

test('data leaves an encrypting cluster still encrypted, by way of its encrypted log', async () => {
  const [from, to] = [encrypting.at('/sealed'), plain.at('/sealed')];
  const large = seededBytes(2_500_000, 1);
  await from.put('large', large, { query: { maxMB: 1 } });
  await from.put('text.txt', 'gzipped, then encrypted '.repeat(5000));
  await encrypting.flushLog();

  const synced = await sync(from, to, '--since', '1h', '--verbose');
  expect(synced.summary.logBytesRead).toBeGreaterThan(0);
  await expectSameTree(from, to);
  const keys = await keysOf(from, 'large');
  expect(keys.map((key) => key.length)).toEqual([32, 32, 32]);
  expect(await keysOf(to, 'large')).toEqual(keys);
  expect(volumesHold(plain, large.subarray(0, 64))).toBe(false);

  const [verified, tailed] = await Promise.all([
    weedsync(['verify', from, to, '--data', '--verbose']),
    weedsync(['tail', from, '--json', '--verbose']),
  ]);
  expect(verified.code).toBe(0);
  expect(tailed.stdout).toContain('/sealed/large');
  for (const outcome of [synced, verified, tailed]) expectNoSecrets(outcome, keys);
});

test('an encrypted manifest is read', async () => {
  const [from, to] = [encrypting.at('/listed'), plain.at('/listed')];
  await from.put('piece', 'ten bytes.');
  const [piece] = (await from.lookup('piece'))!.chunks;
  // The filer folds 10,000 chunks into a manifest, also where they all name one blob.
  await from.create('long/file', {
    chunks: Array.from({ length: 10_000 }, (_, index) => ({ ...piece!, offset: index * 10 })),
  });
  expect((await from.lookup('long/file'))!.chunks).toMatchObject([
    { isChunkManifest: true, cipherKey: { length: 32 } },
  ]);
  await sync(from.at('long'), to);
  const end = await plain.filer.http.fetch('GET', to.path('file'), { headers: { range: 'bytes=99980-' } });
  expect(String(end)).toBe('ten bytes.ten bytes.');
});

test('plain data is encrypted on its way to an encrypting cluster, and verify and repair know it', async () => {
  const [from, to] = [plain.at('/open'), encrypting.at('/open')];
  const large = seededBytes(2_500_000, 2);
  await from.put('large', large, { query: { maxMB: 1 } });
  await from.put('text.txt', 'gzipped by the filer '.repeat(5000));
  await sync(from, to);
  await expectSameTree(from, to);
  expect([...(await keysOf(to, 'large')), ...(await keysOf(to, 'text.txt'))].map((key) => key.length)).toEqual([
    32, 32, 32, 32,
  ]);
  for (const start of [0, 2 ** 20, 2 ** 21]) {
    const sample = large.subarray(start, start + 64);
    expect([volumesHold(plain, sample), volumesHold(encrypting, sample)]).toEqual([true, false]);
  }

  await from.append('large', 'appended');
  expect((await sync(from, to)).summary.bytesCopied).toBe('appended'.length);
  await to.remove('text.txt');
  const repaired = await weedsync(['repair', from, to, '--data', '--json']);
  expect(repaired.summary).toMatchObject({ exitCode: 0, missing: 1, different: 0 });
  expect(await keysOf(to, 'text.txt')).toMatchObject([{ length: 32 }]);
  await expectSameTree(from, to);
  expect(await weedsync(['verify', from, to, '--data'])).toMatchObject({ code: 0 });
});
