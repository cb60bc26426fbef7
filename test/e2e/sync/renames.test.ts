import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, listPaths, seededBytes, usePair } from '../../support/index.js';
import { replay, startJob } from './replay.js';

const pair = usePair();
const NESTED = { 'd/one': seededBytes(3001), 'd/sub/two': seededBytes(3002), 'd/sub/deep/three': seededBytes(3003) };
const NESTED_BYTES = 3001 + 3002 + 3003;
const costOfMoving = (bytes: number) => (pair.source.logsRenames ? 0 : bytes);

describe.concurrent('inside the scope', () => {
  test('a file moves with its chunks: to a new name, another folder, and over an existing file', async () => {
    const files = { a: seededBytes(2001), b: seededBytes(2002), c: seededBytes(2003), victim: seededBytes(2004) };
    const { source, target } = await startJob(pair.folders(), files);
    const before = await Promise.all(['a', 'b', 'c'].map((path) => target.fileIds(path)));
    await source.rename('a', 'renamed');
    await source.rename('b', 'else/where/b');
    await source.rename('c', 'victim');

    expect((await replay(source, target)).bytesCopied).toBe(costOfMoving(2001 + 2002 + 2003));

    await expectSameTree(source, target);
    const after = await Promise.all(['renamed', 'else/where/b', 'victim'].map((path) => target.fileIds(path)));
    if (pair.source.logsRenames) expect(after).toEqual(before);
  });

  test('a folder moves away and back, and no data travels or is freed', async () => {
    const { source, target } = await startJob(pair.folders(), NESTED);
    await source.rename('d', 'e');
    expect((await replay(source, target)).bytesCopied).toBe(costOfMoving(NESTED_BYTES));
    await expectSameTree(source, target);

    await source.rename('e', 'f');
    await source.rename('f', 'd');
    // Whether two copies are folded into one depends on how the events arrive.
    expect((await replay(source, target)).bytesCopied).toBeLessThanOrEqual(costOfMoving(2 * NESTED_BYTES));
    await pair.target.vacuum();
    await expectSameTree(source, target);
  });

  test('a folder moves onto an existing folder', async () => {
    const { source, target } = await startJob(pair.folders(), NESTED);
    await source.mkdir('existing');
    await replay(source, target);
    await source.rename('d', 'existing');

    await replay(source, target);

    expect(await target.names()).toEqual(['existing']);
    await expectSameTree(source, target);
  });

  test('two files, and two folders, swap their names', async () => {
    const files = { x: seededBytes(2001), y: seededBytes(2002), 'p/f': 'p', 'p/only-p': '1', 'q/f': 'q' };
    const { source, target } = await startJob(pair.folders(), files);
    for (const [one, other] of ['xy', 'pq']) {
      await source.rename(one, 'spare');
      await source.rename(other, one);
      await source.rename('spare', other);
    }

    await replay(source, target);

    await expectSameTree(source, target);
    expect([await target.text('p/f'), await target.text('q/f')]).toEqual(['q', 'p']);
  });

  test('renames mix with writes to the old and the new name', async () => {
    const { source, target } = await startJob(pair.folders(), { ...NESTED, 'app.log': 'old', config: 'v1' });
    await source.rename('app.log', 'app.log.1');
    await source.put('app.log', 'new');
    await source.append('app.log.1', ' and more');
    await source.put('tmp-config', 'v2');
    await source.rename('tmp-config', 'config');
    await source.put('d/sub/added', 'before the move');
    await source.rename('d', 'e');
    await source.remove('e/one');
    await source.put('d/one', 'a new folder of the old name');

    await replay(source, target);

    await expectSameTree(source, target);
    expect(await target.text('app.log.1')).toBe('old and more');
  });

  test('a file becomes a folder that holds it', async () => {
    const { source, target } = await startJob(pair.folders(), { name: seededBytes(2001) });
    await source.rename('name', 'spare');
    await source.rename('spare', 'name/name');

    await replay(source, target);

    expect(await listPaths(target)).toEqual(['name/', 'name/name']);
    await expectSameTree(source, target);
  });

  test('the new name is created if the target lacks the old one, or holds something else there', async () => {
    const { source, target } = await startJob(pair.folders(), { lacking: seededBytes(2001), altered: 'right' });
    await target.remove('lacking');
    await target.put('altered', 'wrong');
    await source.rename('lacking', 'one');
    await source.rename('altered', 'two');

    await replay(source, target);

    await expectSameTree(source, target);
  });

  test('a follower applies each rename as it comes, copying each byte once', async () => {
    const { source, target } = pair.folders();
    await source.putAll(NESTED);
    await using follower = follow(source, target);
    await follower.waitForSameTree(source, target);
    for (const [from, to] of [
      ['d', 'e'],
      ['e/one', 'e/sub/two'],
      ['e/sub', 'top'],
      ['e', 'd'],
    ]) {
      await source.rename(from, to);
      await follower.waitForSameTree(source, target);
    }

    const moved = NESTED_BYTES + 3001 + (3001 + 3003);
    expect((await follower.stop()).summary.bytesCopied).toBe(NESTED_BYTES + costOfMoving(moved));
  });
});

describe.concurrent('across the edge of the scope', () => {
  test('in is a create and out is a delete, for files and folders', async () => {
    const { source, target } = await startJob(pair.folders(), { ...NESTED, leaving: 'a', staying: 'b' });
    await source.putAll({ '../outside/file': 'c', '../outside/folder/deep/file': 'd' });
    await source.rename('../outside/file', 'arrived');
    await source.rename('../outside/folder', 'sub/folder');
    await source.rename('leaving', '../outside/left');
    // This name starts with the root's, which a string prefix would take for a place inside.
    await source.rename('d', '../from-elsewhere');

    await replay(source, target);

    expect(await target.names()).toEqual(['arrived', 'staying', 'sub']);
    expect(await target.names('..')).toEqual(['to']);
    await expectSameTree(source, target);
  });

  test('an exclude is an edge too', async () => {
    const flags = ['--exclude', 'tmp-*'];
    const files = { 'tmp-file': 'a', 'tmp-folder/deep/file': 'b', file: 'c', 'folder/deep/file': 'd' };
    const { source, target } = await startJob(pair.folders(), files, ...flags);
    await source.rename('tmp-file', 'now-in');
    await source.rename('tmp-folder', 'now-inside');
    await source.rename('file', 'tmp-1');
    await source.rename('folder', 'tmp-2');

    await replay(source, target, ...flags);

    expect(await listPaths(target)).toEqual(['now-in', 'now-inside/', 'now-inside/deep/', 'now-inside/deep/file']);
    await expectSameTree(source, target, { skip: (path) => path.startsWith('tmp-') });
  });

  test("a folder's rename takes single children in and out of an anchored pattern", async () => {
    const flags = ['--exclude', '/a/hidden-in-a', '--exclude', '/b/hidden-in-b'];
    const files = { 'a/hidden-in-a': '1', 'a/hidden-in-b': '2', 'a/always': '3' };
    const { source, target } = await startJob(pair.folders(), files, ...flags);
    await source.rename('a', 'b');

    await replay(source, target, ...flags);

    expect(await listPaths(target)).toEqual(['b/', 'b/always', 'b/hidden-in-a']);
  });
});
