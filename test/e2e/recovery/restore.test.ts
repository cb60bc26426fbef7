import { expect, test } from 'vitest';
import {
  differences,
  expectSameTree,
  follow,
  listPaths,
  OLDEST_VERSION,
  seededBytes,
  snapshot,
  sync,
  useClusters,
  usePair,
  waitFor,
  weedsync,
} from '../../support/index.js';
import { cat, foundOnDisks, keyFile, summaryOf } from '../encryption/helpers.js';
import { Bucket } from '../entries/bucket.js';
import { expectLinked, link, writeThrough } from '../entries/links.js';
import { isStored, ONE_VOLUME_AT_A_TIME, volumeOf, waitForFreeing } from '../entries/volumes.js';
import { securityFile } from '../security/helpers.js';
import { expectNoSharedChunks, filesIn, KeepingJob } from './helpers.js';

const MiB = 2 ** 20;
const WITH_S3 = { s3: true, env: { ...ONE_VOLUME_AT_A_TIME, WEED_S3_SSE_KEK: 'ab'.repeat(32) } };
const pair = usePair(WITH_S3, WITH_S3);
const [oldTarget] = useClusters({ version: OLDEST_VERSION, env: ONE_VOLUME_AT_A_TIME });

async function newJob(files, { source, target } = pair.folders()) {
  await source.putAll(files);
  const job = new KeepingJob(source, target);
  await job.run();
  return { job, source, target };
}

const keptBytes = async ({ kept }: KeepingJob) =>
  (await filesIn(kept)).flatMap(({ chunks = [] }) => chunks).reduce((sum, { size }) => sum + size, 0);

test.concurrent.for(['current', 'old'])('every kind of change is undone, on a target that is %s', async (age) => {
  const folders = age === 'old' ? { source: pair.folders().source, target: oldTarget.at('/case/to') } : undefined;
  const long = 'é'.repeat(125);
  const files = { gone: '1', onto: '2', moved: '3', mode: '4', 'dir/sub/x': '5', swap: '6', [long]: '7', empty: '' };
  const { job, source, target } = await newJob({ ...files, 'gone@start/y': '8', promoted: '9' }, folders);
  await source.put('large', seededBytes(3 * MiB), { query: { maxMB: 1 } });
  await source.put('ttl', 'expires', { query: { ttl: '5d' } });
  await source.put('one', 'linked');
  await link(source, 'one', 'two');
  await job.run();

  await source.append('large', 'a little more');
  await source.rename('moved', 'onto');
  await source.rename('dir', 'other');
  await source.update('mode', ({ attributes }) => (attributes.fileMode = 0o600));
  await source.update('gone@start', ({ attributes }) => (attributes.uid = 7));
  await writeThrough(source, 'one', Buffer.from('through one'));
  await link(source, 'one', 'three');
  for (const path of ['gone', 'swap', 'ttl', long, 'empty', 'gone@start/y']) await source.remove(path);
  await source.putAll({ 'swap/inner': '10', 'promoted/inner': '11', 'new/deep/file': '12' });
  await job.run();
  await source.append('large', 'and more');
  await source.rename('large', 'other/large');
  await source.rename('two', 'other/two');
  await source.remove('one');
  await job.run();
  expect(await keptBytes(job)).toBeLessThan(1000);

  await source.remove('other');
  await source.remove('three');
  await source.put('gone', 'back');
  await job.run();
  expect(await keptBytes(job)).toBeLessThan(3 * MiB + 1000);
  await waitForFreeing(age === 'old' ? oldTarget : pair.target);
  await expectNoSharedChunks(target, job.kept);
  expect(
    await job.kept.text(
      `files${target.root}/${(await job.kept.names(`files${target.root}`)).find((name) => /^gone@\d/.test(name))}`,
    ),
  ).toBe('1');
  expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
  for (const index of [0, 1, 3, 4]) await job.expectRestored(index);
  await expectLinked(await job.expectRestored(2), ['one', 'two', 'three']);
});

test.concurrent('a restore to the source puts back what is missing, and overwrites only if told to', async () => {
  const { job, source, target } = await newJob({
    'd/lost': '1',
    'd/changed': '2',
    same: '3',
    'was/folder': '4',
    'd/a': '5',
  });
  await link(source, 'd/a', 'd/b');
  const { position } = await job.run();
  await source.remove('d/lost');
  await source.remove('was');
  await source.putAll({ 'd/changed': 'ransom', later: '6', was: 'a file' });
  await job.run();

  const dry = await job.restore(source, position, '--dry-run');
  expect([dry.code, dry.summary.written, await source.exists('d/lost')]).toEqual([3, 1, false]);
  const part = await job.restoreFrom(target.at('d'), source.at('d'), position, '--exclude', 'changed');
  expect([part.code, part.summary.written, await source.text('d/lost')]).toEqual([0, 1, '1']);
  const careful = await job.restore(source, position);
  const named = careful.lines.filter(({ type }) => type === 'difference').map(({ path }) => path);
  expect([careful.code, named.sort(), await source.text('was')]).toEqual([3, ['/d/changed', '/was'], 'a file']);

  expect((await job.restore(source, position, '--overwrite')).code).toBe(0);
  expect(differences(job.states[1].tree, await snapshot(source))).toEqual(['extra: later']);
  expect((await job.restore(source, position)).summary).toMatchObject({ ok: true, written: 0, bytesCopied: 0 });
  // The job carries the restored files on, as it would a client's.
  await job.run();
  expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
  await job.expectRestored(2);

  const file = job.newFolder();
  expect((await job.restoreFrom(target.at('d/changed'), file, job.states[2].position)).code).toBe(0);
  expect(await file.text('')).toBe('ransom');
});

test.concurrent('a name of a link that has changed since comes back as a file of its own', async () => {
  const { job, source } = await newJob({ a: 'old' });
  await link(source, 'a', 'b');
  const { position } = await job.run();
  await source.remove('b');
  await writeThrough(source, 'a', Buffer.from('new'));
  await job.run();
  expect((await job.restore(source, position)).code).toBe(3);
  expect([await source.text('a'), await source.text('b')]).toEqual(['new', 'old']);
});

test.concurrent('versions shows when the damage began, and that moment can be restored', async () => {
  const { job, source, target } = await newJob({ a: '1', b: '2', 'd/c': '3', d2: '4' });
  await source.putAll({ a: 'ransom', b: 'ransom' });
  await source.remove('d');
  await job.run();

  const { lines, summary } = await weedsync(['versions', target, ...job.flags, '--json']);
  const total = (key) => lines.reduce((sum, line) => sum + (line[key] ?? 0), 0);
  expect([total('overwritten'), total('deleted')]).toEqual([2, 1]);
  expect(BigInt(summary.restorableFrom)).toBeLessThanOrEqual(BigInt(job.states[0].position));
  for (const position of [summary.restorableFrom, lines[0].before]) {
    job.states[0].position = position;
    await job.expectRestored(0);
  }
  const ofFile = await weedsync(['versions', target.at('a'), ...job.flags, '--json']);
  expect(ofFile.lines.slice(0, -1)).toMatchObject([
    { size: 1, fate: 'overwritten' },
    { size: 6, until: null, since: ofFile.lines[0].until },
  ]);
  expect((await weedsync(['versions', target, ...job.flags])).stdout).toMatch(/Deleted +Overwritten.*\n.*Z +\d +\d/);
});

test.concurrent('a time that cannot be restored whole is refused, with the range that can', async () => {
  const { job, source, target } = await newJob({ a: '1', b: '1' });
  const dest = job.newFolder();
  const expectRefused = async (at, message) => {
    const { code, summary } = await job.restore(dest, at);
    expect([code, summary.error]).toEqual([2, expect.stringMatching(message)]);
    expect(await dest.exists()).toBe(false);
  };
  await expectRefused('1h', /the range that can is from 20.* to 20/);
  await expectRefused('2200-01-01', /in the future/);
  await source.put('a', '2');
  await job.run();
  await source.put('b', '2');
  const unkept = await sync(source, target);
  expect(unkept.stderr).toContain('ends the range');
  await expectRefused(job.states[1].position, /ran without this --backup-dir/);
  await job.run();
  await expectRefused(unkept.summary.position, /ran without this --backup-dir/);
  await source.put('b', '3');
  await job.run();
  await job.expectRestored(2);

  const partial = job.newFolder();
  expect((await job.restore(partial, job.states[0].position, '--best-effort')).code).toBe(3);
  expect(await listPaths(partial)).toEqual(['a', 'b']);
  await job.kept.remove();
  await expectRefused(job.states[2].position, /someone has removed/);
  await job.run();
  await expectRefused(job.states[2].position, /no older versions/);
});

test.concurrent('old versions expire, with their data, and the range moves with them', async () => {
  const { job, source, target } = await newJob({ 'd/a': 'first', 'd/b': 'first' });
  await source.put('d/a', 'second');
  await source.remove('d/b');
  await job.run();
  const ids = (await filesIn(job.kept)).flatMap(({ chunks = [] }) => chunks.map((chunk) => chunk.file_id));
  expect(ids).toHaveLength(2);

  await job.run('--backup-for', '1ms');
  expect((await filesIn(job.kept)).map(({ path }) => path)).toEqual([expect.stringMatching(/^weedsync-.*json$/)]);
  for (const id of ids) await waitFor('the data to be freed', async () => !(await isStored(pair.target, id)));
  expect((await job.restore(job.newFolder(), job.states[0].position)).code).toBe(2);
  await job.expectRestored(1);

  const [manifest] = await filesIn(job.kept);
  await job.kept.update(manifest.path, (entry) => (entry.content = Buffer.from('{"version":2}')));
  const { code, stderr } = await weedsync(['sync', source, target, ...job.flags]);
  expect([code, stderr]).toEqual([2, expect.stringContaining('upgrade weedsync')]);
});

test.concurrent('a repair, a reset, a replay and new shards all keep the past as it was', async () => {
  const { job, source, target } = await newJob({ a: '1', b: '1', c: '1' });
  await source.put('a', '2');
  await source.rename('b', 'moved');
  await job.run();
  const before = await filesIn(job.kept);
  await weedsync(['checkpoint', 'set', source, target, job.states[0].position]);
  await job.run();
  expect(await filesIn(job.kept)).toHaveLength(before.length);

  await source.remove('c');
  await source.put('a', '3');
  expect((await weedsync(['repair', source, target, '--prune'])).stderr).toContain('keeping old versions');
  await weedsync(['checkpoint', 'reset', source, target]);
  await job.run();
  await source.put('a', '4');
  await source.remove('moved');
  await sync(source, target, ...job.flags, '--shard', '0/2');
  expect((await job.restore(job.newFolder(), 'now')).summary.error).toContain('not all 2 shards');
  await job.run('--shard', '1/2');
  await job.expectAllRestored();
});

test.concurrent('a reader never misses a file while a follower overwrites and keeps it', async () => {
  const { job, source, target } = await newJob({ file: 'version 0' });
  await using follower = follow(source, target, ...job.flags);
  for (let version = 1; version <= 10; version++) {
    await source.put('file', `version ${version}`);
    const hasArrived = async () => (await target.stat('file'))?.Md5 === (await source.stat('file')).Md5;
    let misses = 0;
    const look = async () => ((misses += Number(!(await target.exists('file')))), hasArrived());
    await follower.waitFor('the new version', look, { intervalMs: 0 });
    expect(misses).toBe(0);
  }
  const { lines } = await weedsync(['versions', target.at('file'), ...job.flags, '--json']);
  expect(lines.filter(({ fate }) => fate === 'overwritten')).toHaveLength(10);
});

test.concurrent('a deleted bucket is restored, and the gateway serves its objects and versions', async ({ expect }) => {
  const [source, target] = [new Bucket(pair.source, 'photos'), new Bucket(pair.target, 'photos')];
  await source.call('createBucket');
  await source.put('plain/deep/key', seededBytes(5000));
  await source.put('secret', seededBytes(7000), { ServerSideEncryption: 'AES256' });
  await (await source.startUpload('parts', [seededBytes(5 * MiB), seededBytes(10)])).complete();
  await source.setVersioning('Enabled');
  const { VersionId } = await source.put('versioned', 'one');
  await source.put('versioned', 'two');
  const job = new KeepingJob(pair.source.at('/buckets'), pair.target.at('/buckets'), pair.target.at('/kept'));
  const { position } = await job.run();
  await source.put('versioned', 'three');
  await source.put('later', 'left out');
  await job.run();
  await source.tree.remove();
  await job.run();
  expect(await target.tree.exists()).toBe(false);

  const kept = (await filesIn(job.kept)).find(({ chunks }) => chunks);
  expect((await volumeOf(pair.target, job.kept, kept.path)).Collection).toBe('');
  // The copy's master key changes, and the old one is dropped.
  const [oldKey, newKey] = ['ab', 'cd'].map((byte) => securityFile({ 's3.sse.kek': byte.repeat(32) }));
  const rekeyed = await summaryOf('rekey', job.target, '--old-security', oldKey, '--new-security', newKey);
  expect(rekeyed).toMatchObject({ exitCode: 0, rewrapped: 1 });
  const keyFlags = ['--source-security', newKey, '--target-security', oldKey];
  expect((await job.restoreFrom(target.tree, source.tree, position, ...keyFlags)).code).toBe(0);
  await expect
    .poll(() => source.keys(), { timeout: 20_000 })
    .toEqual(['parts', 'plain/deep/key', 'secret', 'versioned']);
  expect(await source.get('secret')).toEqual(seededBytes(7000));
  expect((await source.get('parts')).equals(Buffer.concat([seededBytes(5 * MiB), seededBytes(10)]))).toBe(true);
  expect([await source.text('versioned'), await source.text('versioned', { VersionId })]).toEqual(['two', 'one']);
  await job.run();
  await expectSameTree(source.tree, target.tree, { ignore: ['extended'] });
});

test.concurrent('what is kept of an encrypted replica is encrypted, and outlives a change of keys', async () => {
  const { source, target } = pair.folders();
  const keys = keyFile({ admin: {}, acme: { paths: ['/'] } });
  const job = new KeepingJob(source, target);
  const planted = { overwritten: 'planted, then overwritten', deleted: 'planted, then deleted', note: 'planted note' };
  await source.putAll({
    overwritten: planted.overwritten,
    deleted: planted.deleted,
    moved: '1',
    grows: '2',
    'd/one': '3',
  });
  await source.create('noted', { isDirectory: true, extended: { 'xattr-note': planted.note } });
  await link(source, 'd/one', 'd/two');
  const { position } = await job.run('--encrypt', keys);
  await source.putAll({ overwritten: 'ransom', later: '4' });
  await source.append('grows', 'more');
  await source.rename('moved', 'd/moved');
  await writeThrough(source, 'd/one', Buffer.from('through one'));
  for (const path of ['deleted', 'noted']) await source.remove(path);
  await job.run('--encrypt', keys);

  expect(foundOnDisks(pair.target, planted)).toEqual([]);
  const forgotten = await job.restore(source, position);
  expect([forgotten.code, forgotten.summary.error]).toEqual([2, expect.stringContaining('give --decrypt')]);
  const [{ storedAt }] = (await weedsync(['versions', target.at('deleted'), ...job.flags, '--json'])).lines;
  const read = await cat(pair.target.at(storedAt), '--decrypt', keys, '--allow-moved');
  expect(String(read.bytes)).toBe(planted.deleted);

  const renewed = { admin: { key: 'admin 2' }, acme: { paths: ['/'], key: 'acme 2' } };
  const both = keyFile({ admin: { ...renewed.admin, old: ['admin'] }, acme: { ...renewed.acme, old: ['acme'] } });
  expect(await summaryOf('rekey', target, '--keys', both)).toMatchObject({ exitCode: 0 });
  const decrypt = ['--decrypt', keyFile(renewed)];
  await job.expectAllRestored(...decrypt, '--require-encrypted');
  await source.remove('d/two');
  expect((await job.restoreFrom(target.at('d'), source.at('d'), job.states[1].position, ...decrypt)).code).toBe(0);
  await expectLinked(source, ['d/one', 'd/two']);

  expect(await summaryOf('decrypt', job.kept, '--keys', both, '--yes')).toMatchObject({ exitCode: 3, decrypted: 0 });
  expect(await summaryOf('decrypt', target, '--keys', both, '--yes')).toMatchObject({ exitCode: 0 });
  await job.expectRestored(0, ...decrypt);
});

test.concurrent('a job file keeps versions too', async () => {
  const { job, source, target } = await newJob({ a: 'old' });
  await source.put('a', 'new');
  const keys = { source, target, 'backup-dir': job.kept.root, 'backup-for': '7d' };
  const file = securityFile(
    ['[jobs.a]', ...Object.entries(keys).map(([key, value]) => `${key} = "${value}"`)].join('\n'),
  );
  expect((await weedsync(['run', file])).code).toBe(0);
  expect(await target.text('a')).toBe('new');
  await job.expectRestored(0);
});

test.concurrent('a folder that would not be safe is refused before anything is written', async () => {
  const { source, target } = pair.folders();
  await source.put('file', '1');
  await target.put('../a-file', '1');
  const cases = [
    [target, target.path('kept'), 'overlaps the target path'],
    [target, 'west:8888/kept', 'write its path alone'],
    [target, target.path('../a-file'), 'is a file'],
    [pair.target.at('/buckets/one/data'), '/buckets/one/kept', "lost with the target's bucket"],
  ];
  for (const [to, folder, message] of cases) {
    const { code, stderr } = await weedsync(['sync', source, to, '--backup-dir', folder]);
    expect([code, stderr, await to.exists()]).toEqual([2, expect.stringContaining(message), false]);
  }
});
