// Filers with a store each. A filer lists only its own log files, and copies its peers' entries as they come.
import { expect, test } from 'vitest';
import {
  expectSameTree,
  flushLog,
  follow,
  seededBytes,
  usePair,
  waitFor,
  Weedsync,
  weedsync,
} from '../../support/index.js';
import { replay, startJob } from './replay.js';

const pair = usePair({ filers: 3, relayed: true, separate: true });

/** Makes a change through one filer, and waits until the others have it. */
async function through(index, source, change) {
  await change(source.via(pair.source.filers[index]));
  const [first, ...others] = pair.source.filers.map((filer) => source.via(filer));
  const agree = () => Promise.all(others.map((other) => expectSameTree(first, other, { ignore: ['mtime'] })));
  await waitFor('the filers to agree', agree);
}

async function startJobOnAll() {
  const folders = pair.folders();
  await through(0, folders.source, (tree) => tree.put('start', 'a'));
  return startJob(folders, {});
}

test("a peer's flushed events arrive, though the named filer has flushed later ones", async () => {
  const { source, target } = await startJobOnAll();
  const [named, peer] = pair.source.filers;
  await through(1, source, (tree) => tree.put('flushed by the peer', seededBytes(2001)));
  await flushLog(peer);
  await through(2, source, (tree) => tree.put('in memory', seededBytes(2002)));
  await through(0, source, (tree) => tree.put('flushed by the named filer', seededBytes(2003)));
  await flushLog(named);

  const summary = await replay(source, target);

  expect((await expectSameTree(source, target)).size).toBe(4);
  expect(summary.events).toBe(3);
});

test('changes to one path through several filers are merged in the order of their times', async () => {
  const { source, target } = await startJobOnAll();
  const since = await source.filer.grpc.nowNs();
  await through(2, source, (tree) => tree.putAll({ file: 'first', doomed: 'x' }));
  await through(1, source, (tree) => tree.put('file', 'second'));
  await flushLog(pair.source.filers[1]);
  await through(0, source, (tree) => tree.rename('file', 'moved'));
  await through(1, source, (tree) => tree.remove('doomed'));
  await through(2, source, (tree) => tree.put('file', 'third'));

  await replay(source, target);
  const { lines } = await weedsync(['tail', source, '--since', since, '--json']);

  await expectSameTree(source, target);
  expect(
    lines
      .slice(0, -1)
      .map(({ action }) => action)
      .join(' '),
  ).toBe(`create create update ${pair.source.logsRenames ? 'rename' : 'create delete'} delete create`);
});

test('the job is the same through another filer, or a list of them', async () => {
  const { source, target } = await startJobOnAll();
  const [first, second, third] = pair.source.filers;
  await through(0, source, (tree) => tree.put('one', 'b'));
  expect((await replay(source.via(second), target)).events).toBe(1);

  await through(1, source, (tree) => tree.put('two', 'c'));
  expect((await replay(`${third.address},${second.address},${first.address}${source.root}`, target)).events).toBe(1);

  await expectSameTree(source, target);
});

test('a follower of one filer gets the writes through every filer', async () => {
  const { source, target } = await startJobOnAll();
  await using follower = follow(source, target);
  for (const index of [1, 2, 0]) {
    await through(index, source, (tree) => tree.put('file', `through filer ${index}`));
    await follower.waitForSameTree(source, target);
  }

  expect((await follower.stop()).summary).toMatchObject({ events: 3, entriesCompared: 0 });
});

test('without the master, a list of filers is complete and a single one comes with a warning', async ({
  onTestFinished,
}) => {
  const { source, target } = await startJobOnAll();
  await through(1, source, (tree) => tree.create('through a peer', { content: Buffer.from('b') }));
  pair.source.master.relay.refuse();
  onTestFinished(() => pair.source.master.relay.restore());
  const list = pair.source.filers.map(({ address }) => address).join(',') + source.root;

  const listed = await weedsync(['sync', list, target, '--json']);
  await using single = new Weedsync(['tail', source, '--follow']);

  expect(listed).toMatchObject({ code: 0, summary: { events: 1 } });
  expect(await target.text('through a peer')).toBe('b');
  await single.waitForOutput(/master.*(lose|lost|miss)/is);
});
