// A filer from 4.47 panics when the client of a `CreateEntry` or an `UpdateEntry` goes away.
import { expect, onTestFinished, test, vi } from 'vitest';
import { EntryUpdater } from '../../../src/apply/tree/entry-updater.js';
import { FilerTree } from '../../../src/apply/tree/target-tree.js';
import { ChunkReader } from '../../../src/seaweed/chunks/chunk-reader.js';
import { Cluster } from '../../../src/seaweed/cluster.js';
import { parseAddress } from '../../../src/seaweed/endpoint.js';
import { NetworkTransport } from '../../../src/seaweed/network/network-transport.js';
import { PathRules } from '../../../src/seaweed/path-rules.js';
import { pb, seededBytes, useClusters, waitFor } from '../../support/index.js';

const clusters = useClusters({});
const CUTS = 15;

function connect() {
  const endpoint = { filers: [parseAddress(clusters[0].filer.address)], path: '/' };
  return Cluster.connect('target', endpoint, new NetworkTransport({ side: 'target', proxy: false }));
}

test('a cut in the middle of many writes of two chunks leaves the filer running', async () => {
  const [real] = clusters;
  const folder = real.at('/cut');
  const chunks = await Promise.all([0, 10].map((offset) => folder.uploadChunk(seededBytes(10), { offset })));
  const attributes = pb.FuseAttributes.create({ fileMode: 0o644, fileSize: 20 });
  let unanswered = 0;

  for (let cut = 0; cut < CUTS; cut++) {
    const target = await connect();
    const tree = new FilerTree(target, new PathRules(new ChunkReader(target, false)), () => {});
    const writes = Array.from({ length: 300 }, (_, index) => {
      const name = `${cut}-${index}`;
      return tree.put(folder.path(name), pb.Entry.create({ name, attributes, chunks }), undefined, []);
    });
    const outcomes = Promise.allSettled(writes);
    await Promise.race(writes);
    target.close();
    unanswered += (await outcomes).filter(({ status }) => status === 'rejected').length;
  }

  expect(unanswered).toBeGreaterThan(CUTS);
  expect(real.filer.log).not.toContain('panic');
  await folder.put('afterwards', 'a');
});

test('an entry is updated by a transaction, unless a rule of filer.conf would then change or refuse it', async () => {
  const [real] = clusters;
  const folder = real.at('/updates');
  const link = { hardLinkId: Buffer.from('0123456789abcdef\x01'), hardLinkCounter: 1 };
  await folder.putAll({ plain: 'a', 'brief/file': 'b', 'locked/file': 'c', changed: 'd' });
  await folder.create('link', { ...link, chunks: [await folder.uploadChunk(seededBytes(10))] });
  await real.shell(
    'fs.configure -locationPrefix=/updates/locked/ -readOnly -apply',
    'fs.configure -locationPrefix=/updates/brief/ -ttl=1d -apply',
  );
  await waitFor('the rules', () =>
    folder.create('brief/probe').then(async () => (await folder.stat('brief/probe')).TtlSec > 0),
  );
  const cluster = await connect();
  onTestFinished(() => cluster.close());
  const writes = vi.spyOn(cluster.filer, 'mutate');
  const update = async (name: string, meanwhile = async () => {}) => {
    const path = folder.path(name);
    const [, directory, last] = /(.*)\/(.*)/.exec(path);
    const found = (await cluster.list(directory, '')).entries.find((entry) => entry.name === last);
    await meanwhile();
    const entry = { ...found, extended: new Map([['key', Buffer.from('new')]]) };
    const request = pb.UpdateEntryRequest.create({ directory, entry });
    writes.mockClear();
    const refusal = await new EntryUpdater(cluster).update(path, found, request);
    const { extended, attributes } = await folder.lookup(name);
    expect([extended.has('key'), attributes.ttlSec]).toEqual([refusal === '', 0]);
    return [refusal, ...writes.mock.calls.flatMap(([mutation]) => Object.keys(mutation))];
  };

  for (const name of ['plain', 'link', 'brief']) expect(await update(name), name).toEqual(['', 'transaction']);
  for (const name of ['brief/file', 'locked/file']) expect(await update(name), name).toEqual(['', 'update']);
  const chmod = () => folder.update('changed', ({ attributes }) => (attributes.fileMode = 0o600));
  expect(await update('changed', chmod)).toEqual(['precondition failed', 'transaction']);
  expect(await folder.text('plain')).toBe('a');
});
