// Checkpoint records 2 and 3, and backup layout 1. record.ts tells the story of each job.
import { beforeAll, describe, expect, test } from 'vitest';
import { differences, expectSameTree, listPaths, snapshot, sync, usePair, weedsync } from '../../support/index.js';
import { cat } from '../encryption/helpers.js';
import { writeThrough } from '../entries/links.js';
import { status, syncEnding } from '../faults/helpers.js';
import { securityFile } from '../security/helpers.js';
import { replay } from '../sync/replay.js';
import { addRule, named } from '../target/helpers.js';
import { loadRelease, putChunk, readRelease } from './stored.js';

const pair = usePair();
const stored = readRelease('0d4788d');
const { jobs } = stored;
const treesOf = (name: string, targetRoot = `/${name}/copy`) =>
  [pair.source.at(`/${name}/data`), pair.target.at(targetRoot)] as const;

beforeAll(() => loadRelease(pair, stored));

test('the target alone lists every job', async () => {
  const { lines } = await weedsync(['status', pair.target.at(), '--json']);
  const sources = lines.flatMap(({ type, source }) => (type === 'savedJob' ? source.split('/')[1] : []));
  expect(sources.sort()).toEqual(Object.keys(jobs).sort());
});

describe.concurrent('record 2', () => {
  test('a first copy goes on from its place, and with the files that were under way', async () => {
    const [source, target] = treesOf('walk');
    expect((await status(source, target)).summary).toMatchObject({ position: null, inSync: false, ...jobs.walk });

    const { summary, stderr } = await sync(source, target);

    expect(stderr).toMatch(/going on with the first copy/);
    expect(summary.entriesCompared).toBeLessThan(jobs.walk.walk.entriesCompared);
    expect(summary.bytesCopied).toBe('before the place'.length + 'after the place'.length);
    await expectSameTree(source, target);
    expect((await status(source, target)).summary).toMatchObject({ inSync: true, walk: null });
  });

  test('missed deletes are still named, and --prune removes just those', async () => {
    const [source, target] = treesOf('missed');
    const expected = named({ summary: jobs.missed });
    expect(expected).toHaveLength(3);
    const [state, run] = [await status(source, target), await syncEnding(3, source, target)];
    expect([state.code, named(state), named(run), run.summary.entriesCompared]).toEqual([3, expected, expected, 0]);

    expect((await replay(source, target, '--prune')).deleted).toBe(3);

    expect(await listPaths(target)).toEqual(['own', 'stays']);
  });

  test('unresolved paths, a kept old name, pending folders and linked names are all taken up', async () => {
    const [source, target] = treesOf('unresolved');
    const expected = named({ summary: jobs.unresolved });
    const liftRule = await addRule(pair.target, target.path('closed/'), { readOnly: true });
    const state = await status(source, target);
    expect([state.code, named(state)]).toEqual([3, expected]);
    await target.remove('pending/own');
    // This name is out of scope, so only the saved one leads the job to the write.
    await writeThrough(source, '../outside', Buffer.from('written unseen'));

    const run = await syncEnding(3, source, target);

    expect([named(run), run.summary.entriesCompared]).toEqual([expected, 0]);
    expect(await target.names()).toEqual(['closed', 'left', 'linked', 'lost', 'missed', 'new name']);
    const texts = await Promise.all(
      ['closed/file', 'left/old name', 'linked', 'lost'].map((path) => target.text(path)),
    );
    expect(texts).toEqual(['old', 'renamed', 'written unseen', 'last good']);

    await liftRule();
    await target.remove('new name/own');
    await putChunk(pair.source, jobs.unresolved.lost.fileId, jobs.unresolved.lost.text);
    expect(named(await syncEnding(3, source, target))).toEqual([`deleted ${source.path('missed')}`]);
    await expectSameTree(source, target, { skip: (path) => path === 'missed' });
    await replay(source, target, '--prune');
    await expectSameTree(source, target);
  });
});

describe.concurrent('record 3', () => {
  /** The record still refuses a run without the job's flags, and one with them copies only what is new. */
  async function expectResumed([source, target], flags: string[]): Promise<void> {
    expect(await status(source, target)).toMatchObject({ code: 0, summary: { inSync: true } });
    await source.put('added', 'new');
    expect((await syncEnding(2, source, target)).stderr).toContain(flags[0]);
    expect(await target.exists('added')).toBe(false);

    expect(await replay(source, target, ...flags)).toMatchObject({ events: 1, written: 1, bytesCopied: 3 });

    expect(await weedsync(['verify', source, target, '--data', ...flags])).toMatchObject({ code: 0 });
  }

  test('a job with --encrypt goes on, and its files open', async () => {
    const [trees, keys] = [treesOf('encrypted'), securityFile(jobs.encrypted.keyFile)];
    await expectResumed(trees, ['--encrypt', keys]);
    const read = async (path) => `${(await cat(trees[1].at(path), '--decrypt', keys)).bytes}`;
    expect([await read('folder/file'), await read('inline')]).toEqual(['for no host to read', 'held in the entry']);
  });

  test('a job with --sse goes on', async () => {
    const flags = ['--sse', 'c', '--target-sse-c-key', securityFile(jobs.converted.customerKey)];
    await expectResumed(treesOf('converted', '/buckets/converted'), flags);
  });
});

test.concurrent('backup layout 1 is listed and restored, also after the job has gone on', async () => {
  const [source, target] = treesOf('kept');
  const folder = ['--backup-dir', '/kept/versions'];
  const states = jobs.kept.states.map(({ position, tree }) => ({ position, tree: new Map(Object.entries(tree)) }));
  const versionsOf = async (path: string) => {
    const { lines } = await weedsync(['versions', target.at(path), ...folder, '--json']);
    return lines.flatMap(({ type, size, fate }) => (type === 'version' ? `${size} ${fate ?? 'current'}` : [])).sort();
  };
  const expectRestored = async (round: string) => {
    for (const [index, { position, tree }] of states.entries()) {
      const dest = pair.target.at(`/restored/${round}-${index}`);
      expect(await weedsync(['restore', target, dest, ...folder, '--at', position])).toMatchObject({ code: 0 });
      expect(differences(tree, await snapshot(dest)), `state ${index}`).toEqual([]);
    }
  };
  expect(await versionsOf('overwritten')).toEqual(['5 current', '5 overwritten', '6 overwritten']);
  expect(await versionsOf('folder/deleted')).toEqual(['1 deleted']);
  expect(await versionsOf('renamed')).toEqual(['1 renamed']);
  await expectRestored('before');

  // The old versions borrow data from these live files.
  await source.put('appended', 'replaced');
  await source.remove('moved');
  await writeThrough(source, 'second name', Buffer.from('once more'));
  // The stored versions grow older with every day, and must not expire here.
  const { position } = await replay(source, target, ...folder, '--backup-for', '2600w');

  // The live copies are stamped with an attribute of their own.
  states.push({ position, tree: await expectSameTree(source, target, { ignore: ['extended'] }) });
  await expectRestored('after');
});
