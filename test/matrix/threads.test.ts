// Work on other threads gets one attempt. Whatever goes wrong there, the main thread must mend or name.
import { expect, onTestFinished, test } from 'vitest';
import type { Rule } from '../support/fault-proxy.js';
import { GONE, type Cluster, expectSameTree, logFiles, seededBytes, usePair, Weedsync } from '../support/index.js';

const pair = usePair({ faultProxy: true }, { faultProxy: true });
const MiB = 2 ** 20;
/** The 1,000 that start a thread, and those that go the careful way until their volume is located. */
const BEFORE_THREAD = 1200;

/** Holds requests after the first `count` until the run has a thread. `rule` gets them numbered from 1. */
function onceThreaded(cluster: Cluster, run: Weedsync, count: number, rule?) {
  const started = run.waitForOutput(/started a thread/);
  let seen = 0;
  const hold: Rule = async (request, forward) => {
    const number = ++seen - count;
    if (number > 0) await started;
    return number > 0 ? rule?.(request, forward, number) : undefined;
  };
  const remove = cluster.volume.faults.intercept(hold);
  onTestFinished(remove);
  return remove;
}

const flipped = (bytes: Buffer) => Buffer.concat([Buffer.from([bytes[0]! ^ 1]), bytes.subarray(1)]);

test('small chunks that are damaged, cut or refused on a thread arrive right', async () => {
  const { source, target } = pair.folders();
  const offsets = Array.from({ length: 150 }, (_, index) => index * 100);
  const chunks = await Promise.all(offsets.map((offset) => source.uploadChunk(seededBytes(100, offset), { offset })));
  for (let file = 0; file < 10; file++) await source.create(`file-${file}`, { chunks });

  await using run = new Weedsync(['sync', source, target, '--json', '--verbose', '--threads', '2']);
  const faults: number[] = [];
  // By the 150th, all that the main thread had begun is done.
  onceThreaded(pair.source, run, BEFORE_THREAD, async (_, forward, number) => {
    if (number !== 150 && number !== 180 && number !== 210) return undefined;
    faults.push(number);
    const answer = await forward();
    if (number === 150) return { ...answer, body: flipped(answer.body) };
    return number === 180 ? { ...answer, cutAfter: 50 } : { ...answer, body: answer.body.subarray(0, 50) };
  });
  onceThreaded(pair.target, run, BEFORE_THREAD, (request, _, number) => {
    if (number < 240 || request.method !== 'PUT' || faults.length >= 6) return undefined;
    faults.push(number);
    if (faults.length < 6) return faults.length === 4 ? { status: 500 } : 'reset';
    request.body = flipped(request.body);
  });

  const { code, summary, stderr } = await run.exited();
  expect(code, stderr).toBe(0);
  expect(stderr).not.toContain('warning');
  expect(faults).toHaveLength(6);
  expect(summary.bytesCopied).toBe(10 * 150 * 100);
  await expectSameTree(source, target);
});

test('a log that is sifted on a thread gives every event once, and a chunk that is lost there is named', async () => {
  const { source } = pair.folders();
  const names = Array.from({ length: 72 }, (_, index) => `file-${index}`);
  for (const name of names) {
    await pair.source.at('/').create('haystack', { content: Buffer.alloc(MiB, name) });
    await source.create(name);
  }
  await pair.source.flushLog();
  const chunks = (await logFiles(pair.source.filer)).flatMap((file) => file.chunks!).filter(({ size }) => size > MiB);
  const [damaged, lost] = [chunks[15]!.file_id, chunks[16]!.file_id];
  const { requests } = pair.source.volume.faults;
  const readsOf = (id: string) => requests.filter(({ fileId }) => fileId === id).length;

  await using run = new Weedsync(['tail', source, '--json', '--verbose', '--threads', '2']);
  onceThreaded(pair.source, run, 12, async ({ fileId }, forward) => {
    if (fileId === lost) return GONE;
    if (fileId !== damaged || readsOf(damaged) > 1) return undefined;
    const answer = await forward();
    return { ...answer, body: Buffer.from(answer.body).fill('x', 2 * MiB, 2 * MiB + 1) };
  });

  const { code, lines, summary, stderr } = await run.exited();
  expect(code, stderr).toBe(3);
  expect(summary.gaps).toEqual([expect.stringContaining(lost)]);
  expect(readsOf(damaged)).toBe(2);
  const lostBytes = await pair.source.volume.http.fetch('GET', `/${lost}`, {
    headers: { 'user-agent': 'Go-http-client' },
  });
  const kept = names.filter((name) => !lostBytes.includes(`\n${String.fromCharCode(name.length)}${name}`));
  expect(kept.length).toBeLessThan(names.length);
  expect(lines.filter(({ isDirectory }) => isDirectory === false).map(({ path }) => path)).toEqual(
    kept.map((name) => source.path(name)),
  );
});
