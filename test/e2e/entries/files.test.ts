import { describe, expect, test } from 'vitest';
import { expectSameTree, pb, seededBytes, sync, usePair, waitFor, type Tree } from '../../support/index.js';
import { replay } from '../sync/replay.js';
import { ALL_ROUTES, expectVerified, Job, ROUTES } from './routes.js';
import { isStored, ONE_VOLUME_AT_A_TIME, volumeOf, waitForFreeing } from './volumes.js';

const pair = usePair({ env: ONE_VOLUME_AT_A_TIME }, { env: ONE_VOLUME_AT_A_TIME });

const DAY = 86_400;
const nowSeconds = () => Math.floor(Date.now() / 1000);
const chunkAt = (tree: Tree, offset: number, bytes: Buffer) => tree.uploadChunk(bytes, { offset });

/** Stores a list of adjoining chunks as a manifest. */
async function manifestOf(tree: Tree, chunks: pb.FileChunk[]) {
  const blob = pb.FileChunkManifest.encode(pb.FileChunkManifest.create({ chunks }));
  const size = chunks.reduce((sum, chunk) => sum + chunk.size, 0);
  return tree.uploadChunk(blob, { isChunkManifest: true, offset: chunks[0].offset, size });
}

async function volumeTtlSeconds(target: Tree, path: string): Promise<number> {
  const { Count, Unit } = (await volumeOf(pair.target, target, path)).Ttl;
  return Count * [0, 60, 3600, DAY, 7 * DAY, 30 * DAY, 365 * DAY][Unit];
}

describe.concurrent.for(ROUTES)('through %s', (route) => {
  test("nested manifests are resolved, and the copy needs none of the source's chunks", async () => {
    const { source, target } = pair.folders();
    await using job = new Job(route, source, target);
    const pieces = Array.from({ length: 7 }, (_, index) => seededBytes(1000, index));
    const chunks = await Promise.all(pieces.map((piece, index) => chunkAt(source, index * 1000, piece)));
    const inner = await manifestOf(source, chunks.slice(0, 3));
    await source.create('file', { chunks: [await manifestOf(source, [inner, ...chunks.slice(3, 6)])] });
    await source.update('file', (entry) => {
      entry.chunks.push(chunks[6]);
      entry.attributes.fileSize = 7000;
    });

    expect((await job.finish()).bytesCopied).toBe(7000);

    await source.remove('file');
    await waitForFreeing(pair.source);
    expect(await target.get('file')).toEqual(Buffer.concat(pieces));
  });

  // A filer keeps unknown fields only in the messages that it stores whole: chunks and remote entries.
  test('fields of a later SeaweedFS arrive unchanged', async () => {
    const { source, target } = pair.folders();
    await using job = new Job(route, source, target);
    // Field 100 with the text "new", and field 101 with the number 7.
    const unknownFields = [Buffer.from('a206036e6577', 'hex'), Buffer.from('a80607', 'hex')];
    await source.create('file', {
      chunks: [await source.uploadChunk(seededBytes(100), { unknownFields })],
      remoteEntry: pb.RemoteEntry.create({ storageName: 'cloud', remoteSize: 100, unknownFields }),
    });
    await source.update('file', ({ attributes }) => (attributes.fileMode = 0o600));
    await source.rename('file', 'renamed');

    await job.finish();

    expect(await target.lookup('renamed')).toMatchObject({
      chunks: [{ unknownFields }],
      remoteEntry: { unknownFields },
    });
  });
});

describe.concurrent.for(ALL_ROUTES)('through %s', (route) => {
  test('holes stay holes, and the later of two overlapping chunks wins', async () => {
    const { source, target } = pair.folders();
    await using job = new Job(route, source, target);
    const sparse = [await chunkAt(source, 1000, seededBytes(10)), await chunkAt(source, 500_000, seededBytes(20))];
    await source.create('sparse', { chunks: sparse, attributes: { fileSize: 900_000 } });
    await source.create('one hole', { attributes: { fileSize: 70_000 } });
    await source.create('overlaid', { chunks: [await chunkAt(source, 0, Buffer.from('aaaaaaaaaa'))] });
    await job.step();
    const older = await chunkAt(source, 4, Buffer.from('bbbb'));
    const newer = await chunkAt(source, 2, Buffer.from('cccc'));
    // Neither the order of the list nor that of the offsets is the order of the writes.
    await source.update('overlaid', (entry) => (entry.chunks = [newer, ...entry.chunks, older]));

    expect((await job.finish()).bytesCopied).toBe(10 + 20 + 10 + 4 + 4);

    expect(await target.text('overlaid')).toBe('aaccccbbaa');
    expect((await target.get('sparse')).length).toBe(900_000);
    const describeChunks = async (tree) =>
      (await tree.lookup('overlaid')).chunks.map(({ offset, eTag, modifiedTsNs }) => [offset, eTag, modifiedTsNs]);
    expect(await describeChunks(target)).toEqual(await describeChunks(source));
  });

  test('a TTL counts from the same moment, and the data lasts as long as the entry but not for ever', async () => {
    const { source, target } = pair.folders();
    await using job = new Job(route, source, target);
    const create = async (path, attributes) =>
      source.create(path, { attributes, chunks: [await source.uploadChunk(seededBytes(100, path))] });
    const crtime = nowSeconds() - 3600;
    await source.put('days', seededBytes(3000), { query: { ttl: '3d' } });
    await source.put('for ever', seededBytes(2000));
    // No volume can have this TTL, and a filer would round it down.
    await create('odd', { ttlSec: 301 * 60, crtime });
    await create('made again', { ttlSec: DAY, crtime });
    await job.step();
    await source.remove('made again');
    await create('made again', { ttlSec: DAY, crtime: crtime + 1800 });
    await create('expired', { ttlSec: 60, crtime });

    await job.finish();

    expect(await target.names()).toEqual(['days', 'for ever', 'made again', 'odd']);
    expect((await target.lookup('odd')).attributes).toMatchObject({ ttlSec: 301 * 60, crtime });
    expect((await target.lookup('made again')).attributes.crtime).toBe(crtime + 1800);
    expect(await volumeTtlSeconds(target, 'days')).toBe(3 * DAY);
    expect(await volumeTtlSeconds(target, 'odd')).toBe(6 * 3600);
    expect(await volumeTtlSeconds(target, 'for ever')).toBe(0);
  });
});

describe.concurrent('manifests', () => {
  test('a list that both filers fold is copied once, extended, and freed', async () => {
    const { source, target } = pair.folders();
    const pieces = Array.from({ length: 20 }, (_, index) => seededBytes(10, index));
    const stored = await Promise.all(pieces.map((piece) => source.uploadChunk(piece)));
    // A filer folds 10,000 chunks. Listing a few many times spares as many uploads.
    const chunks = Array.from({ length: 10_000 }, (_, index) => ({ ...stored[index % 20], offset: index * 10 }));
    await source.create('file', { chunks });
    await sync(source, target);
    const tail = await chunkAt(source, 100_000, Buffer.from('the end'));
    await source.update('file', (entry) => {
      entry.chunks.push(tail);
      entry.attributes.fileSize += tail.size;
    });

    expect((await replay(source, target)).bytesCopied).toBe(tail.size);

    await expectVerified(source, target);
    await waitForFreeing(pair.target);
    const end = await target.filer.http.fetch('GET', target.path('file'), { headers: { range: 'bytes=99800-' } });
    expect(end).toEqual(Buffer.concat([...pieces, Buffer.from('the end')]));
    const [manifest] = (await target.lookup('file')).chunks;
    expect(manifest.isChunkManifest).toBe(true);

    await source.remove('file');
    await replay(source, target);
    await waitForFreeing(pair.target);
    expect(await isStored(pair.target, manifest.fileId)).toBe(false);
  });
});

describe.concurrent('TTL', () => {
  test('an entry expires on both sides, with no event and no difference', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ stays: 'a', expires: 'b' });
    await source.update('expires', ({ attributes }) => (attributes.ttlSec = DAY));
    await sync(source, target);
    expect(await target.exists('expires')).toBe(true);
    await source.update('expires', ({ attributes }) => (attributes.ttlSec = nowSeconds() - attributes.crtime + 1));

    await replay(source, target);

    await waitFor('the source to drop it', async () => !(await source.exists('expires')));
    expect(await target.names()).toEqual(['stays']);
    await expectVerified(source, target);
  });

  test("the target's own rule gives entry and data the same TTL, which is no difference", async () => {
    const { source, target } = pair.folders();
    await pair.target.shell(`fs.configure -locationPrefix=${target.path('short')}/ -ttl=2d -apply`);
    await source.putAll({ 'short/walked': 'a', plain: 'b' });
    await source.put('short/own', 'c', { query: { ttl: '5d' } });
    await sync(source, target);
    await source.put('short/logged', 'd');

    await replay(source, target);

    for (const [path, days] of Object.entries({ 'short/walked': 2, 'short/logged': 2, 'short/own': 5, plain: 0 })) {
      const found = [(await target.stat(path)).TtlSec, await volumeTtlSeconds(target, path)];
      expect(found, path).toEqual([days * DAY, days * DAY]);
    }
    await expectSameTree(source, target, { ignore: ['ttl'] });
    await expectVerified(source, target);
  });

  test('a file that loses its TTL leaves the volume that would expire under it', async () => {
    const { source, target } = pair.folders();
    const chunks = [await source.uploadChunk(seededBytes(100))];
    await source.create('file', { chunks, attributes: { ttlSec: DAY } });
    await sync(source, target);
    await source.update('file', ({ attributes }) => (attributes.ttlSec = 0));

    await replay(source, target);

    await expectSameTree(source, target);
    expect(await volumeTtlSeconds(target, 'file')).toBe(0);
  });
});
