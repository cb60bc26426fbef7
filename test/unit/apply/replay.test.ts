import { expect, test, vi } from 'vitest';
import { LaneReplay } from '../../../src/apply/replay/lane-replay.js';
import { netStateOf } from '../../../src/apply/replay/net-state.js';
import { StateWriter } from '../../../src/apply/replay/state-writer.js';
import { FollowUps } from '../../../src/plan/follow-ups.js';
import { Entry, FileChunk, FuseAttributes } from '../../../src/seaweed/generated/filer.js';
import { UnresolvedError } from '../../../src/support/errors.js';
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

/** Finishes a batch on an empty target that refuses each put. With `lands`, only after it has stored the entry. */
async function refusing(items, { lands = false } = {}) {
  const [stored, gaps] = [new Map<string, Entry>(), [] as string[]];
  const writer = {
    look: async (path) => stored.has(path) && { entry: stored.get(path), flat: stored.get(path) },
    flat: async (entry) => entry,
    remove: async () => true,
    async put({ path }, entry) {
      if (lands) stored.set(path, entry);
      throw new UnresolvedError('refused', 'read only');
    },
  };
  const retrier = new Retrier(0, new AbortController().signal);
  const context = { clock: { nowNs: 0n }, retrier, targetChunks: { has: async () => true } };
  const onGap = (reason: string) => gaps.push(reason);
  const parts = { context, writer, followUps: new FollowUps(), onGap, during: (_change, work) => work() };
  const lane = new LaneReplay(parts, netStateOf([{ items }]));
  vi.useFakeTimers();
  await Promise.all([lane.survey(), vi.advanceTimersByTimeAsync(10_000)]).finally(() => vi.useRealTimers());
  await lane.apply();
  return { gaps, unused: lane.unusedIds(), waiting: parts.followUps.list('waiting removal').map(({ path }) => path) };
}

test("a hard link's write that is refused is a gap", async () => {
  expect((await refusing([put('/a', linkOf(1, 2))])).gaps).toHaveLength(1);
  expect((await refusing([put('/a', Entry.create({}))])).gaps).toEqual([]);
});

test('the data of a refused file is unused, unless an entry may name it', async () => {
  const file = Entry.create({ chunks: [FileChunk.create({ fileId: '1,0a', size: 1 })] });
  const written = { ...put('/a', file), hasOwnData: true };
  const link = { ...file, hardLinkId: Buffer.from('link') };
  expect((await refusing([written])).unused).toEqual(['1,0a']);
  expect((await refusing([written, put('/b', file), removal('/a')])).unused).toEqual(['1,0a']);
  expect((await refusing([written], { lands: true })).unused).toEqual([]);
  expect((await refusing([put('/a', file)])).unused).toEqual([]);
  expect((await refusing([written, put('/a', link)])).unused).toEqual([]);
});

// The log names a renamed folder before its entries, and a batch can end between them.
test('a removed folder waits for the older entries in it, but stays for a later one', async () => {
  const folder = { ...removal('/folder'), isDirectory: true, timeNs: 2n };
  const file = (timeNs: bigint) => ({ ...put('/folder/deep/file', Entry.create({})), timeNs });
  expect((await refusing([file(1n), folder])).waiting).toEqual(['/folder']);
  expect((await refusing([folder, file(3n)])).waiting).toEqual([]);
});
