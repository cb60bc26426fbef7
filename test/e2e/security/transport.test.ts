// Holds the network transport to its contract, on the newest and the oldest server.
import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { afterAll, describe, expect, test } from 'vitest';
import { computeChecksum } from '../../../src/seaweed/chunks/blob.js';
import { parseAddress } from '../../../src/seaweed/endpoint.js';
import { NetworkTransport } from '../../../src/seaweed/network/network-transport.js';
import type { DownloadHead } from '../../../src/seaweed/transport.js';
import { CURRENT_VERSION, freePort, OLDEST_VERSION, pb, seededBytes, useClusters } from '../../support/index.js';

describe.each([CURRENT_VERSION, OLDEST_VERSION])('on %s', (version) => {
  const [cluster] = useClusters({ version, relayed: true });
  const transport = new NetworkTransport({ side: 'source', proxy: false });
  const filer = () => transport.filer(parseAddress(cluster.filer.address));
  afterAll(() => transport.close());

  function create(directory: string, name: string, content = Buffer.alloc(0)) {
    const attributes = pb.FuseAttributes.create({ fileMode: 0o644, fileSize: content.length });
    const entry = pb.Entry.create({ name, attributes, content });
    return filer().mutate({ create: pb.CreateEntryRequest.create({ directory, entry }) });
  }

  async function assign(count = 1) {
    const { fileId, location } = await filer().assign(pb.AssignVolumeRequest.create({ count }));
    return { fileId, server: location!.url, filer: filer().address, assignedToken: '' };
  }

  type Place = Awaited<ReturnType<typeof assign>>;

  function upload(place: Place, pieces: Buffer[], more = {}, via = transport) {
    return via.upload({ ...place, pieces, gzipped: false, md5: '', fsync: false, ...more });
  }

  async function download(place: Place, more = {}, via = transport) {
    const pieces: Buffer[] = [];
    let head: DownloadHead | undefined;
    await via.download({
      ...{ ...place, expectedBytes: 1000, offset: 0, readDeleted: false, ...more },
      onStart: (started) => (head = started),
      onData: (piece) => pieces.push(piece),
    });
    return { ...head, bytes: Buffer.concat(pieces) };
  }

  test('asks a filer and its master about themselves', async () => {
    const { masters, signature } = await filer().configuration();
    expect(signature).not.toBe(0);
    const nowNs = await filer().nowNs();
    await expect
      .poll(() => transport.listFilers(parseAddress(masters[0]!), ''), { timeout: 30_000 })
      .toMatchObject([{ address: filer().address }]);
    expect(await filer().hasVolumeServers()).toBe(true);
    if (version === OLDEST_VERSION) expect(await filer().startedAtNs()).toBeUndefined();
    else await expect.poll(() => filer().startedAtNs(), { timeout: 30_000 }).toBeGreaterThan(nowNs - 60n * 10n ** 9n);
    expect(await filer().locateVolume((await assign()).fileId.split(',')[0]!)).toEqual([cluster.volume.address]);
    expect(await filer().locateVolume('9999')).toEqual([]);
  });

  test('changes, looks up and lists many entries at once', async () => {
    const names = Array.from({ length: 600 }, (_, index) => `f${1000 + index}`);
    expect(new Set(await Promise.all(names.map((name) => create('/many', name))))).toEqual(new Set(['']));
    const paths = [...names.map((name) => `/many/${name}`), '/many/absent', '/absent/too'];
    const found = await Promise.all(paths.map((path) => filer().lookup(path)));
    expect(found.map((entry) => entry?.name)).toEqual([...names, undefined, undefined]);
    expect(await filer().lookup('/')).toMatchObject({ isDirectory: true });
    expect((await filer().list('/many', 'f1009', 500)).entries.map((entry) => entry.name)).toEqual(
      names.slice(10, 510),
    );
    expect(await filer().list('/absent', '', 10)).toEqual({ entries: [], isLast: true });
  });

  test("gives the filer's own words for each change that it refuses", async () => {
    await create('/refused', 'file');
    const rename = (oldName: string) => {
      const fields = { oldDirectory: '/refused', oldName, newDirectory: '/refused', newName: 'moved' };
      return filer().mutate({ rename: pb.StreamRenameEntryRequest.create(fields) });
    };
    const remove = (directory: string, name: string) =>
      filer().mutate({ delete: pb.DeleteEntryRequest.create({ directory, name }) });
    const entry = pb.Entry.create({ name: 'absent' });
    const update = pb.UpdateEntryRequest.create({ directory: '/refused', entry });
    expect(await create('/', 'refused')).toMatch(/is a directory/);
    expect(await filer().mutate({ update })).toMatch(/not found/);
    expect(await rename('absent')).toMatch(/no entry is found|not found/);
    expect(await remove('/', 'refused')).toMatch(/non-empty/);
    expect([await rename('file'), await remove('/refused', 'moved')]).toEqual(['', '']);
    expect(await filer().list('/refused', '', 10)).toEqual({ entries: [], isLast: true });
  });

  test('ends a page early when its entries are large', async () => {
    for (const name of 'abcdef') await create('/large', name, seededBytes(2 ** 20 + 1));
    const namesOf = async (limit) => (await filer().list('/large', '', limit)).entries.map(({ name }) => name).join('');
    expect(await namesOf(4096)).toBe('abcd');
    expect(await namesOf(100)).toBe('a');
  });

  test('keeps values and leases', async () => {
    const key = Buffer.from('key');
    expect(await filer().kvGet(key)).toHaveLength(0);
    await filer().kvPut(key, Buffer.from('value'));
    expect(String(await filer().kvGet(key))).toBe('value');
    const lock = (owner: string) => filer().lock(pb.LockRequest.create({ name: 'job', secondsToLock: 60, owner }));
    const { renewToken } = await lock('first');
    expect((await lock('second')).error).not.toBe('');
    expect(await filer().lockOwner('job')).toBe('first');
    await filer().unlock('job', renewToken);
    expect(await filer().lockOwner('job')).toBeUndefined();
  });

  test('moves small chunks pipelined beside a large one, each with its own bytes', async () => {
    const place = await assign(300);
    const copies = Array.from({ length: 300 }, async (_, index) => {
      const own = { ...place, fileId: place.fileId + (index > 0 ? `_${index}` : '') };
      const bytes = seededBytes(index === 7 ? 5_000_000 : 3000 + index, index);
      const checksum = await upload(own, [bytes.subarray(0, 100), bytes.subarray(100)]);
      const read = await download(own, { expectedBytes: bytes.length });
      expect([checksum, read.checksum, read.bytes.equals(bytes)]).toEqual([computeChecksum([bytes]), checksum, true]);
    });
    await Promise.all(copies);
  });

  test.each([false, true])('moves stored bytes as they are (proxy: %s)', async (proxy) => {
    const via = new NetworkTransport({ side: 'source', proxy });
    const text = Buffer.from('compressible '.repeat(1000));
    const [plain, packed] = [await assign(), await assign()];
    const checksum = await upload(plain, [text], {}, via);
    expect(checksum).toBe(computeChecksum([text]));
    const rest = { offset: 13, storedBytes: text.length, gzipped: false, checksum, bytes: text.subarray(13) };
    expect(await download(plain, { offset: 13 }, via)).toEqual(rest);
    const md5 = createHash('md5').update(text).digest('base64');
    await upload(packed, [gzipSync(text)], { gzipped: true, md5 }, via);
    expect(await download(packed, {}, via)).toMatchObject({ gzipped: true, bytes: gzipSync(text) });
    await expect(upload(await assign(), [Buffer.from('other')], { md5 }, via)).rejects.toMatchObject({
      fault: 'failed',
    });

    await via.deleteChunk(plain);
    await via.deleteChunk(plain);
    await expect(download(plain, {}, via)).rejects.toMatchObject({ fault: 'gone' });
    expect((await download(plain, { readDeleted: true }, via)).bytes).toEqual(text);
    via.close();
  });

  test('holds a subscription back while it is not read, and serves other calls meanwhile', async () => {
    const request = pb.SubscribeMetadataRequest.create({
      clientId: 7,
      pathPrefix: '/held',
      sinceNs: await filer().nowNs(),
    });
    const stop = new AbortController();
    const messages = filer().subscribe('local', request, stop.signal)[Symbol.asyncIterator]();
    await create('/held', 'first');
    await messages.next();
    const before = cluster.filer.relay.bytes;
    const content = seededBytes(2 ** 20);
    for (let index = 0; index < 40; index++) await cluster.at('/held').create(`f${index}`, { content });
    expect(await filer().lookup('/held/first')).toBeDefined();
    expect(cluster.filer.relay.bytes - before).toBeLessThan(16 * 2 ** 20);
    for (let name; name !== 'f39';) {
      name = pb.SubscribeMetadataResponse.decode((await messages.next()).value).eventNotification?.newEntry?.name;
    }
    stop.abort(new Error('enough'));
    await expect(messages.next()).rejects.toThrow('enough');
  });

  test('reports a cut or refused connection as unreachable, and recovers', async () => {
    const place = await assign();
    cluster.eachRelay((relay) => relay.refuse());
    for (const attempt of [() => create('/cut', 'f'), () => filer().nowNs(), () => filer().list('/', '', 9)]) {
      await expect(attempt()).rejects.toMatchObject({ fault: 'unreachable', message: /^source filer 127/ });
    }
    await expect(upload(place, [Buffer.from('x')])).rejects.toMatchObject({ fault: 'unreachable' });
    cluster.eachRelay((relay) => relay.restore());
    await expect.poll(() => create('/cut', 'f'), { timeout: 30_000 }).toBe('');
    expect(await upload(place, [Buffer.from('x')])).toBe(computeChecksum([Buffer.from('x')]));

    const nobody = transport.filer(parseAddress(`127.0.0.1:${await freePort()}`));
    await expect(nobody.configuration()).rejects.toThrow(/connection refused on gRPC port/);
  });
});
