import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, seededBytes, snapshot, sync, usePair, weedsync } from '../../support/index.js';
import { files, positionOf, status } from './helpers.js';

const pair = usePair();

async function syncedFolders(content) {
  const { source, target } = pair.folders();
  await source.putAll(content);
  await sync(source, target);
  return { source, target };
}

describe.concurrent('--dry-run', () => {
  test('lists a first copy, and writes neither files nor a checkpoint', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ 'folder/file': 'abc' });
    const { code, stdout } = await weedsync(['sync', source, target, '--dry-run']);
    expect(code).toBe(0);
    expect(stdout).toContain(`would create ${target.path('folder/file')} (3 B)\n`);
    expect(await target.exists()).toBe(false);
    expect(await positionOf(source, target)).toBe(null);
  });

  test('lists what the real run then does', async () => {
    const { source, target } = await syncedFolders({ changed: 'old', removed: 'x', moved: 'y' });
    const before = [await snapshot(target), await positionOf(source, target)];
    await source.putAll({ changed: 'new', added: 'z' });
    await source.remove('removed');
    await source.rename('moved', 'moved-here');

    const changesOf = ({ lines }) =>
      lines
        .slice(0, -1)
        .map(({ action, path }) => `${action} ${path.slice(target.root.length)}`)
        .sort();
    const listed = changesOf(await sync(source, target, '--dry-run'));
    expect(listed).toEqual(['create /added', 'delete /removed', 'rename /moved-here', 'update /changed']);
    expect([await snapshot(target), await positionOf(source, target)]).toEqual(before);
    expect(changesOf(await sync(source, target, '--verbose'))).toEqual(listed);
  });
});

describe.concurrent('--max-delete', () => {
  test('stops before the limit is passed, and stays stopped until it is raised', async () => {
    const { source, target } = await syncedFolders({ ...files(10, 'folder/file'), other: 'x' });
    await source.remove('folder');
    const limited = () => weedsync(['sync', source, target, '--max-delete', 4]);
    expect(await limited()).toMatchObject({ code: 6, stderr: expect.stringContaining('--max-delete') });
    const left = await target.names('folder');
    expect(left.length).toBeGreaterThanOrEqual(6);

    expect((await limited()).code).toBe(6);
    expect(await target.names('folder')).toEqual(left);
    expect(await status(source, target)).toMatchObject({ code: 3, summary: { stoppedByMaxDelete: 4, inSync: false } });

    await sync(source, target, '--max-delete', 10);
    await expectSameTree(source, target);
    expect(await status(source, target)).toMatchObject({ code: 0, summary: { stoppedByMaxDelete: null } });
  });

  test('lets exactly the limit through, in each run', async () => {
    const { source, target } = await syncedFolders(files(5));
    for (const names of [
      ['file-0', 'file-1'],
      ['file-2', 'file-3'],
    ]) {
      for (const name of names) await source.remove(name);
      expect((await sync(source, target, '--max-delete', 2)).summary.deleted).toBe(2);
    }
    await expectSameTree(source, target);
  });

  test("adds up a follower's deletes, and dropping it goes on", async () => {
    const { source, target } = await syncedFolders(files(4));
    await using follower = follow(source, target, '--max-delete', 2);
    for (const name of ['file-0', 'file-1']) {
      await source.remove(name);
      await follower.waitForSameTree(source, target);
    }
    await source.remove('file-2');
    expect(await follower.exited()).toMatchObject({ code: 6, summary: { exitCode: 6, deleted: 2 } });
    expect(await target.names()).toEqual(['file-2', 'file-3']);
    await sync(source, target);
    await expectSameTree(source, target);
  });
});

describe.concurrent('staying behind', () => {
  test('--until gives the state of that moment', async () => {
    const { source, target } = await syncedFolders({ file: 'first' });
    await source.put('file', 'second');
    const until = `${await source.filer.grpc.nowNs()}`;
    await source.put('later', 'x');
    await source.remove('file');
    expect((await sync(source, target, '--until', until)).summary.position).toBe(until);
    expect([await target.names(), await target.text('file')]).toEqual([['file'], 'second']);
    await sync(source, target);

    const late = await weedsync(['sync', source, target, '--until', until]);
    expect(late).toMatchObject({ code: 0, stderr: expect.stringContaining('already past --until') });
    await expectSameTree(source, target);
  });

  test('--delay keeps a change back until it is old enough', async () => {
    const { source, target } = await syncedFolders(files(2));
    await source.remove('file-0');
    const delayed = await weedsync(['sync', source, target, '--delay', '1h']);
    expect(delayed).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Caught up to --delay/) });
    expect(await target.names()).toEqual(['file-0', 'file-1']);

    await using follower = follow(source, target, '--delay', '3s');
    await follower.waitForSameTree(source, target);
    const writtenAtMs = Date.now();
    await source.put('delayed', 'x');
    await follower.waitFor('the delayed file', () => target.exists('delayed'));
    expect(Date.now() - writtenAtMs).toBeGreaterThanOrEqual(3000);
  });
});

describe.concurrent('limits', () => {
  const slowFiles = Object.fromEntries(Object.keys(files(40)).map((name) => [name, seededBytes(100_000, name)]));

  test('--bwlimit holds the rate down, and a log gets plain lines of progress meanwhile', async () => {
    const { source, target } = pair.folders();
    await source.putAll(slowFiles);
    const { summary, stderr } = await sync(source, target, '--bwlimit', '1MB');
    expect(stderr).toMatch(/^\S+Z first copy: .*compared/m);
    expect(summary.bytesCopied).toBe(4_000_000);
    // The first second's worth may go at once.
    expect(summary.seconds).toBeGreaterThanOrEqual(2.9);
  });

  test('--max-duration stops with exit 5, and the next run copies only the rest', async () => {
    const { source, target } = await syncedFolders({ first: 'x' });
    await source.putAll(slowFiles);
    const stopped = await weedsync(['sync', source, target, '--bwlimit', '100KB', '--max-duration', '2s', '--json']);
    expect(stopped).toMatchObject({ code: 5, summary: { ending: 'max-duration' } });
    const arrived = (await target.names()).length - 1;
    expect(arrived).toBeLessThan(40);
    expect((await sync(source, target)).summary.bytesCopied).toBe(40 * 100_000 - stopped.summary.bytesCopied);
    await expectSameTree(source, target);
  });
});

// After the others, whose deleted chunks a vacuum would take too.
test('--until names a file whose data of that moment was vacuumed, and a later run mends it', async () => {
  const { source, target } = await syncedFolders({ other: 'x' });
  await source.put('file', seededBytes(2000));
  const until = `${await source.filer.grpc.nowNs()}`;
  await source.put('file', seededBytes(3000));
  await pair.source.vacuum();

  const { code, stdout } = await weedsync(['sync', source, target, '--until', until, '--quiet']);
  expect({ code, stdout }).toEqual({
    code: 3,
    stdout: expect.stringContaining(`unresolved (vacuumed): ${source.path('file')}`),
  });
  expect(await status(source, target)).toMatchObject({
    code: 3,
    summary: { unresolved: [{ path: source.path('file') }] },
  });
  await sync(source, target);
  await expectSameTree(source, target);
});
