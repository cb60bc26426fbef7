// A replica that its host cannot read. The source's cluster also takes the restores.
import { createCipheriv, createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import {
  expectSameTree,
  follow,
  listPaths,
  LOG_FOLDER,
  pb,
  seededBytes,
  snapshot,
  sync,
  type Tree,
  usePair,
  weedsync,
} from '../../support/index.js';
import { expectLinked, link, writeThrough } from '../entries/links.js';
import { expectNoSecrets, putWithManifest, toToml } from '../security/helpers.js';
import { Bucket, CUSTOMER_KEY } from '../security/s3-objects.js';
import {
  cat,
  flipped,
  foundOnDisks,
  type Holder,
  keyFile,
  openByHand,
  PREFIX,
  secretOf,
  summaryOf,
  unresolvedIn,
} from './helpers.js';

const MiB = 2 ** 20;
const IN_MIB_CHUNKS = { query: { maxMB: 1 } };
const pair = usePair({ s3: true, security: toToml({ 's3.sse.key': "the source's master key" }) }, { s3: true });

/** Folders whose `acme` and `beta` are tenants. */
function setting() {
  const { source, target: host } = pair.folders();
  const holders: Record<string, Holder> = {
    admin: {},
    acme: { paths: [source.path('acme')] },
    beta: { paths: [source.path('beta')] },
  };
  const keys = keyFile(holders);
  const encrypt = ['--encrypt', keys];
  let restores = 0;
  const fresh = () => source.at(`../restored-${++restores}`);
  const expectRestorable = async (file = keys) => {
    const restored = fresh();
    await sync(host, restored, '--decrypt', file, '--require-encrypted');
    await expectSameTree(source, restored);
    return restored;
  };
  return { source, host, holders, keys, encrypt, fresh, expectRestorable };
}

const blobOf = (fileId: string) => pair.target.volume.http.fetch('GET', `/${fileId}`);

/** A gzipped chunk under a `cipher_key`, as a filer with -encryptVolumeData stores text. */
async function putSealed(tree: Tree, path: string, bytes: Buffer, cipherKey: Buffer): Promise<void> {
  const nonce = seededBytes(12, path);
  const cipher = createCipheriv('aes-256-gcm', cipherKey, nonce);
  const blob = Buffer.concat([nonce, cipher.update(gzipSync(bytes)), cipher.final(), cipher.getAuthTag()]);
  const fields = { cipherKey, isCompressed: true, size: bytes.length, eTag: '' };
  await tree.create(path, { chunks: [await tree.uploadChunk(blob, fields)] });
}

test.concurrent('the host holds nothing readable, and either key alone restores', async () => {
  const { source, host, keys, encrypt, fresh, expectRestorable } = setting();
  const large = seededBytes(2.5 * MiB, 'large');
  const planted = {
    content: large.subarray(MiB + 100, MiB + 130),
    md5: createHash('md5').update(large).digest(),
    chunkMd5: createHash('md5').update(large.subarray(0, MiB)).digest(),
    inline: 'planted in the entry itself',
    metadata: 'planted as user metadata',
    folderMetadata: 'planted on a folder',
    mime: 'application/x-planted',
    cipherKey: seededBytes(32, 'volume key'),
  };
  const headers = { 'Seaweed-Note': planted.metadata, 'content-type': planted.mime };
  await source.put('acme/large', large, { ...IN_MIB_CHUNKS, headers });
  await source.put('acme/text.txt', 'it compresses well. '.repeat(5000));
  await source.put('acme/empty', '');
  await source.create('acme/inline', { content: Buffer.from(planted.inline) });
  await source.create('acme/noted', { isDirectory: true, extended: { 'xattr-note': planted.folderMetadata } });
  await source.symlink('acme/link', 'large');
  await putSealed(source, 'acme/sealed', Buffer.from('under volume encryption. '.repeat(99)), planted.cipherKey);
  await putWithManifest(source, 'beta/listed');
  const parts = [
    [0, 'aaaaaaaa'],
    [4, 'bb'],
    [20, 'cc'],
  ] as const;
  const chunks = [];
  for (const [offset, part] of parts) chunks.push(await source.uploadChunk(Buffer.from(part), { offset }));
  await source.create('beta/sparse', { chunks, attributes: { fileSize: 30 } });

  expect((await sync(source, host, ...encrypt, '--dry-run')).summary.written).toBe(12);
  expect(await host.exists()).toBe(false);
  const first = await sync(source, host, ...encrypt, '--verbose');

  const stored = (await host.lookup('acme/large'))!;
  const { dataKey, entry } = openByHand(stored, 'user', secretOf('acme'));
  expect(openByHand(stored, 'admin', secretOf('admin')).dataKey).toEqual(dataKey);
  expect(entry).toMatchObject({ name: host.path('acme/large'), attributes: { md5: planted.md5 } });
  const keysInUse = { dataKey, chunkKey: entry.chunks[0].cipherKey, admin: secretOf('admin'), acme: secretOf('acme') };
  const hidden = { ...planted, ...keysInUse, sourceId: (await source.fileIds('acme/large'))[1] };
  expectNoSecrets(first, Object.values(keysInUse));
  await Promise.all([pair.source.flushLog(), pair.target.flushLog()]);
  expect(foundOnDisks(pair.source, planted)).toEqual(Object.keys(planted));
  expect(foundOnDisks(pair.target, { ...hidden, name: 'text.txt' })).toEqual(['name']);
  // The files of the log may be compressed, so it is also read as the filer serves it.
  const log = pair.target.at(LOG_FOLDER);
  const logFiles = (await listPaths(log)).filter((path) => !path.endsWith('/'));
  const logged = Buffer.concat(await Promise.all(logFiles.map((path) => log.get(path))));
  const inLog = Object.entries({ ...hidden, name: 'text.txt' }).filter(([, value]) => logged.includes(value));
  expect(inLog.map(([name]) => name)).toEqual(['name']);
  await expect(host.get('acme/large')).rejects.toThrow();
  expect((await host.lookup('acme/inline'))!.attributes!.atimeNs).toBe(0);

  const again = await summaryOf('repair', source, host, ...encrypt, '--data');
  expect(again).toMatchObject({ exitCode: 0, different: 0, written: 0, bytesCopied: 0 });
  const restored = await expectRestorable(keyFile({ admin: {} }));
  expect((await summaryOf('verify', host, restored, '--decrypt', keys, '--data')).exitCode).toBe(0);

  const [own, acmeKey] = [fresh(), keyFile({ acme: {} })];
  const byTenant = await summaryOf('sync', host, own, '--decrypt', acmeKey);
  expect(byTenant).toMatchObject({ exitCode: 3, plainFiles: 0 });
  expect(Object.keys(unresolvedIn(byTenant, host)).sort()).toEqual(['beta/listed', 'beta/sparse']);
  await expectSameTree(source.at('acme'), own.at('acme'));
  for (const path of ['acme/large', 'acme/inline', 'beta/sparse']) {
    const printed = await cat(host.at(path), '--decrypt', keys);
    expect([printed.code, printed.bytes.equals(await source.get(path))], path).toEqual([0, true]);
  }
  expect(await cat(host.at('beta/sparse'), '--decrypt', acmeKey)).toMatchObject({ code: 3, bytes: Buffer.alloc(0) });
  expect(await cat(host.at('acme/large'))).toMatchObject({ code: 2, stderr: expect.stringContaining('--decrypt') });
});

test.concurrent('a follower keeps chunks within a file and a tenant, and never across tenants', async () => {
  const { source, host, keys, encrypt, expectRestorable } = setting();
  await source.putAll({ 'acme/grows': 'first part', 'acme/moves': 'stays', 'acme/leaves': 'goes', 'acme/dies': 'x' });
  await source.create('acme/reborn', { content: Buffer.from('old'), attributes: { crtime: 1_600_000_000 } });
  await source.put('acme/one', 'linked');
  await link(source, 'acme/one', 'acme/two');
  await sync(source, host, ...encrypt);
  const [grows, moves, leaves] = await Promise.all(
    ['grows', 'moves', 'leaves'].map((name) => host.fileIds(`acme/${name}`)),
  );

  await using follower = follow(source, host, ...encrypt);
  await source.append('acme/grows', ', second part');
  await source.rename('acme/moves', 'acme/folder/moved');
  await source.rename('acme/leaves', 'beta/arrived');
  await source.remove('acme/dies');
  await source.remove('acme/reborn');
  await source.put('acme/reborn', 'new');
  await writeThrough(source, 'acme/two', Buffer.from('through the other name'));
  await source.put('beta/last', 'the last change');
  await follower.waitFor('the changes', async () => {
    const { exitCode, lagging } = await summaryOf('verify', source, host, ...encrypt, '--data');
    return exitCode === 0 && lagging === 0;
  });
  expect((await follower.stop()).code).toBe(0);

  expect(await host.fileIds('acme/grows')).toEqual([grows[0], expect.any(String)]);
  expect(await host.fileIds('acme/folder/moved')).toEqual(moves);
  expect(await host.fileIds('beta/arrived')).not.toEqual(leaves);
  expect((await host.stat('acme/reborn'))!.Crtime).toBe((await source.stat('acme/reborn'))!.Crtime);
  await expectLinked(host, ['acme/one', 'acme/two']);
  await expectLinked(await expectRestorable(keys), ['acme/one', 'acme/two']);

  await link(source, 'acme/one', 'beta/three');
  await source.put('acme-not/stray', 'under no tenant');
  expect(unresolvedIn(await summaryOf('sync', source, host, ...encrypt), source)).toEqual({
    'beta/three': expect.stringContaining('hard link to a file of tenant acme'),
    'acme-not/stray': expect.stringContaining('under no tenant'),
  });
  expect([await host.exists('beta/three'), await host.exists('acme-not/stray')]).toEqual([false, false]);
});

test.concurrent('what the host changes is noticed, is not given out, and is mended from the source', async () => {
  const { source, host, holders, keys, encrypt, fresh, expectRestorable } = setting();
  const flipKey = (name: string) => (entry: pb.Entry) =>
    entry.extended.set(PREFIX + name, flipped(entry.extended.get(PREFIX + name)!));
  const swap =
    (...fields: (keyof pb.FileChunk)[]) =>
    ({ chunks: [a, b] }: pb.Entry) => {
      for (const field of fields) [a[field], b[field]] = [b[field], a[field]] as never[];
    };
  const changes: Record<string, (entry: pb.Entry) => unknown> = {
    byte: async ({ chunks: [, chunk] }) => {
      const { fileId } = await host.uploadChunk(flipped(await blobOf(chunk.fileId), 14));
      Object.assign(chunk, { fileId, fid: undefined });
    },
    'swapped-blobs': swap('fileId', 'fid'),
    'swapped-chunks': swap('fileId', 'fid', 'sseMetadata'),
    'dropped-chunk': (entry) => entry.chunks.pop(),
    'chunk-key': ({ chunks }) => (chunks[0].sseMetadata = flipped(chunks[0].sseMetadata)),
    record: flipKey('record'),
    wraps: (entry) => [flipKey('dek-user')(entry), flipKey('dek-admin')(entry)],
    tenant: ({ extended }) => extended.set(`${PREFIX}tenant`, Buffer.from('beta')),
    stripped: ({ extended }) => [...extended.keys()].map((key) => key.startsWith(PREFIX) && extended.delete(key)),
  };
  const halves = (name: string) => [seededBytes(1000, name), seededBytes(1000, `${name} 2`)];
  for (const name of [...Object.keys(changes), 'moved', 'to-beta', 'one-wrap', 'mode']) {
    await source.put(`acme/${name}`, halves(name)[0]);
    await source.append(`acme/${name}`, halves(name)[1]);
  }
  await source.mkdir('beta');
  await sync(source, host, ...encrypt);
  // A tenant has a key, and so can make a whole record for any path.
  const forger = source.at('../forger');
  await forger.put('beta/forged', 'by acme');
  await sync(
    forger.at('beta'),
    host.at('beta'),
    '--encrypt',
    keyFile({ admin: { key: 'made up' }, acme: { paths: ['/'] } }),
  );
  for (const [name, change] of Object.entries(changes)) await host.update(`acme/${name}`, change);
  await host.update('acme/one-wrap', flipKey('dek-user'));
  await host.update('acme/mode', ({ attributes }) => (attributes.fileMode = 0o4777));
  await host.rename('acme/moved', 'acme/elsewhere');
  await host.rename('acme/to-beta', 'beta/from-acme');
  await host.put('acme/planted', 'by the host');

  const restored = fresh();
  const summary = await summaryOf('sync', host, restored, '--decrypt', keys);
  const refused = [
    ...Object.keys(changes).map((name) => `acme/${name}`),
    'acme/elsewhere',
    'beta/from-acme',
    'beta/forged',
  ];
  expect(summary).toMatchObject({ exitCode: 3, plainFiles: 1 });
  expect(Object.keys(unresolvedIn(summary, host)).sort()).toEqual(refused.sort());
  expect(await listPaths(restored)).toEqual(['acme/', 'acme/mode', 'acme/one-wrap', 'acme/planted', 'beta/']);
  expect((await restored.stat('acme/mode'))!.Mode).toBe((await source.stat('acme/mode'))!.Mode);
  const printed = await cat(host.at('acme/byte'), '--decrypt', keys);
  expect(printed).toMatchObject({ code: 3, bytes: halves('byte')[0] });
  const allowed = await cat(host.at('acme/elsewhere'), '--decrypt', keys, '--allow-moved');
  expect(allowed).toMatchObject({ code: 0, bytes: Buffer.concat(halves('moved')) });
  const checked = await summaryOf('decrypt', host, '--keys', keys, '--check', '--data', '--require-encrypted');
  expect(Object.keys(unresolvedIn(checked, host)).sort()).toEqual([...refused, 'acme/one-wrap', 'acme/planted'].sort());

  const strange = keyFile({ ...holders, acme: { ...holders.acme, key: 'mistyped' } });
  const withStrangeKey = await summaryOf('verify', source, host, '--encrypt', strange);
  expect(unresolvedIn(withStrangeKey, source)['acme/mode']).toContain('old-keys');
  const repaired = await weedsync(['repair', source, host, ...encrypt, '--data', '--prune', '--json']);
  expect(repaired.summary).toMatchObject({ exitCode: 0, missing: 2, extra: 4 });
  const different = repaired.lines.filter(({ kind, isDirectory }) => kind === 'different' && !isDirectory);
  expect(different.map(({ path }) => basename(path)).sort()).toEqual([...Object.keys(changes), 'one-wrap'].sort());
  await expectRestorable();
  expect((await summaryOf('decrypt', host, '--keys', keys, '--check')).exitCode).toBe(0);
});

test.concurrent('only the flag turns encryption on, and a run that forgets it writes nothing', async () => {
  const { source, host, keys, encrypt, fresh, expectRestorable } = setting();
  await source.put('beta/older', 'copied before the flag');
  await sync(source, host);
  const plainIds = await host.fileIds('beta/older');
  await source.put('beta/newer', 'copied with the flag');
  expect((await sync(source, host, ...encrypt)).stderr).toContain('repair --encrypt');
  expect(await host.text('beta/older')).toBe('copied before the flag');
  const restored = fresh();
  expect((await sync(host, restored, '--decrypt', keys)).summary.plainFiles).toBe(1);
  await expectSameTree(source, restored);
  expect(await summaryOf('sync', host, restored)).toMatchObject({
    exitCode: 2,
    error: expect.stringContaining('--decrypt'),
  });
  expect(await summaryOf('repair', source, host, ...encrypt)).toMatchObject({ exitCode: 0, different: 1 });
  expect(await host.fileIds('beta/older')).not.toEqual(plainIds);
  expect(foundOnDisks(pair.target, { checkpoint: '{"version":3,' })).toEqual(['checkpoint']);

  const unsent = seededBytes(30, 'unsent').toString('hex');
  await source.putAll({ 'acme/new': unsent, 'beta/newer': unsent });
  const before = await snapshot(host, { ignore: ['bytes'] });
  const refusal = { exitCode: 2, error: expect.stringContaining('--encrypt'), written: 0 };
  for (const command of [['sync'], ['repair'], ['sync', '--shard', '0/2']])
    expect(await summaryOf(...command, source, host), command.join(' ')).toMatchObject(refusal);
  expect((await weedsync(['checkpoint', 'reset', source, host])).code).toBe(0);
  expect(await summaryOf('sync', source, host)).toMatchObject(refusal);
  expect(await snapshot(host, { ignore: ['bytes'] })).toEqual(before);
  // A job that knows nothing of the other meets the guard of the write itself.
  await weedsync(['checkpoint', 'set', source.at('beta'), host.at('beta'), '0']);
  expect(await summaryOf('sync', source.at('beta'), host.at('beta'))).toMatchObject({ exitCode: 2, bytesCopied: 0 });
  expect(foundOnDisks(pair.target, { unsent })).toEqual([]);

  await sync(source, host, ...encrypt);
  await expectRestorable();
});

test.concurrent('shards of a job file share the work, and a missed delete is pruned', async () => {
  const { source, host, keys, encrypt, expectRestorable } = setting();
  await source.putAll({ 'acme/kept': 'a', 'acme/missed': 'b', 'beta/kept': 'c' });
  const jobs = join(dirname(keys), `jobs-${basename(keys)}`);
  const shared = `[defaults]\nsource = "${source}"\ntarget = "${host}"\nencrypt = "${basename(keys)}"\n`;
  writeFileSync(jobs, `${shared}[jobs.even]\nshard = "0/2"\n[jobs.odd]\nshard = "1/2"\n`);
  expect((await summaryOf('run', jobs)).exitCode).toBe(0);
  expect((await summaryOf('verify', jobs, '--data')).exitCode).toBe(0);

  await source.remove('acme/missed');
  await host.put('acme/own', 'not a copy');
  await weedsync(['checkpoint', 'reset', source, host]);
  const compared = await summaryOf('sync', source, host, ...encrypt);
  expect(compared).toMatchObject({ exitCode: 3, bytesCopied: 0, unresolved: [{ kind: 'deleted' }] });
  expect((await summaryOf('status', source, host)).exitCode).toBe(3);
  expect((await sync(source, host, ...encrypt, '--prune')).summary.deleted).toBe(1);
  await host.remove('acme/own');
  await expectRestorable();
});

test.concurrent('rekey moves no data, and a replica that is copied onward still opens', async () => {
  const { source, host, holders, keys, encrypt, fresh, expectRestorable } = setting();
  await source.putAll({ 'acme/a.txt': 'text '.repeat(999), 'beta/b': 'b' });
  await sync(source, host, ...encrypt);
  const ids = await host.fileIds('acme/a.txt');
  // Beta's key is lost, so only the admin's opens its files.
  const renewed = (old: Record<string, string[]>) =>
    keyFile(
      Object.fromEntries(
        Object.entries(holders).map(([name, { paths }]) => [name, { paths, key: `new ${name}`, old: old[name] }]),
      ),
    );
  const [rotating, next] = [renewed({ admin: ['admin'], acme: ['acme'] }), renewed({})];

  expect(await summaryOf('rekey', host, '--keys', next)).toMatchObject({ exitCode: 3, unresolvedCount: 2 });
  expect(await summaryOf('rekey', host, '--keys', rotating, '--dry-run')).toMatchObject({ rewrapped: 2 });
  expect(await summaryOf('rekey', host, '--keys', rotating)).toMatchObject({ exitCode: 0, rewrapped: 2 });
  expect(await summaryOf('rekey', host, '--keys', next)).toMatchObject({ exitCode: 0, rewrapped: 0, alreadyDone: 2 });
  expect(await host.fileIds('acme/a.txt')).toEqual(ids);
  expect((await cat(host.at('beta/b'), '--decrypt', keys)).code).toBe(3);
  expect(`${(await cat(host.at('beta/b'), '--decrypt', keyFile({ beta: { key: 'new beta' } }))).bytes}`).toBe('b');
  expect((await summaryOf('verify', source, host, '--encrypt', next, '--data')).exitCode).toBe(0);
  await expectRestorable(next);

  const [onward, restored] = [fresh(), fresh()];
  expect((await sync(host, onward)).stderr).toContain('copied still encrypted');
  expect((await summaryOf('verify', host, onward, '--data')).exitCode).toBe(0);
  expect((await summaryOf('sync', onward, restored, '--decrypt', next)).unresolved).toHaveLength(2);
  await sync(onward, restored, '--decrypt', next, '--allow-moved');
  await expectSameTree(source, restored);
});

test.concurrent('objects with SSE and versions come back through S3, and open in place', async () => {
  const keys = keyFile({ admin: {}, acme: { paths: ['/buckets'] } });
  const master = ['--source-security', pair.source.securityFile, '--target-security', pair.source.securityFile];
  const roundTrip = async (encryption: 'SSE-S3' | 'SSE-C') => {
    const name = encryption.toLowerCase();
    const from = await new Bucket(pair.source, name, encryption).create();
    const [held, back] = [
      new Bucket(pair.target, name, encryption),
      new Bucket(pair.source, `${name}-back`, encryption),
    ];
    const objects = await from.putEveryShape();
    await sync(from.tree, held.tree, '--encrypt', keys);
    await sync(held.tree, back.tree, '--decrypt', keys, ...master);
    await back.expectReadable(objects);
    return { from, held, objects };
  };
  const [, { from, held, objects }] = await Promise.all([roundTrip('SSE-S3'), roundTrip('SSE-C')]);

  const listed = async ({ s3, name }: Bucket) => (await s3.listObjectsV2({ Bucket: name })).Contents!;
  const sizes = async (bucket: Bucket) => (await listed(bucket)).map(({ Key, Size }) => [Key, Size]);
  expect(await sizes(held)).toEqual(await sizes(from));
  const etags = (await listed(from))
    .filter(({ ETag }) => ETag!.length > 32)
    .map(({ Key, ETag }) => [Key, ETag!.slice(1, 33)]);
  const keyMd5 = createHash('md5').update(CUSTOMER_KEY).digest();
  expect(foundOnDisks(pair.target, { ...Object.fromEntries(etags), keyMd5 })).toEqual([]);
  await expect(held.expectReadable(objects.slice(0, 1))).rejects.toMatchObject({ $metadata: { httpStatusCode: 403 } });

  await from.tree.put('plain.txt', 'no SSE on this one');
  await sync(from.tree, held.tree, '--encrypt', keys);
  const ids = await held.tree.fileIds('plain.txt');
  expect(await summaryOf('decrypt', held.tree, '--keys', keys)).toMatchObject({ exitCode: 2 });
  const { decrypted } = await summaryOf('decrypt', held.tree, '--keys', keys, '--dry-run');
  expect(await summaryOf('decrypt', held.tree, '--keys', keys, '--yes')).toMatchObject({ exitCode: 0, decrypted });
  await held.expectReadable(objects);
  expect([await held.tree.text('plain.txt'), await held.tree.fileIds('plain.txt')]).toEqual([
    'no SSE on this one',
    ids,
  ]);
  await weedsync(['checkpoint', 'reset', from.tree, held.tree]);
  expect((await sync(from.tree, held.tree)).summary).toMatchObject({ written: 0, bytesCopied: 0 });
});

// Never change the fixture: it is what a release stored.
test.concurrent('format 1 still opens, with either key', async () => {
  const fixture = JSON.parse(readFileSync(new URL('format-1.json', import.meta.url), 'utf8'));
  const host = pair.target.at(fixture.root);
  for (const [path, { entry: bytes, blobs }] of Object.entries<{ entry: string; blobs: string[] }>(fixture.stored)) {
    const entry = pb.Entry.decode(Buffer.from(bytes, 'base64'));
    for (const [index, chunk] of entry.chunks.entries()) {
      const { fileId } = await host.uploadChunk(Buffer.from(blobs[index], 'base64'));
      Object.assign(chunk, { fileId, fid: undefined });
    }
    await host.create(path, entry);
  }
  for (const [holder, text] of Object.entries<string>(fixture.keyFiles)) {
    const [keys, restored] = [join(pair.source.folder, `${holder}.toml`), pair.source.at(`/format-1/${holder}`)];
    writeFileSync(keys, text);
    await sync(host, restored, '--decrypt', keys, '--require-encrypted');
    expect(Object.fromEntries(await snapshot(restored))).toEqual(fixture.restored);
  }
});

test.concurrent('a replica with --backup-dir verifies, though its plain folders have a stamp', async () => {
  const { source, host, encrypt } = setting();
  await source.put('acme/folder/file', 'a');
  await sync(source, host, ...encrypt, '--backup-dir', host.path('../kept'));
  expect((await weedsync(['verify', source, host, '--data', ...encrypt])).code).toBe(0);
});
