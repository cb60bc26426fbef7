import { describe, expect, test } from 'vitest';
import {
  type Child,
  CURRENT_VERSION,
  expectSameTree,
  findWeed,
  freePort,
  OLDEST_VERSION,
  type Tree,
  usePair,
  weedsync,
} from '../../support/index.js';
import { loggedNames, oneWay, passMark, twoWay, weed, weedCheckpoint, weedSeries } from './helpers.js';

const pair = usePair();

/** Runs the real program until it has copied two files, of which the second makes sure of its checkpoint. */
async function runWeed(version: string, a: Tree, b: Tree): Promise<void> {
  await a.put('old', 'copied by weed');
  await using real = weed(await findWeed(version), 'filer.sync', a, b, '-isActivePassive');
  await real.waitFor('the first file', () => b.exists('old'));
  await passMark(real, a, b);
  await passMark(real, a, b);
  await real.stop();
}

async function startOf(real: Child): Promise<bigint> {
  return BigInt(await real.waitFor('its start', () => /start sync .*\((\d+)\)$/m.exec(real.stderr)?.[1]));
}

describe.concurrent.for([CURRENT_VERSION, OLDEST_VERSION])('with weed filer.sync %s', (version) => {
  test.for(['', '/'])('takes over with no first copy, and hands back (paths end in "%s")', async (ending) => {
    const folders = pair.folders();
    const [a, b] = [folders.source.at(`.${ending}`), folders.target.at(`.${ending}`)];
    await runWeed(version, a, b);
    // A first copy, or a replay from the start, would bring it back.
    await b.remove('old');
    await a.put('between', 'written while nothing ran');

    await using ours = oneWay(a, b);
    await ours.waitFor('the waiting file', () => b.exists('between'));
    const beforeLastNs = await a.filer.grpc.nowNs();
    await passMark(ours, a, b);
    expect((await ours.stop()).code).toBe(0);
    expect(ours.stderr).toContain('going on from the checkpoint of weed filer.sync');
    expect(await b.exists('old')).toBe(false);

    await a.put('after', 'written while nothing ran');
    await using real = weed(await findWeed(version), 'filer.sync', a, b, '-isActivePassive');
    expect(await startOf(real)).toBeGreaterThan(beforeLastNs);
    await real.waitFor('the waiting file', () => b.exists('after'));
    await expectSameTree(a, b, { skip: (path) => path === 'old', ignore: ['mtime'] });
  });
});

test.concurrent('takes over from the root of the source, whose path is not in the key', async () => {
  // The other way round, so that the root holds only what the other tests copy there.
  const [a, b] = [pair.target.at('/'), pair.source.at('/whole')];
  const others = Array.from({ length: 20 }, (_, index) => `/case-${index}`);
  const flags = ['-isActivePassive', `-a.excludePaths=${others}`];
  await a.put('old', 'copied by weed');
  await using real = weed(await findWeed(CURRENT_VERSION), 'filer.sync', a, b, ...flags);
  await passMark(real, a, b);
  await passMark(real, a, b);
  await real.stop();
  await b.remove('old');

  await using ours = twoWay(a, b, ...flags);
  const beforeNs = await a.filer.grpc.nowNs();
  await passMark(ours, a, b);
  await ours.stop();
  expect(await b.exists('old')).toBe(false);
  expect(await weedCheckpoint(pair.target, pair.source, 'sync.\0/whole')).toBeGreaterThan(beforeNs);
});

test.concurrent('takes over a two-way sync, and sends nothing back that weed had copied', async () => {
  const { source: a, target: b } = pair.folders();
  await using real = weed(await findWeed(CURRENT_VERSION), 'filer.sync', a, b);
  for (const [from, to] of [
    [a, b],
    [b, a],
    [a, b],
    [b, a],
    [a, b],
  ])
    await passMark(real, from, to);
  await real.stop();
  await b.put('between', 'written while nothing ran');
  const sinceNs = await a.filer.grpc.nowNs();

  await using ours = twoWay(a, b);
  await ours.waitFor('the waiting file', () => a.exists('between'));
  await passMark(ours, b, a);
  expect(ours.stderr.match(/going on from the checkpoint/g)).toHaveLength(2);
  expect(await loggedNames(a, sinceNs)).toEqual(['between', expect.stringMatching(/^mark-/)]);
});

test.concurrent('a second target does not trust the old key that the first has moved on', async () => {
  const { source: a, target: first } = pair.folders();
  const second = pair.folders().target;
  await second.mkdir();
  await runWeed(OLDEST_VERSION, a, first);
  await using taker = oneWay(a, first);
  await passMark(taker, a, first);
  await taker.stop();
  const keptNs = await weedCheckpoint(pair.source, pair.target, `sync.${a.root}`);

  await using other = oneWay(a, second);
  await other.waitForSameTree(a, second);
  await other.stop();
  expect(await weedCheckpoint(pair.source, pair.target, `sync.${a.root}`)).toBe(keptNs);
});

test.concurrent('a wiped target is copied afresh, and so is one whose checkpoint was reset', async () => {
  const { source: a, target: b } = pair.folders();
  await runWeed(CURRENT_VERSION, a, b);
  await b.remove();
  await using first = oneWay(a, b);
  await first.waitForSameTree(a, b);
  await passMark(first, a, b);
  await first.stop();
  expect(first.stderr).toContain(`the target has no ${b.root}`);

  await b.remove('old');
  expect((await weedsync(['checkpoint', 'reset', a, b])).code).toBe(0);
  await using second = oneWay(a, b);
  await second.waitForSameTree(a, b);
});

test.concurrent('serves the metrics of weed filer.sync, by the same names and labels', async () => {
  const { source: a, target: b } = pair.folders();
  const port = await freePort();
  const flags = ['-isActivePassive', '-metricsIp=127.0.0.1', `-metricsPort=${port}`];
  await using real = weed(await findWeed(CURRENT_VERSION), 'filer.sync', a, b, ...flags);
  await passMark(real, a, b);
  const theirs = await real.waitFor('its offset', async () => {
    const names = [...(await weedSeries(port)).keys()];
    return ['sync_offset', 'lag_seconds'].every((name) => `${names}`.includes(name)) && names;
  });
  await real.stop();

  await using ours = twoWay(a, b, ...flags);
  await passMark(ours, a, b);
  const beforeNs = await a.filer.grpc.nowNs();
  await a.put('file', 'x'.repeat(1000));
  const value = async (name: string) => [...(await weedSeries(port))].find(([key]) => key.startsWith(name))?.[1];
  await ours.waitFor(
    'the offset to pass the file',
    async () => (await b.exists('file')) && (await value('sync_offset')) > beforeNs,
  );
  await ours.waitFor('no lag', async () => (await value('lag_seconds')) === 0);
  expect([...(await weedSeries(port)).keys()].sort()).toEqual(theirs.sort());
  expect(await value('processed_bytes_total')).toBeGreaterThanOrEqual(1000);
  expect(await value('events_received_total')).toBeGreaterThanOrEqual(2);
  expect(await value('events_processed_total')).toBe(await value('events_received_total'));
  expect(await value('events_failed_total')).toBe(0);
});
