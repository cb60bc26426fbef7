// What the source deletes while no log is read. A `checkpoint reset` hides a delete as well as a crash does.
import { describe, expect, test } from 'vitest';
import { isMarkedAsCopy } from '../../../src/compare/copy-mark.js';
import { expectSameTree, follow, listPaths, sync, usePair, weedsync } from '../../support/index.js';
import { status, syncEnding } from '../faults/helpers.js';
import { startJob } from '../sync/replay.js';
import { missedIn } from './helpers.js';

const pair = usePair();
const reset = async ({ source, target }) =>
  expect((await weedsync(['checkpoint', 'reset', source, target])).code).toBe(0);

/** A job that has copied these files, and has not seen the source delete all but `kept`. */
async function afterHiddenDeletes(...names: string[]) {
  const job = await startJob(pair.folders(), Object.fromEntries(['kept', ...names].map((name) => [name, name])));
  for (const name of names) await job.source.remove(name);
  await reset(job);
  return job;
}

/** One of each kind of entry, below `folder`. */
async function makeEveryKind(tree, folder: string) {
  await tree.putAll({ [`${folder}/file`]: 'data' });
  await tree.create(`${folder}/empty`);
  await tree.create(`${folder}/inline`, { content: Buffer.from('inline') });
  await tree.symlink(`${folder}/link`, 'file');
  await tree.mkdir(`${folder}/bare`);
}

describe.concurrent('a copy of what the source deleted unseen', () => {
  test('is named by every run and by `status`, with the ways out, until the source has it again', async () => {
    const { source, target } = await afterHiddenDeletes('gone');

    for (const entriesCompared of [2, 0]) {
      const { summary } = await syncEnding(3, source, target);
      expect(summary).toMatchObject({
        entriesCompared,
        deleted: 0,
        unresolved: [{ path: source.path('gone'), kind: 'deleted' }],
      });
    }
    const quiet = await weedsync(['sync', source, target, '--quiet']);
    expect(quiet).toMatchObject({ code: 3, stdout: expect.stringMatching(/gone[^]*--prune[^]*--keep-deleted/) });
    expect(await status(source, target)).toMatchObject({
      code: 3,
      summary: { inSync: false, unresolved: [{ kind: 'deleted' }] },
    });

    await source.put('gone', 'again');
    await sync(source, target);
    await expectSameTree(source, target);
  });

  test('is no longer named once someone has removed it, or under --keep-deleted', async () => {
    const [removed, kept] = await Promise.all([afterHiddenDeletes('gone'), afterHiddenDeletes('gone')]);
    for (const { source, target } of [removed, kept]) await syncEnding(3, source, target);

    await removed.target.remove('gone');
    expect(await status(removed.source, removed.target)).toMatchObject({ code: 0, summary: { inSync: true } });
    await sync(removed.source, removed.target);

    await sync(kept.source, kept.target, '--keep-deleted');
    expect(await kept.target.names()).toEqual(['gone', 'kept']);
  });

  test("is told from the target's own, whatever its kind, and --prune removes it alone", async () => {
    const job = await startJob(pair.folders(), { kept: 'a', 'shared/copied': 'b' });
    const { source, target } = job;
    await makeEveryKind(source, 'old');
    await sync(source, target);
    await makeEveryKind(target, 'own');
    await target.put('shared/own', 'c');
    await Promise.all([source.remove('old'), source.remove('shared'), reset(job)]);

    const { summary } = await syncEnding(3, source, target);
    expect(missedIn(summary, source)).toEqual([
      'old',
      ...['bare', 'empty', 'file', 'inline', 'link'].map((name) => `old/${name}`),
      'shared/copied',
    ]);

    expect((await sync(source, target, '--prune', '--dry-run')).summary.deleted).toBe(7);
    expect(await target.exists('old/file')).toBe(true);
    expect((await sync(source, target, '--prune')).summary).toMatchObject({ deleted: 7, entriesCompared: 0 });
    expect(await listPaths(target)).toEqual([
      'kept',
      'own/',
      'own/bare/',
      'own/empty',
      'own/file',
      'own/inline',
      'own/link',
      'shared/',
      'shared/own',
    ]);
  });

  test('is named but not pruned where someone has added to it, and is forgotten where they have replaced it', async () => {
    const { source, target } = await afterHiddenDeletes('appended', 'replaced');
    await syncEnding(3, source, target);
    await target.append('appended', ' and more');
    await target.put('replaced', 'their own');

    const { summary } = await syncEnding(3, source, target, '--prune');

    expect(summary).toMatchObject({
      deleted: 0,
      unresolved: [{ path: source.path('appended'), reason: expect.stringMatching(/nothing shows/) }],
    });
    expect(await target.names()).toEqual(['appended', 'kept', 'replaced']);
  });

  test("needs no log of the target's where it is a parent whose own event was missed", async () => {
    const { source, target } = await startJob(pair.folders(), { kept: 'a' });
    await source.mkdir('missed/below');
    await sync(source, target);
    await target.remove('missed');
    await source.create('missed/below/file', { attributes: { uid: 7, gid: 8, fileMode: 0o640 } });

    await sync(source, target);

    for (const folder of ['missed', 'missed/below'])
      expect(isMarkedAsCopy((await target.lookup(folder))!), folder).toBe(true);
  });

  test('is pruned only within --max-delete', async () => {
    const { source, target } = await afterHiddenDeletes('a', 'b', 'c');

    await syncEnding(6, source, target, '--prune', '--max-delete', 2);
    expect(await target.names()).toEqual(['a', 'b', 'c', 'kept']);

    await sync(source, target, '--prune', '--max-delete', 3);
    await expectSameTree(source, target);
  });

  test('is counted, and then pruned, beyond what the list holds', async () => {
    const job = await startJob(pair.folders(), { kept: 'a' });
    const { source, target } = job;
    await Promise.all(Array.from({ length: 1100 }, (_, index) => source.create(`many/${index}`)));
    await sync(source, target);
    await Promise.all([source.remove('many'), reset(job)]);

    const { summary } = await syncEnding(3, source, target);
    expect(summary.unresolved).toHaveLength(1001);
    expect(summary.unresolved[0].reason).toMatch(/101 more/);

    await sync(source, target, '--prune');
    await expectSameTree(source, target);
  });

  test('is not pruned if the source root is gone, or was made anew', async () => {
    const { source, target } = await afterHiddenDeletes('gone');
    await syncEnding(3, source, target);
    await source.remove();
    await syncEnding(6, source, target, '--prune');

    await source.create('', { isDirectory: true, attributes: { crtime: Math.ceil(Date.now() / 1000) + 1 } });
    await weedsync(['checkpoint', 'set', source, target, 'now']);
    await syncEnding(6, source, target, '--prune');

    expect(await target.names()).toEqual(['gone', 'kept']);
  });

  test("makes a follower unhealthy and shows in its metrics, and goes with the follower's --prune", async () => {
    const { source, target } = await afterHiddenDeletes('gone');
    await using follower = follow(source, target, '--metrics-addr', '127.0.0.1:0');
    await follower.waitForOutput(/gone: the source no longer has it/);
    const url = /http:\S+\/metrics/.exec(follower.stderr)![0];
    await follower.waitFor('the gauge', async () =>
      /^weedsync_missed_deletes\{.*} 1$/m.test(await (await fetch(url)).text()),
    );
    expect((await fetch(new URL('/healthz', url))).status).toBe(503);
    await follower.stop();

    await using pruning = follow(source, target, '--prune');
    await pruning.waitForSameTree(source, target);
  });
});
