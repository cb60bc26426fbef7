import { expect, test } from 'vitest';
import { decodeWriting, encodeWriting } from '../../../src/checkpoint/journal/format.js';
import { Journal } from '../../../src/checkpoint/journal/journal.js';
import { laneStandings } from '../../../src/checkpoint/journal/journal-record.js';
import { readLeftJournal } from '../../../src/checkpoint/journal/left-journal.js';
import { Entry, FileChunk } from '../../../src/seaweed/generated/filer.js';
import { UsageError } from '../../../src/support/errors.js';

const batchOf = (lane: string, timeNs: bigint, bytes = 10) => ({
  lane,
  journalledNs: timeNs,
  aheadNs: timeNs,
  items: [{ path: `${lane}/file`, isDirectory: false, entry: Buffer.alloc(bytes, 7), timeNs, signatures: [-5] }],
});
const listOf = (...ids: string[]) => ({
  path: '/big',
  entry: Entry.encode(Entry.create({ chunks: ids.map((fileId) => FileChunk.create({ fileId })) })),
});

function rig() {
  const stored = new Map<string, Uint8Array>();
  const values = {
    get: async (key) => (stored.has(key) ? [stored.get(key)] : []),
    put: async (key, value) => void (value.length > 0 ? stored.set(key, value) : stored.delete(key)),
  };
  const due = { staged: [], struck: [] };
  const staged = {
    firstPage: Infinity,
    collect: () => ({ staged: due.staged.splice(0), struck: due.struck.splice(0), onStored() {} }),
  };
  const journal = new Journal({ values, jobKey: 'job', stores: [1], staged, persist: (write) => write() });
  const save = () => ({ pages: journal.toRecord(false), lanes: journal.lanes, aheadNs: 0n });
  const read = (record, stores = [1]) => readLeftJournal(values, 'job', record, stores);
  return { stored, due, journal, save, read };
}

test('no page is written before a record names the journal', async () => {
  const { stored, journal } = rig();
  const writing = journal.add([batchOf('/a', 1n)]);
  await new Promise(setImmediate);
  expect(stored.size).toBe(0);
  journal.announce();
  await writing;
  expect(stored.size).toBe(1);
});

test('a reader gets the batches that were open at the save, and all that came after it', async () => {
  const { journal, save, read } = rig();
  const batches = [batchOf('/a', 1n), batchOf('/b', 2n), batchOf('/b', 3n, 200_000)];
  journal.announce();
  await journal.add(batches.slice(0, 2));
  journal.close(batches[1]);
  const record = save();
  await journal.add([batches[2]]);

  const left = await read(record);

  const inHex = ({ items, ...mark }) => ({
    ...mark,
    items: items.map((item) => ({ ...item, entry: item.entry.toString('hex') })),
  });
  expect(left.batches.map(inHex)).toEqual([batches[0], batches[2]].map(inHex));
  expect(left.journal.lanes.map(({ journalledNs }) => journalledNs)).toEqual([1n, 3n]);
});

test('a writing that lacks a page does not count, nor does a later one, and all are deleted', async () => {
  const { stored, journal, save, read } = rig();
  const record = save();
  journal.announce();
  for (const batch of [batchOf('/a', 1n), batchOf('/a', 2n, 200_000), batchOf('/a', 3n)]) await journal.add([batch]);
  stored.delete([...stored.keys()].find((key) => key.endsWith('.2')));

  const left = await read(record);
  await left.drop();

  expect(left.batches.map(({ journalledNs }) => journalledNs)).toEqual([1n]);
  expect(stored.size).toBe(0);
});

test('a chunk is left as staged once, however often it is listed, and never after it was struck', async () => {
  const { due, journal, save, read } = rig();
  const record = save();
  journal.announce();
  for (const [staged, struck] of [
    [[listOf('1,a', '1,b')], []],
    [[listOf('1,a', '1,b', '1,c')], []],
    [[], ['1,b']],
  ]) {
    Object.assign(due, { staged, struck });
    await journal.add();
  }

  expect((await read(record)).staged.flatMap(({ ids }) => [...ids])).toEqual(['1,a', '1,c']);
  expect(await read(record, [2]), 'with its store away').toMatchObject({ staged: [], journal: { isUnordered: true } });
});

test('format 1 opens, a damaged writing does not, and a newer format is refused', () => {
  const text = Buffer.from(
    '{"version":1,"firstBatch":4,"batches":[{"lane":"/","journalledNs":"9","aheadNs":"8","items":[' +
      '{"path":"/a","isDirectory":false,"entry":2,"timeNs":"8","signatures":[1]},' +
      '{"path":"/b","isDirectory":false,"removal":"deleted","timeNs":"7","signatures":[]}]}],' +
      '"staged":[{"path":"/t/c","entry":1}],"struck":["1,a"]}',
  );
  const bytes = Buffer.concat([Buffer.of(0, 0, text.length >> 8, text.length & 255), text, Buffer.from('xyz')]);

  const writing = decodeWriting(bytes);

  expect(writing.batches[0].items).toMatchObject([{ entry: Buffer.from('xy'), timeNs: 8n }, { removal: 'deleted' }]);
  expect(writing).toMatchObject({ firstBatch: 4, staged: [{ entry: Buffer.from('z') }], struck: ['1,a'] });
  expect(decodeWriting(encodeWriting(writing))).toEqual(writing);
  expect(decodeWriting(bytes.subarray(0, -1))).toBeUndefined();
  const newer = Buffer.from(bytes.toString('latin1').replace('"version":1', '"version":2'), 'latin1');
  expect(() => decodeWriting(newer)).toThrow(UsageError);
});

test('a lane shows its own moment, and is ahead until it has reached all that it holds', () => {
  const lanes = [
    { lane: '/on', journalledNs: 20n, aheadNs: 20n },
    { lane: '/replaying', journalledNs: 12n, aheadNs: 20n },
  ];
  expect(laneStandings({ stores: [{ positionNs: 10n }] }, { lanes, aheadNs: 11n })).toEqual([
    { lane: '', momentNs: 10n, aheadNs: 11n },
    { lane: '/on', momentNs: 20n, aheadNs: undefined },
    { lane: '/replaying', momentNs: 12n, aheadNs: 20n },
  ]);
});
