// The other tests trust the rig to notice a difference and to make a fault, so that is tested here.
import { describe, expect, test } from 'vitest';
import { differences, expectSameTree, logFiles, seededBytes, snapshot, usePair } from './index.js';

const pair = usePair({ faultProxy: true, s3: true }, { separate: true, filers: 2, store: 'shared' });

describe.concurrent('the rig', () => {
  test('sees missing and extra paths, other bytes and other attributes', async () => {
    const { source, target } = pair.folders();
    const attributes = { mtime: 1000 };
    await source.create('bytes', { content: Buffer.from('aaa'), attributes });
    await target.create('bytes', { content: Buffer.from('bbb'), attributes });
    await source.create('mode', { attributes });
    await target.create('mode', { attributes: { ...attributes, fileMode: 0o600 } });
    await source.put('only here', 'a');
    await target.put('only there', 'b');

    expect(differences(await snapshot(source), await snapshot(target))).toEqual([
      'extra: only there',
      expect.stringMatching(/^different: bytes: bytes /),
      expect.stringMatching(/^different: mode: mode /),
      'missing: only here',
    ]);
    await expect(expectSameTree(source, target)).rejects.toThrow('differs');
    await expect(expectSameTree(source.at('none'), target.at('none'))).rejects.toThrow('empty');
  });

  test('flushes the log each time that it is asked to', async () => {
    const { source } = pair.folders();
    for (const name of ['first-flushed-name', 'second-flushed-name', 'third-flushed-name']) {
      await source.put(name, 'a');
      await pair.source.flushLog();
      const files = await logFiles(source.filer);
      const log = Buffer.concat(await Promise.all(files.map((file) => pair.source.at().get(file.FullPath))));
      expect(log.includes(name)).toBe(true);
    }
  });

  test('vacuums deleted chunks, and makes faults for other clients than the cluster itself', async () => {
    const { source } = pair.folders();
    await source.putAll({ kept: seededBytes(2000), gone: seededBytes(3000) });
    const [[kept], [gone]] = [await source.fileIds('kept'), await source.fileIds('gone')];
    const read = (fileId) => fetch(`http://${pair.source.volume.address}/${fileId}?readDeleted=true`);
    await source.remove('gone');
    await pair.source.vacuum();
    expect((await read(gone)).status).toBe(404);

    const remove = pair.source.volume.faults.intercept(({ fileId }) => (fileId === kept ? { status: 503 } : undefined));
    expect((await read(kept)).status).toBe(503);
    expect(await source.get('kept')).toEqual(seededBytes(2000));
    remove();
    expect((await read(kept)).status).toBe(200);
  });

  test('restarts a filer on its ports and its store', async () => {
    const { target } = pair.folders();
    const second = pair.target.filers[1];
    await target.put('file', 'kept');
    await second.kill();
    await expect(target.via(second).text('file')).rejects.toThrow();
    await second.start();
    expect(await target.via(second).text('file')).toBe('kept');
  });
});
