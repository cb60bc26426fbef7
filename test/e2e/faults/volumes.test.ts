// Volumes that are read-only, full or yet to be made, and replicas that fail.
import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, seededBytes, sync, useClusters, Weedsync } from '../../support/index.js';
import { onDownload, onUpload, putChunks, volumeOf } from './helpers.js';

const [replicated, plain] = useClusters(
  // By default a server fetches from another what it does not have, which would hide a stale location.
  { faultProxy: true, volumeServers: 2, volumeArgs: ['-readMode=local'] },
  { faultProxy: true, masterArgs: ['-volumeSizeLimitMB=2'] },
);
const folders = (name) => ({ source: replicated.at(`/${name}`), target: plain.at(`/${name}`) });

describe.concurrent('the target', () => {
  test('makes a volume read-only after assigning it, and the chunk goes to another', async () => {
    const { source, target } = folders('read-only');
    const [piece] = await putChunks(source, 'file', [5000]);
    const statuses = [];
    const { seen } = onUpload(plain, piece, async ({ fileId }, forward, count) => {
      if (count === 1) {
        await plain.shell(`volume.mark -readonly -node=${plain.volume.address} -volumeId=${volumeOf(fileId)}`);
      }
      const answer = await forward();
      statuses.push(answer.status);
      return answer;
    });

    await sync(source, target, '--collection', 'read-only');

    await expectSameTree(source, target);
    expect([statuses[0], statuses.at(-1)]).toEqual([500, 201]);
    expect(volumeOf((await target.fileIds('file'))[0])).not.toBe(volumeOf(seen[0].fileId));
  });

  test('fills its volumes and grows more in the middle of a copy', async () => {
    const { source, target } = folders('full');
    for (let file = 0; file < 30; file++) await source.put(`${file}`, seededBytes(1_000_000, file));

    await sync(source, target, '--collection', 'full');

    await expectSameTree(source, target);
  });

  test('has no room at all, and a run waits until a volume server is added', async () => {
    const { source, target } = folders('no-room');
    await source.put('file', seededBytes(5000));
    await using run = new Weedsync(['sync', source, target, '--json', '--disk', 'ssd']);
    await run.waitForOutput(source.path('file'));

    await plain.addVolumeServer('-disk=ssd');

    expect(await run.exited()).toMatchObject({ code: 0, summary: { unresolved: [] } });
    await expectSameTree(source, target);
  });
});

describe.concurrent('the source', () => {
  test('has one bad replica of each file, and the other is read', async () => {
    const { source, target } = folders('replicas');
    const answers = [{ status: 404, body: 'not found' }, { status: 500 }, { status: 200 }, 'reset'];
    for (const [index, answer] of answers.entries()) {
      await source.put(`${index}`, seededBytes(3000, index), { query: { replication: '001' } });
      const [fileId] = await source.fileIds(`${index}`);
      let badHost;
      onDownload(replicated, { fileId }, ({ headers }) =>
        (badHost ??= headers.host) === headers.host ? answer : undefined,
      );
    }

    await sync(source, target, '--retry-for', '5s');

    await expectSameTree(source, target);
  });

  test('has a volume on another server than before, and a follower finds it there', async () => {
    const { source, target } = folders('moved');
    await source.put('first', seededBytes(3000), { query: { collection: 'moved', replication: '001' } });
    const [fileId] = await source.fileIds('first');
    const [before, after] = replicated.volumes;
    const on = ({ address }) => `-node=${address} -volumeId=${volumeOf(fileId)}`;
    await replicated.shell(`volume.unmount ${on(after)}`);
    await using follower = follow(source, target);
    await follower.waitFor('the first file', () => target.exists('first'));

    await replicated.shell(`volume.mount ${on(after)}`, `volume.unmount ${on(before)}`);
    await source.create('second', { chunks: (await source.lookup('first')).chunks });

    await follower.waitForSameTree(source, target);
    expect((await follower.stop()).summary.unresolved).toEqual([]);
    expect(after.faults.requests.map((request) => request.fileId)).toContain(fileId);
  });
});
