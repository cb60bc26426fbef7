import { describe, expect, test } from 'vitest';
import { expectSameTree, listPaths, snapshot, sync, usePair } from '../../support/index.js';
import { startJob } from '../sync/replay.js';
import { liveFollower, syncEnding } from './helpers.js';

const pair = usePair();
// More than a job applies at once. A filer logs each of them before it logs the root.
const FILES = Object.fromEntries(Array.from({ length: 40 }, (_, index) => [`folder-${index % 3}/${index}`, 'a']));

async function syncedFolders() {
  const { source, target } = pair.folders();
  const folders = await startJob({ source: source.at('root'), target }, FILES);
  return { ...folders, parent: source };
}

const ACCIDENTS = [
  { accident: 'removed', happen: (parent) => parent.remove('root') },
  { accident: 'renamed', happen: (parent) => parent.rename('root', 'elsewhere') },
  { accident: 'moved with its parent', happen: (parent) => parent.at('..').rename('from', 'elsewhere') },
];

describe.concurrent.for(ACCIDENTS)('a source root that is $accident', ({ happen }) => {
  test('stops each run with exit 6 and keeps the target, until --allow-root-removal', async () => {
    const { source, target, parent } = await syncedFolders();
    const before = await snapshot(target);
    await happen(parent);

    for (let run = 0; run < 2; run++) {
      const { summary } = await syncEnding(6, source, target);
      expect(summary.error).toContain(source.root);
      expect(summary.error).toContain('--allow-root-removal');
    }
    expect(await snapshot(target)).toEqual(before);

    await sync(source, target, '--allow-root-removal');
    expect(await listPaths(target)).toEqual([]);
  });

  test('stops a follower with exit 6, and keeps the target', async () => {
    const { source, target, parent } = await syncedFolders();
    await using follower = await liveFollower(source, target);
    const before = await snapshot(target);

    await happen(parent);

    expect(await follower.exited()).toMatchObject({ code: 6, summary: { deleted: 0 } });
    expect(await snapshot(target)).toEqual(before);
  });
});

describe.concurrent('a source root that is there again', () => {
  test('lets the job go on if it was renamed back, and no data travels', async () => {
    const { source, target, parent } = await syncedFolders();
    await parent.rename('root', 'elsewhere');
    await syncEnding(6, source, target);

    await parent.rename('elsewhere', 'root');
    await source.put('after', 'bb');

    expect((await sync(source, target)).summary).toMatchObject({ bytesCopied: 2, deleted: 0 });
    await expectSameTree(source, target);
  });

  test('still stops the job if it was removed, and made anew by the next write', async () => {
    const { source, target, parent } = await syncedFolders();
    const before = await listPaths(target);
    await parent.remove('root');
    await source.put('after', 'b');

    await syncEnding(6, source, target);
    expect(await listPaths(target)).toEqual(expect.arrayContaining(before));

    await sync(source, target, '--allow-root-removal');
    await expectSameTree(source, target);
  });
});

test.concurrent('a source root that is only emptied empties the target', async () => {
  const { source, target } = await syncedFolders();
  for (const name of await source.names()) await source.remove(name);

  await sync(source, target);

  expect(await target.names()).toEqual([]);
});
