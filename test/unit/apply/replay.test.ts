import { expect, test } from 'vitest';
import { LaneReplay } from '../../../src/apply/replay/lane-replay.js';
import { netStateOf } from '../../../src/apply/replay/net-state.js';
import { StateWriter } from '../../../src/apply/replay/state-writer.js';
import { Entry, FuseAttributes } from '../../../src/seaweed/generated/filer.js';
import { Retrier } from '../../../src/support/retry.js';

const linkOf = (mtime: number, hardLinkCounter: number) =>
  Entry.create({ hardLinkId: Buffer.from('link'), hardLinkCounter, attributes: FuseAttributes.create({ mtime }) });
const put = (path: string, entry: Entry) => ({ path, entry: Entry.encode(entry), timeNs: 1n, signatures: [] });
const removal = (path: string) => ({ path, removal: 'deleted', timeNs: 1n, signatures: [] });

// As git makes an object and later packs it: a second name, a write, and then both names go.
test.for([
  ['whose last name goes too is of no account', ['/draft'], 1, []],
  ['that keeps another name needs no name that is gone', ['/draft'], 2, []],
  ['that has only names outside the journal cannot be finished', [], 1, ['/object']],
])("a hard link's write %s", async ([, names, counter, unfinished]) => {
  const record = linkOf(1, counter);
  const tree = { lookup: async (path) => (names.includes(path) ? record : undefined), linkRecord: async () => record };
  const context = {
    target: { root: '/' },
    clock: { nowNs: 0n },
    retrier: new Retrier(0, new AbortController().signal),
  };
  const writer = new StateWriter(context, tree, { isSharded: false, dryRun: true });
  const items = [put('/object', linkOf(2, 2)), removal('/draft'), removal('/object')];

  const lost = await new LaneReplay({ context, writer }, netStateOf([{ items }])).survey();

  expect(lost.map(({ path }) => path)).toEqual(unfinished);
});
