import { describe, expect, test } from 'vitest';
import {
  Child,
  expectSameTree,
  follow,
  listPaths,
  LOG_FOLDER,
  Random,
  seededBytes,
  sync,
  tempFolder,
  usePair,
  Weedsync,
  weedsync,
} from '../../support/index.js';
import { link } from '../entries/links.js';
import { waitForFreeing } from '../entries/volumes.js';
import { replay } from '../sync/replay.js';
import { expectNoDifference, filesNamed, fillAtRandom, holdDownload, whileWriting } from './helpers.js';

const MiB = 2 ** 20;
const pair = usePair({ faultProxy: true });

describe.concurrent('a first copy', () => {
  describe('that is interrupted', () => {
    test.for(['SIGKILL', 'SIGTERM'] as const)('by %s resumes, with what changed meanwhile', async (signal) => {
      const { source, target } = pair.folders();
      await source.putAll(filesNamed('a/kept', 'a/removed', 'a/rewritten', 'b/moved', 'slow'));
      const held = await holdDownload(pair.source, source, 'slow');
      await using run = new Weedsync(['sync', source, target, '--json']);
      await run.waitFor('the other files', async () => (await listPaths(target)).length === 6);
      const keptIds = await target.fileIds('a/kept');

      run.signal(signal);
      if (signal === 'SIGTERM') await run.waitForOutput('SIGTERM');
      else await run.exited();
      held.release();
      expect((await run.exited()).code).toBe(signal === 'SIGTERM' ? 5 : null);
      const left = (await target.exists('slow')) ? 0 : 1000;
      // A second walk would take these for the target's own. Only the log from before the first one removes them.
      await source.remove('a/removed');
      await source.rename('b', 'c');
      await source.put('a/rewritten', seededBytes(50));
      const { summary } = await sync(source, target);

      await waitForFreeing(pair.target);
      await expectSameTree(source, target);
      expect(await target.fileIds('a/kept')).toEqual(keptIds);
      // The moved file may be met by the walk before its rename is replayed.
      expect(summary.bytesCopied - left).toBeOneOf([50, 1050]);
    });
  });

  describe('of a source that is being written', () => {
    test('has no position until it is done, and then takes in what moved or went under it', async () => {
      const { source, target } = pair.folders();
      await source.putAll(filesNamed('a/slow', 'a/x', 'm/removed', 'm/rewritten', 'm/becomes-folder', 'z/x', 'z/y/x'));
      const held = await holdDownload(pair.source, source, 'a/slow');
      await using run = new Weedsync(['sync', source, target, '--json', '--concurrency', 1]);
      await held.requested();
      const { summary: status } = await weedsync(['status', source, target, '--json']);
      expect(status).toMatchObject({ position: null, inSync: false });

      await source.rename('z', '0-was-last');
      await source.rename('a', 'zz-was-first');
      await source.remove('m/removed');
      await source.remove('m/becomes-folder');
      await source.putAll({ 'm/rewritten': 'new', 'm/becomes-folder/child': 'new' });
      await pair.source.vacuum();
      held.release();

      const { code, summary, stderr } = await run.exited();
      expect([code, summary.unresolved], stderr).toEqual([0, []]);
      await replay(source, target);
      await waitForFreeing(pair.target);
      await expectSameTree(source, target);
    });

    test.for(['touched', 'renamed'])('copies a file once that is %s while the walk copies it', async (how) => {
      const { source, target } = pair.folders();
      await source.putAll(filesNamed('slow'));
      const held = await holdDownload(pair.source, source, 'slow');
      await using follower = follow(source, target);
      await held.requested();

      if (how === 'renamed') await source.rename('slow', 'moved');
      else await source.update('slow', ({ attributes }) => void (attributes.fileMode = 0o600));
      // Staging takes changes in their order, so it has come to the first once it asks for this one's data.
      await source.putAll(filesNamed('later'));
      const [laterId] = await source.fileIds('later');
      const { requests } = pair.source.volume.faults;
      await follower.waitFor('the later file', () => requests.some(({ fileId }) => fileId === laterId));
      held.release();

      await follower.waitForSameTree(source, target);
      expect((await follower.stop('SIGTERM')).summary.bytesCopied).toBe(2000);
    });

    test.for([2])('at random ends in the same tree (seed %i)', async (seed) => {
      const { source, target } = pair.folders();
      const random = new Random(seed);
      await fillAtRandom(source, random, 150);

      await whileWriting(source, random, () => sync(source, target, '--concurrency', 2));
      await replay(source, target);

      await waitForFreeing(pair.target);
      await expectSameTree(source, target);
    });

    test('goes straight on to following', async () => {
      const { source, target } = pair.folders();
      const random = new Random(3);
      await fillAtRandom(source, random, 150);
      await source.put('walked', 'a');

      await using follower = follow(source, target);
      await whileWriting(source, random, () => follower.waitFor('the walk', () => target.exists()));

      await follower.waitForSameTree(source, target);
      expect((await follower.stop('SIGTERM')).code).toBe(0);
    });
  });

  describe('onto a target that is not empty', () => {
    test('adopts what `weed filer.sync` copied, and links what it left as separate files', async () => {
      const [source, target] = [pair.source.at('/adopted'), pair.target.at('/adopted')];
      await source.putAll({ ...filesNamed('file', 'deep/file', 'linked'), empty: '', text: 'words '.repeat(5000) });
      await source.put('large', seededBytes(2 * MiB + 1), { query: { maxMB: 1 } });
      await link(source, 'linked', 'second name');
      const sides = [`-a=${source.filer.address}`, `-a.path=${source.root}`];
      sides.push(`-b=${target.filer.address}`, `-b.path=${target.root}`);
      const args = ['-logtostderr', 'filer.sync', '-isActivePassive', ...sides];
      await using upstream = new Child(pair.source.weed, args, { cwd: tempFolder() });
      await upstream.waitFor('its copy', () => expectSameTree(source, target, { ignore: ['mtime'] }));
      await upstream.stop('SIGKILL');
      const largeIds = await target.fileIds('large');

      expect((await sync(source, target)).summary.bytesCopied).toBe(0);

      const { HardLinkId } = await source.stat('linked');
      const [first, second] = [await target.stat('linked'), await target.stat('second name')];
      expect([first, second]).toMatchObject([{ HardLinkId }, { HardLinkId, chunks: first.chunks }]);
      // It left a counter that was too high. Nothing proves that, and lowering it wrongly would lose the data.
      expect(first.HardLinkCounter).toBeGreaterThanOrEqual(2);
      await source.append('large', seededBytes(700));
      expect((await replay(source, target)).bytesCopied).toBe(700);
      expect((await target.fileIds('large')).slice(0, 3)).toEqual(largeIds);
      await waitForFreeing(pair.target);
      await expectSameTree(source, target);
    });

    test("adopts another tool's upload however it is cut, and takes over the attributes", async () => {
      const { source, target } = pair.folders();
      const large = seededBytes(2 * MiB + 1);
      await source.put('same cut', seededBytes(5000), { query: { mode: '600' } });
      await target.put('same cut', seededBytes(5000));
      await source.put('other cut', large, { query: { maxMB: 1 } });
      await target.put('other cut', large);
      // As a mount writes it: with no MD5 of the whole.
      await source.create('no digest', { chunks: [await source.uploadChunk(seededBytes(3000), { eTag: '' })] });
      await target.put('no digest', seededBytes(3000));
      const names = await source.names();
      const targetIds = () => Promise.all(names.map((name) => target.fileIds(name)));
      const before = await targetIds();

      expect((await sync(source, target)).summary.bytesCopied).toBe(0);

      await expectNoDifference(source, target, '--data');
      for (const name of names) await source.update(name, ({ attributes }) => (attributes.uid = 7));
      expect((await replay(source, target)).bytesCopied).toBe(0);
      expect(await targetIds()).toEqual(before);

      await source.append('other cut', seededBytes(700));
      await replay(source, target);
      await waitForFreeing(pair.target);
      await expectSameTree(source, target);
    });

    test('replaces what only looks the same or is newer, and keeps and counts what only the target has', async () => {
      const { source, target } = pair.folders();
      const attributes = { mtime: 1e9, crtime: 1e9 };
      for (const tree of [source, target]) {
        const chunks = [await tree.uploadChunk(seededBytes(1000, tree.root), { eTag: '' })];
        await tree.create('lookalike', { attributes, chunks });
      }
      await source.putAll(filesNamed('stub', 'folder/file', 'was-file/child'));
      await source.update('stub', (entry) => Object.assign(entry.attributes, attributes));
      await target.putAll({ stub: '', 'was-file': 'a', own: 'b', 'folder/own': 'c' });

      expect((await sync(source, target)).summary).toMatchObject({ extra: 2, bytesCopied: 4000 });

      await expectSameTree(source, target, { skip: (path) => path.endsWith('own') });
      expect([await target.text('own'), await target.text('folder/own')]).toEqual(['b', 'c']);
    });

    test('the other way round, after a failover, copies only what is new', async () => {
      const { source, target } = pair.folders();
      await source.putAll(filesNamed('file', 'folder/file', 'grows'));
      await sync(source, target);
      await target.append('grows', seededBytes(70));
      await target.put('new', seededBytes(500));

      expect((await sync(target, source)).summary.bytesCopied).toBe(570);

      await waitForFreeing(pair.source);
      await expectSameTree(target, source);
    });
  });
});

async function purgeLog(): Promise<void> {
  await pair.source.flushLog();
  const log = pair.source.at(LOG_FOLDER);
  for (const day of await log.names()) await log.remove(day);
}

// Last and alone, because these take the log away from every job.
test('files that are older than the log arrive', async () => {
  const { source, target } = pair.folders();
  await source.putAll(filesNamed('old', 'deep/er/old'));
  await purgeLog();
  await source.putAll(filesNamed('new'));

  expect((await sync(source, target)).summary.bytesCopied).toBe(3000);

  await expectSameTree(source, target);
});

test('a past state names such a file if it has since become a folder', async () => {
  const { source, target } = pair.folders();
  await source.putAll(filesNamed('key'));
  await purgeLog();
  await source.putAll(filesNamed('other'));
  const until = `${await source.filer.grpc.nowNs()}`;
  await source.putAll(filesNamed('key/child', 'new folder/child'));

  const { summary } = await weedsync(['sync', source, target, '--until', until, '--json']);

  expect(summary).toMatchObject({ exitCode: 3, unresolved: [{ path: source.path('key'), kind: 'vacuumed' }] });
  expect(await listPaths(target)).toEqual(['other']);
  await sync(source, target);
  await expectSameTree(source, target);
});
