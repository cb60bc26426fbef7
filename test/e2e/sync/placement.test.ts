import { beforeAll, describe, expect, test } from 'vitest';
import { expectSameTree, seededBytes, usePair } from '../../support/index.js';
import { ROUTES } from './replay.js';

const pair = usePair();

beforeAll(async () => {
  await Promise.all([1, 2].map(() => pair.target.addVolumeServer('-disk=tape')));
});

/** What each volume server that holds the file's chunk says about its volume. */
async function volumesOf(target, path) {
  const volumeId = Number((await target.fileIds(path))[0].split(',')[0]);
  const statuses = await Promise.all(pair.target.volumes.map(({ http }) => http.fetch('GET', '/status')));
  return statuses.flatMap((status) => JSON.parse(status).Volumes ?? []).filter(({ Id }) => Id === volumeId);
}

describe.concurrent.for(ROUTES)('through $route', ({ copy }) => {
  test('--collection, --replication and --disk decide where the data goes', async () => {
    const { source, target } = pair.folders();
    await source.put('file', seededBytes(5000));

    await copy(source, target, '--collection', 'archive', '--replication', '001', '--disk', 'tape');

    const placed = { Collection: 'archive', DiskType: 'tape' };
    expect(await volumesOf(target, 'file')).toMatchObject([placed, placed]);
    await expectSameTree(source, target);
  });

  test('--ttl lets the entry and its data expire together', async () => {
    const { source, target } = pair.folders();
    await source.put('file', seededBytes(5000));

    await copy(source, target, '--ttl', '3d');

    expect((await target.stat('file')).TtlSec).toBe(3 * 86_400);
    expect(await volumesOf(target, 'file')).toMatchObject([{ Ttl: { Count: 3, Unit: 3 } }]);
    await expectSameTree(source, target, { ignore: ['ttl'] });
  });

  test("with no flag, the target's defaults hold and not the source's collection", async () => {
    const { source, target } = pair.folders();
    await source.put('file', seededBytes(5000), { query: { collection: 'on-the-source' } });

    await copy(source, target);

    expect(await volumesOf(target, 'file')).toMatchObject([{ Collection: '', DiskType: '' }]);
  });
});
