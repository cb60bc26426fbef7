// A backlog of new small files takes a short path, and a plain file's rename is not looked at again.
import { describe, expect, test } from 'vitest';
import { expectSameTree, seededBytes, type Tree, usePair, waitFor, weedsync } from '../../support/index.js';
import { countChunks, ONE_VOLUME_AT_A_TIME, waitForFreeing } from '../entries/volumes.js';
import { replay, ROUTES, startJob } from '../sync/replay.js';

const pair = usePair({}, { env: ONE_VOLUME_AT_A_TIME });
const NAMES = Array.from({ length: 40 }, (_, index) => `file-${index}`);

const putPlainFiles = (folder: Tree) =>
  folder.putAll(Object.fromEntries(NAMES.map((name) => [name, seededBytes(500, name)])));

describe.concurrent('among many new files', () => {
  test.for(ROUTES)('each kind is copied whole by $route, and stays so in a rename', async ({ copy }) => {
    const { source, target } = pair.folders();
    const folder = source.at('many');
    await putPlainFiles(folder);
    const chunks = async (text: string) => [await folder.uploadChunk(Buffer.from(text))];
    await folder.create('empty');
    await folder.create('inline', { content: Buffer.from('in the entry') });
    await folder.create('tagged', { chunks: await chunks('a'), extended: new Map([['tag', Buffer.from('b')]]) });
    await folder.create('retained', { chunks: await chunks('c'), wormEnforcedAtTsNs: 1n, quota: 7n });
    await folder.put('packed.txt', 'text that the filer stores gzipped '.repeat(100));
    await folder.put('brief', 'with a TTL', { query: { ttl: '1d' } });
    await folder.put('appended', 'one');
    await folder.append('appended', 'two');
    const expectTrueCopy = async () => {
      await expectSameTree(source, target);
      expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
    };

    await copy(source, target);
    await expectTrueCopy();
    await source.rename('many', 'moved');
    await replay(source, target);
    await expectTrueCopy();
  });

  test('those that the target has after all are replaced, and no upload is left over', async () => {
    const { source, target } = await startJob(pair.folders(), { start: '' });
    // After these, the run takes the next paths to be free without a look.
    for (let index = 0; index < 80; index++) await source.create(`empty-${index}`);
    await putPlainFiles(source);
    for (const name of NAMES.slice(1)) await target.put(name, "the target's own");
    await target.mkdir(NAMES[0]);

    const summary = await replay(source, target, '--collection', 'guessed', '--concurrency', '8');

    await waitForFreeing(pair.target);
    await expectSameTree(source, target);
    expect(summary.bytesCopied).toBe(NAMES.length * 500);
    await waitFor('the count of chunks', async () =>
      expect(await countChunks(pair.target, 'guessed')).toBe(NAMES.length),
    );
  });
});
