// Files whose data the source has lost, and files that the target will not take.
import { describe, expect, test } from 'vitest';
import { expectSameTree, pb, seededBytes, usePair, weedsync } from '../../support/index.js';
import { replay, startJob } from '../sync/replay.js';
import { liveFollower, savedPosition, status, syncEnding, volumeOf } from './helpers.js';

const pair = usePair({}, { volumeArgs: ['-fileSizeLimitMB=1'] });

const named = ({ summary }) => summary.unresolved.map(({ kind, path }) => `${kind} ${path}`).sort();

/** Writes an entry whose chunk the volume server does not have. Gives the way to put it there, which logs nothing. */
async function putLostFile(source, path) {
  const body = seededBytes(3000, source.path(path));
  const { fileId } = await source.filer.grpc.call('AssignVolume', { count: 1 });
  const modifiedTsNs = await source.filer.grpc.nowNs();
  await source.create(path, { chunks: [pb.FileChunk.create({ fileId, size: body.length, modifiedTsNs })] });
  const headers = { 'content-type': 'application/octet-stream' };
  return () => pair.source.volume.http.fetch('PUT', `/${fileId}`, { body, headers });
}

// `weed shell` holds a lock, which a second one would wait seconds for.
let lastShell = Promise.resolve('');
const shell = (cluster, ...commands) => (lastShell = lastShell.then(() => cluster.shell(...commands)));

describe.concurrent('a file whose data the source has lost', () => {
  test('holds up nothing, and is named in every run until its chunk is back', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const restore = await putLostFile(source, 'lost');
    await source.put('later', 'b');
    const writtenAtNs = await source.filer.grpc.nowNs();
    const expected = [`lost ${source.path('lost')}`];

    expect(named(await syncEnding(3, source, target))).toEqual(expected);
    expect(await target.names()).toEqual(['later', 'start']);
    expect(await savedPosition(source, target)).toBeGreaterThanOrEqual(writtenAtNs);
    const [again, state] = [await syncEnding(3, source, target), await status(source, target)];
    expect([named(again), again.summary.events, named(state), state.code]).toEqual([expected, 0, expected, 3]);

    await restore();
    expect(await replay(source, target)).toMatchObject({ events: 0, unresolved: [] });
    await expectSameTree(source, target);
    expect((await status(source, target)).code).toBe(0);
  });

  test('is named by a first copy, follows a rename, and is forgotten when overwritten or removed', async () => {
    const { source, target } = pair.folders();
    const paths = ['folder/moved', 'overwritten', 'removed', 'removed-folder/file'];
    for (const path of paths) await putLostFile(source, path);
    expect(named(await syncEnding(3, source, target))).toEqual(paths.map((path) => `lost ${source.path(path)}`).sort());

    await source.rename('folder', 'renamed');
    await source.put('overwritten', 'b');
    await source.remove('removed');
    await source.remove('removed-folder');
    expect(named(await syncEnding(3, source, target))).toEqual([`lost ${source.path('renamed/moved')}`]);

    await source.remove('renamed/moved');
    await replay(source, target);
    await expectSameTree(source, target);
  });

  test("keeps the target's older version, also through a rename", async () => {
    const { source, target } = await startJob(pair.folders(), { file: 'the last good version' });
    await putLostFile(source, 'file');
    await syncEnding(3, source, target);
    expect(await target.text('file')).toBe('the last good version');

    await source.rename('file', 'moved');

    expect(named(await syncEnding(3, source, target))).toEqual([`lost ${source.path('moved')}`]);
    expect(await target.text('moved')).toBe('the last good version');
  });

  test('is tried again by a follower, with no new event', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    await using follower = await liveFollower(source, target);
    const restore = await putLostFile(source, 'lost');
    await follower.waitForOutput(source.path('lost'));

    await restore();

    await follower.waitForSameTree(source, target, { intervalMs: 1000, timeoutMs: 90_000 });
    expect(await follower.stop()).toMatchObject({ code: 0, summary: { unresolved: [] } });
  });

  test('with its whole volume is named if it is live, and passed over if it is not', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const query = { collection: 'doomed' };
    for (const path of ['live', 'obsolete']) await source.put(path, seededBytes(2000, path), { query });
    const fileIds = [...(await source.fileIds('live')), ...(await source.fileIds('obsolete'))];
    const onVolumes = (command) =>
      [...new Set(fileIds.map(volumeOf))].map((id) => `${command} -node=${pair.source.volume.address} -volumeId=${id}`);
    await source.remove('obsolete');
    await source.put('later', 'b');
    await shell(pair.source, ...onVolumes('volume.unmount'));

    expect(named(await syncEnding(3, source, target, '--retry-for', '2s'))).toEqual([`lost ${source.path('live')}`]);
    expect(await target.names()).toEqual(['later', 'start']);

    await shell(pair.source, ...onVolumes('volume.mount'));
    await replay(source, target);
    await expectSameTree(source, target);
  });
});

describe.concurrent('a file that the target refuses', () => {
  test('under a read-only rule holds up nothing, and arrives when the rule is gone', async () => {
    const { source, target } = await startJob(pair.folders(), { 'closed/removed': 'a' });
    const rule = `fs.configure -locationPrefix=${target.path('closed/')} -apply`;
    await shell(pair.target, `${rule} -readOnly`);
    await source.put('closed/data', 'b');
    await source.create('closed/empty');
    await source.put('open', 'c');
    const expected = ['closed/data', 'closed/empty'].map((path) => `refused ${source.path(path)}`);

    expect(named(await syncEnding(3, source, target))).toEqual(expected);
    expect(await target.text('open')).toBe('c');
    expect(named(await syncEnding(3, source, target))).toEqual(expected);

    await shell(pair.target, `${rule} -delete`);
    await replay(source, target);
    await expectSameTree(source, target);
  });

  test("for a chunk above its volume server's limit is named, by `repair` too", async () => {
    const { source, target } = pair.folders();
    await source.putAll({ large: seededBytes(1_500_000), small: 'a' });
    const expected = [`refused ${source.path('large')}`];

    expect(named(await syncEnding(3, source, target))).toEqual(expected);

    const repaired = await weedsync(['repair', source, target, '--json']);
    expect([repaired.code, named(repaired)]).toEqual([3, expected]);
    expect(await target.names()).toEqual(['small']);
  });
});
