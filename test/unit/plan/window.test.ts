import { describe, expect, test } from 'vitest';
import { BatchCutter } from '../../../src/plan/batch.js';
import { FolderRenames } from '../../../src/plan/folder-renames.js';
import { Stretch } from '../../../src/plan/stretch.js';
import { Window } from '../../../src/plan/window.js';
import type { LogEvent } from '../../../src/log/event.js';
import type { Change } from '../../../src/plan/change.js';
import { Scheduler } from '../../../src/plan/scheduler.js';
import { changesOf } from '../../../src/plan/event-changes.js';
import { policyOf } from '../../../src/plan/policy.js';
import { Dice } from '../../simulation/dice.js';
import { ModelClient } from '../../simulation/model/client.js';
import { OPERATIONS, Workload } from '../../simulation/workload.js';
import { logOf, scope } from './model-log.js';

function randomLog(random: Dice): LogEvent[] {
  return logOf((filer) => {
    for (let step = 0; step < 60; step++) new Workload(filer, ['/in'], random)[random.weighted(OPERATIONS)]();
  });
}

function fold(events: LogEvent[], limitBytes?: number): Change[] {
  const windows = [new Window(limitBytes)];
  for (const [order, event] of events.entries()) {
    for (const change of changesOf(event, scope, policyOf({}))) {
      if (windows.at(-1)!.isFull || !windows.at(-1)!.accepts(change)) windows.push(new Window(limitBytes));
      windows.at(-1)!.add({ ...change, hold: { order } });
    }
  }
  return windows.flatMap((window) => window.changes());
}

/** Paths and their encoded entries. The names of a hard link show the last entry written through any of them. */
class Tree {
  readonly #names = new Map<string, { entry: unknown; linkId: string }>();
  readonly #links = new Map<string, unknown>();

  set(path: string, entry, linkId: string) {
    this.#names.set(path, { entry, linkId });
    this.#links.set(linkId, entry);
  }

  remove(path: string) {
    this.#names.delete(path);
  }

  get content() {
    const shown = ({ entry, linkId }) => Buffer.from(linkId ? this.#links.get(linkId) : entry).toString('hex');
    return Object.fromEntries([...this.#names].map(([path, name]) => [path, shown(name)]));
  }
}

function applyInTurn(events: LogEvent[]) {
  const tree = new Tree();
  for (const { before, after } of events) {
    if (before) tree.remove(before.path);
    if (after) tree.set(after.path, after.bytes, after.linkId);
  }
  return tree.content;
}

async function applyInParallel(changes: Change[], random: Dice) {
  const tree = new Tree();
  const limit = random.pick([2, 8, 1000]);
  async function apply({ path, movedFrom, entry, linkId }: Change) {
    for (let turns = random.pick([0, 1, 5, 50]); turns > 0; turns--) await undefined;
    if (movedFrom) tree.remove(movedFrom);
    if (entry) tree.set(path, entry, linkId);
    else tree.remove(path);
  }
  const scheduler = new Scheduler({ apply, limit: () => limit });
  for (const change of changes) scheduler.submit(change);
  await scheduler.drained();
  return tree.content;
}

describe('folding', () => {
  test('and parallel apply give the same tree as applying each event in turn', async () => {
    for (let seed = 1; seed <= 300; seed++) {
      const random = new Dice(seed);
      const events = randomLog(random);
      const changes = fold(events, random.pick([2000, 10_000, undefined]));
      expect(await applyInParallel(changes, random), `seed ${seed}`).toEqual(applyInTurn(events));
    }
  });

  test('holds the checkpoint so that a crash after any change is mended by replay', async () => {
    for (let seed = 1; seed <= 200; seed++) {
      const random = new Dice(seed);
      const events = randomLog(random);
      const done = fold(events, random.pick([10_000, undefined]));
      const undone = done.splice(random.integer(0, done.length - 1));
      const checkpoint = Math.min(...undone.map(({ hold }) => hold!.order));
      const replayed = fold(events.slice(checkpoint));
      expect(await applyInParallel([...done, ...replayed], random), `seed ${seed}`).toEqual(applyInTurn(events));
    }
  });

  const writesOf = (change: (client: ModelClient) => void) =>
    fold(logOf((filer) => change(new ModelClient(filer))))
      .filter(({ entry }) => entry)
      .map(({ path }) => path);

  test('writes one of twenty versions', () => {
    const rewrite = (client) => Array.from({ length: 20 }, (_, version) => client.write('/a', `version ${version}`));
    expect(writesOf(rewrite)).toEqual(['/a']);
  });

  test('removes a file before it makes a folder below that name, though no event makes the name a folder', () => {
    const events = logOf((filer) => {
      const client = new ModelClient(filer);
      client.write('/from/file', 'data');
      client.write('/a', 'data');
      client.remove('/a');
      client.rename('/from', '/a/to');
    });
    const paths = fold(events).map(({ path }) => path);
    expect(paths.filter((path) => path.startsWith('/a'))).toEqual(['/a', '/a/to', '/a/to/file']);
  });

  test('writes nothing for a temporary file', () => {
    expect(writesOf((client) => [client.write('/a', 'data'), client.remove('/a')])).toEqual([]);
    expect(writesOf((client) => [client.write('/draft', 'data'), client.rename('/draft', '/a')])).toEqual(['/a']);
  });
});

describe('batches', () => {
  /** Each event has a hold of its own, so a cut may lie anywhere. */
  function batchesOf(events: LogEvent[], within = scope) {
    const parts = [{ window: new Window(), cutter: new BatchCutter(within), end: 0 }];
    for (const [order, event] of events.entries()) {
      const changes = changesOf(event, within, policyOf({}, true));
      if (!changes.every((change) => parts.at(-1)!.window.accepts(change)))
        parts.push({ window: new Window(), cutter: new BatchCutter(within), end: 0 });
      const part = Object.assign(parts.at(-1)!, { end: order + 1 });
      const hold = { order };
      for (const change of changes)
        part.cutter.note(change.path, event.timeNs, hold, part.window.add({ ...change, hold }));
    }
    return parts.flatMap(({ window, cutter, end }) =>
      cutter.cut(window.changes()).map((batch) => ({ ...batch, end: batch.next?.order ?? end })),
    );
  }
  const batchesFor = (change: (client: ModelClient) => void) =>
    batchesOf(logOf((filer) => change(new ModelClient(filer))))
      .map(({ lane, changes }) => [lane, ...changes.filter(({ isDirectory }) => !isDirectory).map(({ path }) => path)])
      .filter((batch) => batch.length > 1);

  test('each end with the tree that the source had at that event', async () => {
    let count = 0;
    for (let seed = 1; seed <= 60; seed++) {
      const random = new Dice(seed);
      const events = randomLog(random);
      const done: Change[] = [];
      for (const { changes, end } of batchesOf(events)) {
        done.push(...changes);
        count++;
        expect(await applyInParallel(done, random), `seed ${seed}`).toEqual(applyInTurn(events.slice(0, end)));
      }
    }
    expect(count).toBeGreaterThan(300);
  });

  test('are not cut between two writes that fold', () => {
    const batches = batchesFor((client) => ['/a', '/b', '/c', '/b', '/d'].map((path) => client.write(path, path)));
    expect(batches).toEqual([
      ['/', '/a'],
      ['/', '/c', '/b'],
      ['/', '/d'],
    ]);
  });

  test('of one bucket are not joined by a fold in another', () => {
    const paths = ['/buckets/one/hot', '/buckets/two/a', '/buckets/two/b', '/buckets/one/hot'];
    expect(batchesFor((client) => paths.map((path) => client.write(path, path)))).toEqual([
      ['/buckets/one', '/buckets/one/hot'],
      ['/buckets/two', '/buckets/two/a'],
      ['/buckets/two', '/buckets/two/b'],
    ]);
  });
});

test("a folder's rename is one batch, and a file's rename is not part of it", () => {
  const events = logOf((filer) => {
    const client = new ModelClient(filer);
    for (const path of ['/draft/a', '/draft/deep/b', '/other']) client.write(path, path);
    client.rename('/draft', '/final');
    client.rename('/other', '/moved');
  }).filter(({ before, after }) => before && after);
  const rules = { scope, policy: policyOf({}, true), logsVersionPointers: () => true, isJournalled: () => false };
  const stretch = new Stretch({ ...rules, folderRenames: new FolderRenames() });
  for (const [order, event] of events.entries()) stretch.add({ event }, stretch.plan({ event }), { order });

  const batches = stretch.batchesOf(stretch.changes());

  const filesOf = ({ changes }) => changes.flatMap(({ path, isDirectory }) => (isDirectory ? [] : path)).sort();
  expect(batches.map(filesOf)).toEqual([['/final/a', '/final/deep/b'], ['/moved']]);
});
