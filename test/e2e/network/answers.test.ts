// Something on the way changes a volume server's answers, or gives its own.
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { expectSameTree, seededBytes, sync, usePair, weedsync } from '../../support/index.js';
import { onDownload, onUpload, putChunks, syncEnding } from '../faults/helpers.js';

const pair = usePair({ faultProxy: true }, { faultProxy: true });
const TEXT = { headers: { 'content-type': 'text/plain' } };

const gzipped = (real, etag = real.headers.etag) => ({
  ...real,
  headers: { ...real.headers, etag, 'content-encoding': 'gzip' },
  body: gzipSync(real.body),
});

function inflated({ headers: { 'content-encoding': coding, ...headers }, body, status }) {
  expect(coding).toBe('gzip');
  return { status, headers, body: gunzipSync(body) };
}

describe.concurrent('a chunk whose form was changed on the way', () => {
  test.for([
    { proxy: 'keeps the ETag', change: gzipped },
    { proxy: 'marks the ETag as weak', change: (real) => gzipped(real, `W/${real.headers.etag}`) },
    { proxy: 'adds to the ETag', change: (real) => gzipped(real, real.headers.etag.replace(/"$/, '-gzip"')) },
  ])('is copied when a proxy gzips it and $proxy', async ({ change }) => {
    const { source, target } = pair.folders();
    const sizes = [600, 600, 600, 600, 2_000_000];
    for (const [index, size] of sizes.entries()) {
      const [piece] = await putChunks(source, `file ${index}`, [size]);
      await source.update(`file ${index}`, ({ chunks }) => (chunks[0].eTag = ''));
      onDownload(pair.source, piece, async (_, forward) => change(await forward()));
    }

    await sync(source, target);

    await expectSameTree(source, target);
    expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
  });

  test.for([
    { proxy: 'inflates it', change: inflated, cause: /came inflated/ },
    {
      proxy: 'drops its ETag',
      change: (real) => ({ ...real, headers: { ...real.headers, etag: [] } }),
      cause: /not shown to be that chunk/,
    },
  ])('is copied only by its MD5 when a proxy $proxy', async ({ change, cause }) => {
    const { source, target } = pair.folders();
    for (const name of ['with.txt', 'without.txt']) {
      await source.put(name, `${name} `.repeat(5000), TEXT);
      const [fileId] = await source.fileIds(name);
      onDownload(pair.source, { fileId }, async (_, forward) => change(await forward()));
    }
    await source.update('without.txt', ({ chunks }) => (chunks[0].eTag = ''));

    const { stderr } = await syncEnding(1, source, target, '--retry-for', '1s');

    expect(stderr).toMatch(cause);
    expect(await target.names()).toEqual(['with.txt']);
    expect(await target.text('with.txt')).toBe(await source.text('with.txt'));
  });
});

describe.concurrent('an answer that is longer than its chunk', () => {
  test('is cut off at about that size', async () => {
    const { source, target } = pair.folders();
    const [piece] = await putChunks(source, 'file', [600]);
    const { seen } = onDownload(pair.source, piece, async (_, forward, count) => {
      const real = await forward();
      // Were it read to its end, the run would wait here.
      return count === 1 ? { ...real, body: Buffer.alloc(100_000), stallAfter: 4000 } : real;
    });

    const { summary } = await sync(source, target, '--retry-for', '5s');

    await expectSameTree(source, target);
    expect(seen.map(({ headers }) => headers.range)).toEqual([undefined, 'bytes=0-0', undefined]);
    expect(summary.retries).toBe(1);
  });

  test('is taken if the file was truncated', async () => {
    const { source, target } = pair.folders();
    await source.put('plain', seededBytes(300_000));
    await source.put('gzipped.txt', seededBytes(150_000).toString('hex'), TEXT);
    for (const name of ['plain', 'gzipped.txt'])
      await source.update(name, ({ chunks, attributes }) => {
        chunks[0].size = attributes.fileSize = 100;
        attributes.md5 = Buffer.alloc(0);
      });

    const { summary } = await sync(source, target);

    // Asked for all of such a file, a filer sends too much and breaks off.
    const startOf = (tree, name) => tree.filer.http.fetch('GET', tree.path(name), { headers: { range: 'bytes=0-98' } });
    for (const name of ['plain', 'gzipped.txt'])
      expect(await startOf(target, name)).toEqual(await startOf(source, name));
    expect(summary.retries).toBe(0);
    expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
  });
});

test.concurrent('an upload that a proxy finds too large is refused, and the rest goes on', async () => {
  const { source, target } = pair.folders();
  await source.put('small', 'a');
  const [piece] = await putChunks(source, 'large', [2_000_000]);
  const { seen } = onUpload(pair.target, piece, () => ({ status: 413, body: '<title>413 Too Large</title>' }));

  const { summary } = await syncEnding(3, source, target);

  const reason = expect.stringMatching(/413 Too Large.*client_max_body_size/);
  expect(summary.unresolved).toMatchObject([{ path: source.path('large'), kind: 'refused', reason }]);
  expect(await target.names()).toEqual(['small']);
  // A run tries each unresolved path once more at its end.
  expect(seen).toHaveLength(2);
});
