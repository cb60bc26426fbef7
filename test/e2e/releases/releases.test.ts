// Each JSON file here holds what a release stored: the target's values and entries, and the source that they copy.
// Never change one. Add a file when a release stores something new.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectSameTree, pb, sync, usePair, waitFor, weedsync } from '../../support/index.js';

const pair = usePair();
const FOLDER = new URL('.', import.meta.url);
const SCOPE = ['--exclude', '*.tmp'];
const skip = (path) => path.endsWith('.tmp');

async function restore(cluster, { signature, chunks, entries }) {
  const value = Buffer.alloc(4);
  value.writeInt32BE(signature);
  await cluster.filer.grpc.call('KvPut', { key: Buffer.from('filer.store.id'), value });
  await cluster.kill();
  await cluster.start();
  for (const [fileId, body] of Object.entries(chunks))
    await waitFor(`chunk ${fileId}`, () => cluster.volume.http.fetch('PUT', `/${fileId}`, { body }));
  for (const [path, bytes] of Object.entries<string>(entries))
    await cluster.at().create(path, pb.Entry.decode(Buffer.from(bytes, 'base64')));
}

test.for(readdirSync(FOLDER).filter((name) => name.endsWith('.json')))(
  'a job goes on from %s with no copy and no comparison',
  async (name) => {
    const stored = JSON.parse(readFileSync(new URL(name, FOLDER), 'utf8'));
    const [source, target] = [pair.source.at('/data'), pair.target.at('/copy')];
    await Promise.all([restore(pair.source, stored.source), restore(pair.target, stored.target)]);
    // Only these are moved to the present: this source's log, and its filer, have only just begun.
    const nowNs = await pair.source.filer.grpc.nowNs();
    for (const [key, text] of Object.entries<string>(stored.values)) {
      const value = Buffer.from(text.replace(/"(positionNs|lastEventNs|startedAtNs)":"\d+"/g, `"$1":"${nowNs}"`));
      await pair.target.filer.grpc.call('KvPut', { key: Buffer.from(key), value });
    }
    expect((await weedsync(['status', source, target, '--json'])).summary).toMatchObject({ inSync: true });
    for (const path of ['folder/file', 'recut', 'second name', 'inline'])
      await source.update(path, ({ attributes }) => (attributes.uid = 7));
    await source.rename('folder/file', 'moved');

    const { summary } = await sync(source, target, ...SCOPE);

    expect(summary).toMatchObject({ events: 5, entriesCompared: 0, bytesCopied: 0, gaps: [], unresolved: [] });
    await expectSameTree(source, target, { skip });
    expect((await weedsync(['verify', source, target, '--data', ...SCOPE])).code).toBe(0);
  },
);
