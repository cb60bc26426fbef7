import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { parseAddress } from '../../../src/seaweed/endpoint.js';
import { FileChunk, LockRequest } from '../../../src/seaweed/generated/filer.js';
import { formatFileId, parseFileId } from '../model/chunks.js';
import { creation, deletion } from '../model/requests.js';
import { eventually, file, type Probe } from './probe.js';

export function volumeContract(probe: () => Probe): void {
  test('gives the CRC32C of the stored bytes, on the way in and on the way out', async () => {
    const p = probe();
    const assignment = await p.assign('/crc');
    // The standard check value of CRC32C.
    expect(await p.upload(assignment, Buffer.from('123456789'))).toBe('e3069283');
    expect(await p.download(assignment.fileId)).toMatchObject({ checksum: 'e3069283', gzipped: false, offset: 0 });
    expect(await p.download(assignment.fileId, { offset: 6 })).toMatchObject({ offset: 6, body: Buffer.from('789') });
  });

  test('keeps gzipped bytes as they were sent, and refuses a wrong MD5', async () => {
    const p = probe();
    const [assignment, body] = [await p.assign('/gzip'), gzipSync('text '.repeat(50))];
    const checksum = await p.upload(assignment, body, { gzipped: true });
    expect(await p.download(assignment.fileId)).toEqual({ body, checksum, gzipped: true, offset: 0 });
    const md5 = Buffer.alloc(16).toString('base64');
    await expect(p.upload(await p.assign('/md5'), body, { md5 })).rejects.toMatchObject({ fault: 'failed' });
  });

  test('takes the ids of a batch in either spelling, and logs a plain id as a structure', async () => {
    const p = probe();
    const assignment = await p.assign('/batch/a', 3);
    const suffixed = `${assignment.fileId}_2`;
    const plain = formatFileId(parseFileId(suffixed));
    await p.upload(assignment, Buffer.from('third'), { fileId: suffixed });
    expect((await p.download(plain)).body.toString()).toBe('third');
    const chunks = [plain, suffixed].map((fileId, at) => FileChunk.create({ fileId, offset: 5 * at, size: 5 }));
    const [event] = await p.logged('/batch/a', () => p.succeed(creation('/batch/a', file({ chunks }))));
    expect((await p.filer.lookup('/batch/a'))!.chunks).toMatchObject([{ fileId: plain }, { fileId: suffixed }]);
    expect(event.eventNotification!.newEntry!.chunks).toMatchObject([
      { fileId: '', fid: parseFileId(plain) },
      { fileId: suffixed, fid: undefined },
    ]);
  });

  test('serves a deleted chunk on request until its volume is vacuumed', async () => {
    const p = probe();
    const chunk = await p.write('/buckets/vacuum/a');
    const neighbour = { fileId: `${chunk.fileId}_1` };
    expect(await p.state(neighbour)).toBe('gone');
    await p.succeed(deletion('/buckets/vacuum/a'));
    await p.expectFreed(chunk);
    expect(await p.state(chunk, { readDeleted: true })).toBe('there');
    const [server] = await p.filer.locateVolume(chunk.fileId.split(',')[0]);
    const afterVacuum = async () => (await p.subject.vacuum(), p.state(chunk, { readDeleted: true, server }));
    await eventually(afterVacuum, 'gone');
  });

  test('deletes a loose chunk, twice if asked', async () => {
    const p = probe();
    const assignment = await p.assign('/loose');
    await p.upload(assignment, Buffer.from('loose'));
    const { fileId, location, auth } = assignment;
    const request = { fileId, server: location.url, filer: p.filer.address, assignedToken: auth };
    await p.subject.transport.deleteChunk(request);
    await p.subject.transport.deleteChunk(request);
    expect(await p.state(assignment)).toBe('gone');
    expect(await p.filer.locateVolume('9999')).toEqual([]);
  });
}

export function coordinationContract(probe: () => Probe): void {
  test('stores values by key, and removes a key for an empty value', async () => {
    const { filer } = probe();
    const key = Buffer.from('contract');
    expect(await filer.kvGet(key)).toHaveLength(0);
    await filer.kvPut(key, Buffer.from('value'));
    expect(Buffer.from(await filer.kvGet(key)).toString()).toBe('value');
    await filer.kvPut(key, Buffer.alloc(0));
    expect(await filer.kvGet(key)).toHaveLength(0);
  });

  test('gives a lease to one owner, with a new token for each renewal', async () => {
    const { filer } = probe();
    const lock = (owner: string, renewToken = '') =>
      filer.lock(LockRequest.create({ name: 'renewed', secondsToLock: 300, owner, renewToken }));
    let first;
    await eventually(async () => (first = await lock('one')).error, '');
    expect(await lock('two')).toMatchObject({ error: 'lock already owned by one', lockOwner: 'one', renewToken: '' });
    expect((await lock('one')).error).toBe('lock already owned by one');
    const second = await lock('one', first.renewToken);
    expect((await lock('one', first.renewToken)).error).toBe('lock: token mismatch');
    expect(await filer.lockOwner('renewed')).toBe('one');
    await filer.unlock('renewed', second.renewToken);
    expect(await filer.lockOwner('renewed')).toBeUndefined();
    expect((await lock('one', second.renewToken)).error).toBe('lock: non-empty token on a new lock');
  });

  test('lets a lease run out', async () => {
    const { filer } = probe();
    const lock = async (owner: string) =>
      (await filer.lock(LockRequest.create({ name: 'expiring', secondsToLock: 1, owner }))).error;
    await eventually(() => lock('one'), '');
    await eventually(() => lock('two'), '');
  });

  test('lists its filers at the master, each with the time it joined', async () => {
    const { filer, subject } = probe();
    const { masters, dirBuckets } = await filer.configuration();
    const nodes = await subject.transport.listFilers(parseAddress(masters[0]), '');
    expect(dirBuckets).toBe('/buckets');
    expect(nodes.map(({ address }) => address)).toEqual(expect.arrayContaining([...subject.filers]));
    for (const { joinedAtNs } of nodes) expect(joinedAtNs).toBeLessThan(await filer.nowNs());
  });
}
