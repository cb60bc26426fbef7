// Real nginx and Traefik, with the configurations that deploy/proxy ships.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { putSlowFile } from '../e2e/failover/staging/slow-file.js';
import { Authority } from '../support/authority.js';
import { expectSameTree, replaced, useClusters, usePair } from '../support/index.js';
import { copyAndCatchUp, cutCatchUp, cutFirstConnection, proxiedJob } from './proxied-job.js';

const pair = usePair({ separate: true }, { separate: true });
const KINDS = ['nginx', 'traefik'] as const;
const LAYOUTS = KINDS.flatMap((kind) => [false, true].map((plain) => ({ kind, plain })));

describe.for(['source', 'target'] as const)('before the %s', (side) => {
  test.concurrent.for(LAYOUTS)(
    '$kind (plain: $plain) carries one-shot runs, also through cuts',
    async ({ kind, plain }) => {
      await using job = await proxiedJob(pair, kind, side, { plain });
      await copyAndCatchUp(job);
      await cutFirstConnection(job);
      await cutCatchUp(job);
    },
  );

  // One test for all four, because they share the filer that is restarted.
  test('followers outlast cuts, a restart of the proxy, and one of the filer behind it', async ({ onTestFinished }) => {
    const jobs = await Promise.all(
      LAYOUTS.map(async ({ kind, plain }) => {
        const job = await proxiedJob(pair, kind, side, { plain });
        onTestFinished(() => job[Symbol.asyncDispose]());
        await job.source.put('start', 'a');
        await job.run('sync');
        const follower = job.start('sync', '--follow');
        onTestFinished(() => follower[Symbol.asyncDispose]());
        return { ...job, follower };
      }),
    );
    const each = (step: (job: (typeof jobs)[0]) => Promise<unknown>) => Promise.all(jobs.map(step));
    const caughtUp = () => each(({ follower, source, target }) => follower.waitForSameTree(source, target));
    const writeDuring = (folder: string, fault: (job: (typeof jobs)[0]) => unknown) =>
      each(async (job) => {
        const writing = job.write(folder);
        await job.follower.waitFor('a first change', () => job.target.exists(folder), { intervalMs: 10 });
        await Promise.all([fault(job), writing]);
      });

    for (const round of [1, 2, 3]) await writeDuring(`cut ${round}`, ({ proxy }) => proxy.relay.cut());
    await caughtUp();
    await writeDuring('proxy', ({ proxy }) => proxy.restart());
    await caughtUp();
    await pair[side].filer.kill();
    if (side === 'target') await each((job) => job.write('filer down'));
    await each(({ follower }) => follower.waitForOutput(/retrying|warning/));
    await pair[side].start();
    await each((job) => job.write('filer back'));
    await caughtUp();

    await each(async ({ follower, run }) => {
      expect(await follower.stop()).toMatchObject({ code: 0, summary: { unresolved: [] } });
      await run('verify', '--data');
    });
  });
});

describe('with a source that holds a file back', () => {
  const own = usePair({ faultProxy: true }, { separate: true });

  test('a one-shot run waits while Traefik shows its default certificate', async () => {
    await using job = await proxiedJob(own, 'traefik', 'target');
    const { proxy } = job;
    await job.write('files');
    // Without it the run could end before Traefik has taken up the change.
    const held = await putSlowFile(own.source, job.source, 'held', [200_000]);
    await using run = job.start('sync', '-v');
    await run.waitFor('a first file', async () => (await job.target.names('files/0')).length > 0, { intervalMs: 10 });
    const isMet = (pattern: RegExp) => () => (proxy.relay.cut(), pattern.test(run.stderr));

    proxy.configure((text) => replaced(text, / {2}certificates:\n.*\n.*\n/, ''));
    await run.waitFor('it to be met', isMet(/not trusted/), { intervalMs: 250 });
    held.allow();
    await run.waitFor('a copy to meet it', isMet(/held.*not trusted/), { intervalMs: 250 });
    proxy.configure();

    const { code, stderr } = await run.exited();
    expect(code, stderr).toBe(0);
    await expectSameTree(job.source, job.target);
  });
});

test.concurrent.for([
  ['nginx', 'no TLS', 2, 'it speaks TLS'],
  ['traefik', 'no TLS', 1, 'no route for this host name without TLS'],
  ['nginx', "another authority's certificate", 1, 'client certificate'],
  ['traefik', "another authority's certificate", 2, 'client certificate'],
] as const)('%s keeps out a client with %s, which is told the likely cause', async ([kind, what, code, cause]) => {
  await using job = await proxiedJob(pair, kind, 'target');
  await job.source.put('file', 'a');
  const file = job.proxy.securityFile;
  const { cert, key } = new Authority('other').issue('client');
  const foreign = readFileSync(file, 'utf8').replace(/cert = .*\nkey = .*/g, `cert = "${cert}"\nkey = "${key}"`);
  writeFileSync(file, what === 'no TLS' ? '' : foreign);

  const outcome = await job.start('sync').exited();

  expect(outcome.stderr).toContain(cause);
  expect(outcome.code).toBe(code);
  expect(await job.target.exists()).toBe(false);
});

describe('a proxy that takes turns among filers', () => {
  const [own, shared] = useClusters({ filers: 2, store: 'own' }, { filers: 2, store: 'shared' });

  /** Adds the second filer to the servers for gRPC. */
  function balancedJob(kind: (typeof KINDS)[number], target: typeof own) {
    const [first, second] = target.filers.map(({ port }) => `127.0.0.1:${port + 10_000}`);
    const edit = (text: string) =>
      kind === 'nginx'
        ? replaced(text, `server ${first};`, `server ${first}; server ${second};`)
        : replaced(text, `${first}' }`, `${first}' }, { url: 'h2c://${second}' }`);
    const folders = () => {
      const { source, target: folder } = pair.folders();
      return { source, target: target.at(folder.root) };
    };
    return proxiedJob({ source: pair.source, target, folders }, kind, 'target', { edit });
  }

  test.concurrent.for(KINDS)('%s works if they share a store', async (kind) => {
    await using job = await balancedJob(kind, shared);
    await job.write('first');
    await job.run('sync');
    await job.source.rename('first', 'moved');
    expect(await job.run('sync')).toMatchObject({ entriesCompared: 0 });
    await expectSameTree(job.source, job.target);
  });

  test.concurrent.for(KINDS)('%s is refused if each has its own', async (kind) => {
    await using job = await balancedJob(kind, own);
    await job.source.put('file', 'a');
    expect(await job.start('sync').exited()).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('load balancer'),
    });
    expect(await job.target.exists()).toBe(false);
  });
});
