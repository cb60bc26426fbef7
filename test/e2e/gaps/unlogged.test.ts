// Changes that no event in the job's scope describes.
import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, seededBytes, sync, usePair } from '../../support/index.js';
import { link, writeThrough } from '../entries/links.js';
import { syncEnding } from '../faults/helpers.js';
import { replay, startJob } from '../sync/replay.js';

const pair = usePair({ store: 'leveldb3' });

describe.concurrent('the copy gets', () => {
  test.for(['../outside', 'name.tmp'])('a write to a hard link through %s', async (other) => {
    const { source, target } = pair.folders();
    const [scope, skip] = [['--exclude', '*.tmp'], (path) => path.endsWith('.tmp')];
    await source.put('file', seededBytes(100, other));
    await link(source, 'file', other);
    await sync(source, target, ...scope);

    await writeThrough(source, other, seededBytes(200));
    expect((await replay(source, target, ...scope)).bytesCopied).toBe(200);
    await expectSameTree(source, target, { skip });

    await using follower = follow(source, target, ...scope);
    await writeThrough(source, other, seededBytes(300));
    await follower.waitForSameTree(source, target, { skip });
  });

  test('the attributes of the parents that a rename makes', async () => {
    const { source, target } = await startJob(pair.folders(), { kept: 'a' });
    await source.create('file', { attributes: { uid: 1000, fileMode: 0o600 } });
    await source.filer.grpc.rename(source.path('file'), source.path('made/by/rename'));
    await source.update('made/by/rename', ({ attributes }) => Object.assign(attributes, { uid: 7, fileMode: 0o666 }));

    await replay(source, target);

    await expectSameTree(source, target);
  });
});

test('a dropped bucket counts as the removal of a root inside it', async () => {
  const bucket = pair.source.at('/buckets/app');
  const { source, target } = await startJob({ source: bucket.at('data'), target: pair.folders().target }, { old: 'a' });
  await bucket.remove();
  await source.put('new', 'b');

  await syncEnding(6, source, target);
  expect(await target.names()).toEqual(['old']);

  await sync(source, target, '--allow-root-removal');
  await expectSameTree(source, target);
});
