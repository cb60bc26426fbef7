// Log files that are listed, and cannot be read. Each test has its own chunk of the log, and its own fault there.
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectSameTree, GONE, logFiles, sync, useClusters, usePair, Weedsync } from '../../support/index.js';
import { onDownload, syncEnding, volumeOf } from '../faults/helpers.js';
import { replay, startJob } from '../sync/replay.js';
import { change, expectMended, expectReported, FILES } from './helpers.js';

const pair = usePair({ faultProxy: true });
const UNREADABLE = /log file.*cannot be read/;

// The files' data must be in other volumes than the log.
beforeAll(async () => void (await pair.source.shell('fs.configure -locationPrefix=/case- -collection=data -apply')));

/** Starts jobs, changes their sources, and flushes the log. Gives the chunks that hold the changes too. */
async function jobsBehindLogFile(count) {
  const jobs = await Promise.all(Array.from({ length: count }, () => startJob(pair.folders(), FILES)));
  const known = new Set((await logChunks()).map(({ fileId }) => fileId));
  for (const { source } of jobs) await change(source);
  await pair.source.flushLog();
  return { jobs, chunks: (await logChunks()).filter(({ fileId }) => !known.has(fileId)) };
}

async function logChunks() {
  const files = await logFiles(pair.source.filer);
  return files.flatMap(({ FullPath, chunks }) => chunks.map(({ file_id }) => ({ file: FullPath, fileId: file_id })));
}

describe('a log chunk', () => {
  let jobs, chunks;
  beforeAll(async () => void ({ jobs, chunks } = await jobsBehindLogFile(5)));

  function answerWith(rule) {
    const faults = chunks.map((chunk) => onDownload(pair.source, chunk, rule));
    const mend = () => faults.forEach((fault) => fault.mend());
    onTestFinished(mend);
    return mend;
  }

  test('that fails for a while is read again, and nothing is compared', async () => {
    const { source, target } = jobs[0];
    answerWith(async (_, forward, count) => {
      const answers = [{ status: 500 }, 'reset', { ...(await forward()), cutAfter: 100 }, { status: 503 }];
      return answers[count - 1];
    });

    expect((await replay(source, target)).retries).toBeGreaterThanOrEqual(4);

    await expectSameTree(source, target);
  });

  test('that goes on failing stops the run with exit 1, before that chunk', async () => {
    const { source, target } = jobs[1];
    await source.put('after', 'c');
    const mend = answerWith(() => ({ status: 500 }));

    await syncEnding(1, source, target, '--retry-for', '1s');

    mend();
    await replay(source, target);

    await expectSameTree(source, target);
  });

  test('that is gone is a gap, and what follows it is still applied', async () => {
    const { source, target } = jobs[2];
    await source.put('after', 'c');
    answerWith(() => GONE);

    await expectReported(jobs[2], UNREADABLE);

    expect(await target.text('after')).toBe('c');
    await expectMended(jobs[2], UNREADABLE);
  });

  test('that only the filer can reach is streamed with --no-direct-read', async () => {
    const { source, target } = jobs[4];
    answerWith(() => new Promise(() => {}));

    expect((await replay(source, target, '--no-direct-read')).logBytesRead).toBe(0);

    await expectSameTree(source, target);
  });

  test('that is damaged is a gap', async () => {
    answerWith(async (_, forward) => {
      const answer = await forward();
      return { ...answer, body: answer.body.fill(0x55, 20, 60) };
    });

    await expectMended(jobs[3], UNREADABLE);
  });
});

const ROUTES = [
  { route: 'read directly', flags: [] },
  { route: 'streamed by the filer', flags: ['--no-direct-read'] },
];

const DAMAGES = [
  {
    damage: 'whose volume is removed',
    async cause(chunks) {
      const ids = [...new Set(chunks.map(({ fileId }) => volumeOf(fileId)))];
      await pair.source.shell(...ids.map((id) => `volume.delete -node=${pair.source.volume.address} -volumeId=${id}`));
    },
  },
  {
    damage: 'that is deleted and vacuumed',
    async cause(chunks) {
      for (const { fileId } of chunks) await pair.source.volume.http.fetch('DELETE', `/${fileId}`);
      await pair.source.vacuum();
    },
  },
  {
    damage: 'that is sound but holds no records',
    async cause(chunks) {
      const root = pair.source.at('/');
      for (const { file, fileId } of chunks) {
        const index = (await root.fileIds(file)).indexOf(fileId);
        await root.update(file, async (entry) => {
          const { size, offset, modifiedTsNs } = entry.chunks[index];
          entry.chunks[index] = await root.uploadChunk(Buffer.alloc(size, 0xff), { offset, modifiedTsNs });
        });
      }
    },
  },
];

describe.for(DAMAGES)('a log chunk $damage', ({ cause }) => {
  let jobs, chunks;
  beforeAll(async () => {
    ({ jobs, chunks } = await jobsBehindLogFile(ROUTES.length));
    await cause(chunks);
  });

  test.concurrent.for(ROUTES)('is neither retried for ever nor skipped in silence, if $route', async (route) => {
    const { source, target } = jobs[ROUTES.indexOf(route)];

    const { stderr } = await sync(source, target, '--retry-for', '2s', '--prune', ...route.flags);

    await expectSameTree(source, target);
    expect(stderr).toMatch(UNREADABLE);
  });
});

describe('on filers that share a store, whose last minutes are always streamed', () => {
  const [shared] = useClusters({ filers: 2, store: 'shared' });

  test('a lost log chunk is a gap too', async () => {
    const [source, target] = [shared.at('/from'), pair.target.at('/shared')];
    await source.putAll(FILES);
    await shared.flushLog();
    for (const { chunks } of await logFiles(shared.filer))
      await shared.volume.http.fetch('DELETE', `/${chunks[0].file_id}`);
    await shared.vacuum();

    await using run = new Weedsync(['sync', source, target, '--since', '0']);
    // The filers hold their stream until each has flushed past the run's bound.
    await run.waitForOutput('catching up');
    await shared.flushLog();
    const { code, stderr } = await run.exited(150_000);

    expect(code).toBe(0);
    expect(stderr).toMatch(UNREADABLE);
    await expectSameTree(source, target);
  });
});
