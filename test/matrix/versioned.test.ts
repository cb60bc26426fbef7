// The rarer cases of versioned buckets. The common ones are in test/e2e/operate/versioned.test.ts.
import { describe, expect, test } from 'vitest';
import { Keys, WHOLE_JOB } from '../../src/checkpoint/keys.js';
import { status } from '../e2e/operate/helpers.js';
import { expectObjects, versionedBucket, WITH_S3 } from '../e2e/operate/versioned-buckets.js';
import { follow, sync, usePair, weedsync } from '../support/index.js';

const pair = usePair(WITH_S3, WITH_S3);

test.concurrent('a job whose patterns did not yet match keys compares the trees once', async () => {
  const { source, target, trees } = await versionedBucket(pair, ['a.jpg'], ['plain.jpg']);
  await sync(...trees, '--include', '*.jpg');
  await target.tree.remove('a.jpg.versions');
  const { signature } = await pair.source.filer.grpc.call('GetFilerConfiguration');
  const [name] = new Keys({ root: source.tree.root, stores: [{ signature }] }, target.tree.root).ofJob(WHOLE_JOB);
  const key = Buffer.from(name);
  const slot = JSON.parse(`${(await pair.target.filer.grpc.call('KvGet', { key })).value}`);
  slot.record.scope = { exclude: [], include: ['*.jpg'], copyIam: false };
  await pair.target.filer.grpc.call('KvPut', { key, value: Buffer.from(JSON.stringify(slot)) });

  expect(await status(...trees)).toMatchObject({ code: 3, summary: { inSync: false } });
  expect((await sync(...trees, '--include', '*.jpg')).stderr).toContain('now match versioned objects by their keys');
  await expectObjects(target, ['a.jpg', 'plain.jpg']);
  expect((await sync(...trees, '--include', '*.jpg')).summary.entriesCompared).toBe(0);
});

describe.concurrent('--max-delete counts a delete marker', () => {
  test('a follower counts them one by one', async () => {
    const { source, target, trees } = await versionedBucket(pair, ['a', 'b']);
    await sync(...trees);
    await using follower = follow(...trees, '--max-delete', 1);
    await source.delete('a');
    await expectObjects(target, ['b']);
    await source.delete('b');
    expect((await follower.exited()).code).toBe(6);
    await expectObjects(target, ['b']);
  });

  test('the comparison after a reset counts them', async () => {
    const { source, target, trees } = await versionedBucket(pair, ['a'], ['plain']);
    await sync(...trees);
    await source.delete('a');
    await source.delete('plain');
    await weedsync(['checkpoint', 'reset', ...trees]);
    expect((await weedsync(['sync', ...trees, '--max-delete', 1])).code).toBe(6);
    expect(await target.keys()).not.toEqual([]);
  });

  test('but not in a first copy, nor its removal, nor twice with versioning suspended', async () => {
    const { source, target, trees } = await versionedBucket(pair, ['a'], ['plain', 'suspended']);
    const { VersionId } = await source.delete('a');
    await source.delete('plain');
    await sync(...trees, '--max-delete', 0);
    await expectObjects(target, ['suspended']);

    await source.delete('a', { VersionId });
    await sync(...trees, '--max-delete', 0);
    await expectObjects(target, ['a', 'suspended']);

    await source.setVersioning('Suspended');
    await source.delete('suspended');
    await sync(...trees, '--max-delete', 1);
    await expectObjects(target, ['a']);
  });
});

test.concurrent('with --ttl, a version that is past it is not missing', async () => {
  const { source, target, trees } = await versionedBucket(pair, ['old', 'new']);
  const path = `old.versions/${(await source.tree.names('old.versions'))[0]}`;
  const entry = await source.tree.lookup(path);
  await source.tree.remove(path);
  const attributes = { ...entry.attributes, crtime: entry.attributes.crtime - 2 * 86_400 };
  await source.tree.create(path, { ...entry, attributes, chunks: [await source.tree.uploadChunk(Buffer.from('old'))] });

  await sync(...trees, '--ttl', '1d');
  expect(await target.text('new')).toBe('new');
  // A gateway that finds no version removes the folder.
  await expect(target.text('old')).rejects.toThrow('does not exist');
  const { code, stdout } = await weedsync(['verify', ...trees, '--ttl', '1d']);
  expect(code, stdout).toBe(0);
});

test.concurrent('listings name the object, and call a marker a delete', async () => {
  const { source, trees } = await versionedBucket(pair, ['a.jpg']);
  const { position } = (await sync(...trees)).summary;
  const { VersionId: version } = await source.put('b.jpg', 'abc');
  const { VersionId: marker } = await source.delete('a.jpg');
  const [a, b] = [source.tree.path('a.jpg'), source.tree.path('b.jpg')];

  for (const command of [
    ['sync', ...trees, '--dry-run'],
    ['tail', source.tree, '--since', position],
  ]) {
    const { stdout } = await weedsync(command);
    expect(stdout).toContain(` delete ${a} (delete marker ${marker})\n`);
    expect(stdout).toContain(` create ${b} (version ${version}, 3 B)\n`);
  }
  expect((await weedsync(['verify', ...trees])).stdout).toContain(`missing   /a.jpg (delete marker ${marker})\n`);
  expect((await weedsync(['tail', source.tree.at('a.jpg')])).stderr).toContain(`give ${a}.versions`);
  const { lines, summary } = await sync(...trees, '--verbose');
  expect(summary.deleted).toBe(1);
  expect(lines.filter((line) => line.isDeleteMarker)).toMatchObject([
    { action: 'create', path: `${a}.versions/v_${marker}`, objectPath: a, versionId: marker },
  ]);
});
