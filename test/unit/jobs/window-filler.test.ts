import { expect, test } from 'vitest';
import { PositionTracker } from '../../../src/checkpoint/position-tracker.js';
import { WindowFiller } from '../../../src/jobs/sync/window-filler.js';
import { FolderRenames } from '../../../src/plan/folder-renames.js';
import { policyOf } from '../../../src/plan/policy.js';
import { msToNs } from '../../../src/support/time.js';
import { ModelClient } from '../../simulation/model/client.js';
import { logOf, scope } from '../plan/model-log.js';

const RENAME = logOf((filer) => {
  const client = new ModelClient(filer);
  for (const path of ['/draft/a', '/draft/b']) client.write(path, path);
  client.rename('/draft', '/final');
}).filter(({ before, after }) => before && after);

/** A run, whose readings each bring these events and end this long after the last event so far. */
function run() {
  const batches = [];
  const feed = { signature: 1, resumeNs: 0n, latestEventNs: 0n };
  const positions = new PositionTracker();
  positions.track([{ signature: 1, positionNs: 0n, lastEventNs: 0n }]);
  positions.attach([feed]);
  const rules = { scope, policy: policyOf({}, true), logsVersionPointers: () => true, isJournalled: () => false };
  const parts = {
    pair: { scope, progress: { events: 0 } },
    writes: { signal: new AbortController().signal, checkDeletes() {}, submitBatch: (batch) => batches.push(batch) },
    positions,
    guard: { isOn: false },
    rules: { ...rules, folderRenames: new FolderRenames() },
    limitNs: () => undefined,
    admit: (change) => change,
  };
  const read = (events, quietMs: number, { carried = undefined, mayCarry = true } = {}) => {
    const left = [...events];
    const merger = {
      get isFinished() {
        if (left.length === 0) feed.resumeNs = feed.latestEventNs + msToNs(quietMs);
        return left.length === 0;
      },
      peek: () => ({ event: left[0] }),
      take: () => (feed.resumeNs = feed.latestEventNs = left.shift().timeNs),
    };
    return new WindowFiller({ ...parts, reader: { merger }, carried, mayCarry }).run();
  };
  const filesOf = ({ changes }) => changes.flatMap(({ path, isDirectory }) => (isDirectory ? [] : path));
  const submitted = () => batches.map((batch) => ({ files: filesOf(batch), isAhead: batch.latestNs > batch.readNs }));
  return { read, submitted };
}

test("a reading whose bound lies amid a folder's rename leaves that to the next, which submits it whole", async () => {
  const { read, submitted } = run();

  const carried = await read(RENAME.slice(0, -1), 0);
  expect(submitted()).toEqual([]);

  expect(await read(RENAME.slice(-1), 100, { carried })).toBeUndefined();
  expect(submitted()).toEqual([{ files: ['/final/a', '/final/b'], isAhead: false }]);
});

test('a reading that no other follows submits the half, and says that it is no state of the source', async () => {
  const { read, submitted } = run();

  expect(await read(RENAME.slice(0, -1), 0, { mayCarry: false })).toBeUndefined();

  expect(submitted()).toEqual([{ files: ['/final/a'], isAhead: true }]);
});
