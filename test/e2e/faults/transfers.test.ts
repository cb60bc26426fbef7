// Downloads and uploads that fail, or that seem to work and do not.
import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, GONE, pb, seededBytes, sync, usePair, waitFor } from '../../support/index.js';
import { replay, startJob } from '../sync/replay.js';
import { deferred, isStored, onDownload, onUpload, putChunks, savedPosition, syncEnding } from './helpers.js';

const pair = usePair({ faultProxy: true }, { faultProxy: true });
const SIZE = 400_000;

const flipByte = (bytes: Buffer) => Buffer.from(bytes).fill(bytes[100] ^ 1, 100, 101);
const rangeStarts = ({ seen }) => seen.map(({ headers }) => Number(/\d+/.exec(headers.range ?? '0')[0]));

async function oneFile(sizes = [SIZE]) {
  const { source, target } = pair.folders();
  return { source, target, pieces: await putChunks(source, 'file', sizes) };
}

describe.concurrent('a cut download', () => {
  test('goes on by Range from where it was cut, however often', async () => {
    const { source, target, pieces } = await oneFile();
    const cuts = onDownload(pair.source, pieces[0], async (_, forward) => {
      const answer = await forward();
      return answer.body.length > 100_000 ? { ...answer, cutAfter: 100_000 } : answer;
    });

    const { summary } = await sync(source, target);

    await expectSameTree(source, target);
    expect(rangeStarts(cuts)).toEqual([0, 100_000, 200_000, 300_000]);
    expect(summary).toMatchObject({ bytesCopied: SIZE, retries: 3 });
  });

  test('of gzipped text goes on in the stored bytes', async () => {
    const { source, target } = pair.folders();
    await source.put('file.txt', seededBytes(SIZE).toString('hex'), { headers: { 'content-type': 'text/plain' } });
    const [fileId] = await source.fileIds('file.txt');
    const cuts = onDownload(pair.source, { fileId }, async (_, forward, count) => {
      const answer = await forward();
      return count === 1 && answer.headers['content-encoding'] === 'gzip' ? { ...answer, cutAfter: 100_000 } : answer;
    });

    await sync(source, target);

    await expectSameTree(source, target);
    expect(rangeStarts(cuts)).toEqual([0, 100_000]);
  });

  test.for([
    { server: 'ignores the range', range: undefined },
    { server: 'answers with another range', range: 'bytes=50000-' },
  ])('is not pieced together wrongly when the server $server', async ({ range }) => {
    const { source, target, pieces } = await oneFile();
    const cuts = onDownload(pair.source, pieces[0], async (request, forward, count) => {
      if (count === 1) return { ...(await forward()), cutAfter: 100_000 };
      if (!request.headers.range) return undefined;
      request.headers = { ...request.headers, range };
      if (!range) delete request.headers.range;
    });

    await sync(source, target);

    await expectSameTree(source, target);
    expect(rangeStarts(cuts).slice(0, 2)).toEqual([0, 100_000]);
  });
});

describe.concurrent('a download that is not the chunk', () => {
  const WRONG_ANSWERS = [
    { answer: 'a short 200', change: (real) => ({ ...real, body: real.body.subarray(0, 1000) }) },
    { answer: 'one flipped bit', change: (real) => ({ ...real, body: flipByte(real.body) }) },
  ];

  test('is named and never written, and the file is copied once the answer is right', async () => {
    const { source, target } = pair.folders();
    await source.put('sound', 'a');
    const faults = [];
    for (const { answer, change } of WRONG_ANSWERS) {
      const [, second] = await putChunks(source, answer, [2000, 3000]);
      faults.push(onDownload(pair.source, second, async (_, forward) => change(await forward())));
    }

    const { summary } = await syncEnding(3, source, target);

    const named = summary.unresolved.map(({ path }) => path);
    expect(named.sort()).toEqual(WRONG_ANSWERS.map(({ answer }) => source.path(answer)).sort());
    expect(await target.names()).toEqual(['sound']);
    for (const { mend } of faults) mend();
    await sync(source, target);
    await expectSameTree(source, target);
  });

  // Nothing shows that these come from the volume server, so they say nothing against the chunk.
  const FOREIGN_ANSWERS = [
    { answer: 'an empty 200', change: () => ({ status: 200 }), cause: /not shown to be that chunk/ },
    {
      answer: 'one flipped bit and no ETag',
      change: (real) => ({ status: 200, body: flipByte(real.body) }),
      cause: /not shown to be that chunk/,
    },
    {
      answer: 'a 404 page of the right length',
      change: (real) => ({ status: 404, body: real.body.toReversed() }),
      cause: /no volume server said so/,
    },
    { answer: 'a bare 404', change: () => ({ status: 404 }), cause: /no volume server said so/ },
    {
      answer: 'an endless 200',
      change: (real) => ({ ...real, isEndless: true }),
      cause: /past the chunk's 3000 bytes/,
    },
    { answer: 'an endless 502', change: (real) => ({ ...real, status: 502, isEndless: true }), cause: /does not end/ },
    {
      answer: 'a coding that was not asked for',
      change: (real) => ({ ...real, headers: { ...real.headers, 'content-encoding': 'br' } }),
      cause: /encoded chunk .* as "br"/,
    },
  ];

  test.for(FOREIGN_ANSWERS)('fails the run, and gives no file up, if it is $answer', async ({ change, cause }) => {
    const { source, target } = pair.folders();
    await source.put('sound', 'a');
    const [, second] = await putChunks(source, 'file', [2000, 3000]);
    const { mend } = onDownload(pair.source, second, async (_, forward) => change(await forward()));

    const { stderr } = await syncEnding(1, source, target, '--retry-for', '1s');

    expect(stderr).toMatch(cause);
    expect(await target.names()).toEqual(['sound']);
    mend();
    await sync(source, target);
    await expectSameTree(source, target);
  });

  test('is read again, if it was only once', async () => {
    const { source, target } = pair.folders();
    for (const { answer, change } of [...WRONG_ANSWERS, ...FOREIGN_ANSWERS]) {
      const [piece] = await putChunks(source, answer, [3000]);
      onDownload(pair.source, piece, async (_, forward, count) => (count === 1 ? change(await forward()) : undefined));
    }

    await sync(source, target);

    await expectSameTree(source, target);
  });
});

describe.concurrent('a busy source', () => {
  test('is asked less and less often', async () => {
    const { source, target, pieces } = await oneFile([3000]);
    const refusals = [{ status: 429 }, { status: 503 }, { status: 500 }, 'reset'];
    const { seen } = onDownload(pair.source, pieces[0], (_, __, count) =>
      count <= 8 ? refusals[count % 4] : undefined,
    );

    await sync(source, target);

    await expectSameTree(source, target);
    expect(seen).toHaveLength(9);
    // A slow machine only makes this pause longer. The first one is 50 ms.
    expect(seen[8].atMs - seen[7].atMs).toBeGreaterThan(500);
  });

  test('is not taken to have deleted a file whose manifest it fails to give', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const { chunk } = (await putChunks(source.at('..'), 'outside', [3000]))[0];
    const inner = { ...chunk, fileId: '', fid: (await source.lookup('../outside')).chunks[0].fid };
    const bytes = pb.FileChunkManifest.encode(pb.FileChunkManifest.create({ chunks: [inner] }));
    const manifest = await source.uploadChunk(bytes, { isChunkManifest: true, size: chunk.size });
    await source.create('file', { chunks: [manifest] });
    const { seen } = onDownload(pair.source, manifest, (_, __, count) => (count <= 2 ? { status: 500 } : undefined));

    await replay(source, target);

    await expectSameTree(source, target);
    expect(seen).toHaveLength(3);
  });

  test.for([
    { flags: ['--unordered'], names: ['file', 'later'] },
    { flags: [], names: ['file'] },
  ])('fails a one-shot run with $flags, whose position stays before the file', async ({ flags, names }) => {
    const { source, target } = await startJob(pair.folders(), { file: 'the old version' });
    const [, piece] = await putChunks(source, 'file', [2000, 3000]);
    const writtenAtNs = await source.filer.grpc.nowNs();
    await source.put('later', 'b');
    const fault = onDownload(pair.source, piece, () => ({ status: 500 }));

    const { summary } = await syncEnding(1, source, target, '--retry-for', '1s', ...flags);

    expect(summary.error).toContain(source.path('file'));
    expect([await target.text('file'), await target.names()]).toEqual(['the old version', names]);
    expect(await savedPosition(source, target)).toBeLessThan(writtenAtNs);
    fault.mend();
    await replay(source, target);
    await expectSameTree(source, target);
  });
});

describe.concurrent('an upload', () => {
  test('is sent whole again, under a new id, after each kind of failure', async () => {
    const { source, target, pieces } = await oneFile();
    const failures = [
      'reset',
      { status: 400, body: '{"error":"read tcp: i/o timeout"}' },
      { status: 429 },
      { status: 500, body: '{"error":"volume 1 is read only"}' },
      { status: 201, body: '{}' },
    ];
    const { seen } = onUpload(pair.target, pieces[0], (_, __, count) => failures[count - 1]);

    await sync(source, target);

    await expectSameTree(source, target);
    expect(seen.map(({ body }) => body.equals(pieces[0].bytes))).toEqual(Array(6).fill(true));
    expect(new Set(seen.map(({ fileId }) => fileId)).size).toBe(6);
  });

  test.for([
    { fault: 'whose answer is lost', rule: (_, forward) => forward().then(() => 'reset') },
    { fault: 'that is damaged on its way', rule: (request) => void (request.body = flipByte(request.body)) },
  ])('$fault is made again, and the first is freed', async ({ rule }) => {
    const { source, target, pieces } = await oneFile();
    const { seen } = onUpload(pair.target, pieces[0], (request, forward, count) =>
      count === 1 ? rule(request, forward) : undefined,
    );

    await sync(source, target);

    await expectSameTree(source, target);
    expect(await Promise.all(seen.map(({ fileId }) => isStored(pair.target, fileId)))).toEqual([false, true]);
  });
});

describe.concurrent('a copy that is given up', () => {
  /** A file whose last chunk gets `answer` once the others are on the target. */
  async function putFailingFile(source, answer) {
    const uploads = [];
    const ids = () => uploads.flatMap(({ seen }) => seen.map(({ fileId }) => fileId));
    const stored = async () => (await Promise.all(ids().map((id) => isStored(pair.target, id)))).filter(Boolean).length;
    let begun;
    const hasBegun = () => (begun ??= waitFor('two uploads', async () => (await stored()) === 2));
    await putChunks(source, 'file', [2000, 2000, 2000], ([first, second, last]) => {
      uploads.push(onUpload(pair.target, first), onUpload(pair.target, second));
      onDownload(pair.source, last, () => hasBegun().then(() => answer));
    });
    return { hasBegun, stored };
  }

  test.for([
    { why: 'the source has lost a chunk', answer: GONE, code: 3, kept: 0 },
    { why: 'the retries are used up', answer: { status: 500 }, code: 1, kept: 2 },
  ])('because $why leaves no entry, and no chunk for good', async ({ answer, code, kept }) => {
    const { source, target } = pair.folders();
    const { hasBegun, stored } = await putFailingFile(source, answer);

    await syncEnding(code, source, target, '--retry-for', '1s');

    await hasBegun();
    expect([await target.exists('file'), await stored()]).toEqual([false, kept]);
    await source.remove('file');
    await sync(source, target);
    expect(await stored()).toBe(0);
  });

  test('at a signal leaves no entry, and no chunk for good', async () => {
    const { source, target } = pair.folders();
    const { hasBegun, stored } = await putFailingFile(source, { status: 500 });
    await using follower = follow(source, target);
    await hasBegun();

    expect((await follower.stop()).code).toBe(0);

    expect([await target.exists('file'), await stored()]).toEqual([false, 2]);
    await source.remove('file');
    await sync(source, target);
    expect(await stored()).toBe(0);
  });

  test('because the file was replaced meanwhile leaves only the new version', async () => {
    const { source, target } = pair.folders();
    const { promise: answer, resolve } = deferred();
    const { hasBegun, stored } = await putFailingFile(source, answer);
    await using follower = follow(source, target);
    await hasBegun();

    await source.put('file', 'the new version');
    resolve(GONE);

    await follower.waitForSameTree(source, target);
    expect(await follower.stop()).toMatchObject({ code: 0, summary: { unresolved: [] } });
    expect(await stored()).toBe(0);
  });
});
