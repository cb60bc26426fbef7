// Threads are on by default only from three cores, so these ask for them. Their faults are in threads.test.ts.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { type Cluster, expectSameTree, seededBytes, tempFolder, usePair, Weedsync } from '../support/index.js';

const pair = usePair({ faultProxy: true });

/** Notes what each worker answers. The main thread would redo work that failed there, and show no sign of it. */
const RECORDER = `
  const { isMainThread, parentPort } = require('node:worker_threads');
  const post = parentPort?.postMessage.bind(parentPort);
  if (!isMainThread) parentPort.postMessage = (message) => {
    const lines = message.answers.map((answer) => (answer?.records ? 'sifted' : answer) + '\\n');
    require('node:fs').appendFileSync(__filename + '.answers', lines.join(''));
    post(message);
  };`;

/** Downloads after the first `before` wait for the thread, so that work is left for it. */
async function runThreaded(cluster: Cluster, before: number, args: unknown[]) {
  const recorder = join(tempFolder(), 'recorder.cjs');
  writeFileSync(recorder, RECORDER);
  const env = { NODE_OPTIONS: `--require "${recorder}"` };
  await using run = new Weedsync([...args.map(String), '--json', '--verbose', '--threads', '2'], { env });
  const started = run.waitForOutput(/started a thread/);
  let seen = 0;
  onTestFinished(cluster.volume.faults.intercept(async () => void (++seen > before && (await started))));
  const [outcome] = await Promise.all([run.exited(), started]);
  expect(outcome.code, outcome.stderr).toBe(0);
  expect(outcome.stderr).not.toContain('warning');
  return { ...outcome, answers: new Set(readFileSync(`${recorder}.answers`, 'utf8').split('\n').slice(0, -1)) };
}

test('a thread relays small chunks', async () => {
  const { source, target } = pair.folders();
  const offsets = Array.from({ length: 150 }, (_, index) => index * 100);
  const chunks = await Promise.all(offsets.map((offset) => source.uploadChunk(seededBytes(100, offset), { offset })));
  for (let file = 0; file < 10; file++) await source.create(`file-${file}`, { chunks });

  const { answers, summary } = await runThreaded(pair.source, 1200, ['sync', source, target]);

  expect(answers).toEqual(new Set(['stored']));
  expect(summary).toMatchObject({ bytesCopied: 10 * 150 * 100, retries: 0 });
  await expectSameTree(source, target);
});

test('a thread sifts the log', async () => {
  const { source } = pair.folders();
  const names = Array.from({ length: 72 }, (_, index) => `file-${index}`);
  for (const name of names) {
    await pair.source.at('/').create('haystack', { content: Buffer.alloc(2 ** 20, name) });
    await source.create(name);
  }
  await pair.source.flushLog();

  const { answers, lines } = await runThreaded(pair.source, 12, ['tail', source]);

  expect(answers).toContain('sifted');
  expect(lines.filter(({ isDirectory }) => isDirectory === false).map(({ path }) => path)).toEqual(
    names.map((name) => source.path(name)),
  );
});
