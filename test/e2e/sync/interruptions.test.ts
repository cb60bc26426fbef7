import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, Random, seededBytes, sync, usePair, waitFor, Weedsync } from '../../support/index.js';
import { changeAtRandom } from '../../support/workload.js';
import { replay, startJob } from './replay.js';

const pair = usePair({ faultProxy: true });

/** Writes a file whose download hangs until `release`. */
async function putHeldFile(source, path) {
  let release;
  const released = new Promise<undefined>((resolve) => (release = resolve));
  const chunk = await source.uploadChunk(seededBytes(5000, path));
  const { faults } = pair.source.volume;
  const isHeld = ({ method, fileId }) => method === 'GET' && fileId === chunk.fileId;
  faults.intercept((request) => (isHeld(request) ? released : undefined));
  await source.create(path, { chunks: [chunk] });
  return {
    release: () => release(undefined),
    requested: () => waitFor('the download', () => faults.requests.some(isHeld)),
  };
}

describe.concurrent('kill -9', () => {
  // Each kill costs a wait for the dead runner's lease, so several jobs are killed side by side.
  test.for([1, 2, 3])('amid random changes loses nothing, and frees no live chunk (seed %i)', async (seed) => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const random = new Random(seed);
    const change = async (count) => {
      for (let done = 0; done < count; done++) await changeAtRandom(source, random);
    };
    for (let kill = 0; kill < 2; kill++) {
      await change(90);
      await using follower = follow(source, target, '--verbose');
      await follower.waitFor('work to begin', () => follower.stdout.includes('"action"'), { intervalMs: 5 });
      await change(kill === 0 ? 0 : random.integer(10, 60));
      expect((await follower.stop('SIGKILL')).signal).toBe('SIGKILL');
    }
    await change(30);

    await replay(source, target);

    await pair.target.vacuum();
    await expectSameTree(source, target);
  });

  test('with one file in flight and later ones done, leaves the checkpoint before that file', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const held = await putHeldFile(source, 'slow');
    await source.put('quick', 'b');
    await using follower = follow(source, target, '--unordered');
    await held.requested();
    await follower.waitFor('the later file', () => target.exists('quick'));
    expect(await target.exists('slow')).toBe(false);

    await follower.stop('SIGKILL');
    held.release();
    await replay(source, target);

    await expectSameTree(source, target);
  });
});

describe.concurrent('a signal', () => {
  test.for([[], ['--unordered']])('lets a run %j finish the file in flight, and exit 5', async (flags) => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const held = await putHeldFile(source, 'slow');
    for (let file = 0; file < 5; file++) await source.put(`waiting-${file}`, seededBytes(2000, file));
    await using run = new Weedsync(['sync', source, target, '--json', '--concurrency', 1, ...flags]);
    await held.requested();

    run.signal('SIGTERM');
    await run.waitForOutput('SIGTERM');
    held.release();

    expect(await run.exited()).toMatchObject({ code: 5, summary: { ending: 'signal' } });
    // In order, the file's entry waits for the rest of its batch, and only its data is on the target.
    if (flags.length > 0) expect(await target.get('slow')).toEqual(await source.get('slow'));
    else expect(await target.exists('slow')).toBe(false);
    expect((await sync(source, target)).summary.bytesCopied).toBe(5 * 2000);
    await replay(source, target);
    await expectSameTree(source, target);
  });

  test('sent twice ends the run at once, and the next run does what was left', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const held = await putHeldFile(source, 'stuck');
    await using follower = follow(source, target);
    await held.requested();

    follower.signal('SIGINT');
    await follower.waitForOutput('SIGINT');
    expect((await follower.stop('SIGINT')).code).toBe(130);

    expect(await target.exists('stuck')).toBe(false);
    held.release();
    await sync(source, target);
    await expectSameTree(source, target);
  });
});
