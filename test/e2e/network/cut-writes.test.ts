// A filer from 4.47 panics when the client of a `CreateEntry` goes away.
import { expect, test } from 'vitest';
import { FilerTree } from '../../../src/apply/target-tree.js';
import { ChunkReader } from '../../../src/seaweed/chunks/chunk-reader.js';
import { Cluster } from '../../../src/seaweed/cluster.js';
import { parseAddress } from '../../../src/seaweed/endpoint.js';
import { NetworkTransport } from '../../../src/seaweed/network/network-transport.js';
import { PathRules } from '../../../src/seaweed/path-rules.js';
import { pb, seededBytes, useClusters } from '../../support/index.js';

const clusters = useClusters({});
const CUTS = 15;

test('a cut in the middle of many writes of two chunks leaves the filer running', async () => {
  const [real] = clusters;
  const folder = real.at('/cut');
  const chunks = await Promise.all([0, 10].map((offset) => folder.uploadChunk(seededBytes(10), { offset })));
  const attributes = pb.FuseAttributes.create({ fileMode: 0o644, fileSize: 20 });
  let unanswered = 0;

  for (let cut = 0; cut < CUTS; cut++) {
    const transport = new NetworkTransport({ side: 'target', proxy: false });
    const target = await Cluster.connect(
      'target',
      { filers: [parseAddress(real.filer.address)], path: '/' },
      transport,
    );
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
