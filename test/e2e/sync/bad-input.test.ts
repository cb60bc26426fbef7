import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { freePort, usePair, weedsync } from '../../support/index.js';
import { GRPC_OFFSET } from '../../support/ports.js';

const pair = usePair({ filers: 2 });

function expectOneLine({ code, stderr }, exitCode, ...words) {
  expect(code, stderr).toBe(exitCode);
  expect(stderr.trimEnd().split('\n')).toHaveLength(1);
  for (const word of words) expect(stderr).toMatch(word);
}

describe.concurrent('a cluster that cannot be reached', () => {
  test.for(['source', 'target'])('is named, with exit 1: the %s refuses connections', async (side) => {
    const sides = pair.folders();
    await sides.source.put('file', 'a');
    const port = await freePort();
    sides[side] = `127.0.0.1:${port}/data`;

    const outcome = await weedsync(['sync', sides.source, sides.target]);

    expectOneLine(outcome, 1, side, `127.0.0.1:${port}`);
  });

  test('is given up long before a step would be: the source accepts and then says nothing', async ({
    onTestFinished,
  }) => {
    const port = await freePort();
    const silent = createServer((socket) => socket.on('error', () => {}).resume());
    await once(silent.listen(port + GRPC_OFFSET, '127.0.0.1'), 'listening');
    onTestFinished(() => void silent.close());

    const { code, summary } = await weedsync(['sync', `127.0.0.1:${port}`, pair.folders().target, '--json']);

    expect(code).toBe(1);
    expect(summary.error).toMatch(new RegExp(`source.*127.0.0.1:${port}`));
    expect(summary.seconds).toBeLessThan(15);
  });

  test("is named when the port is a master's and not a filer's", async () => {
    const { code, stderr } = await weedsync(['sync', pair.source.master.address, pair.folders().target]);

    expect([1, 2]).toContain(code);
    expect(stderr).toMatch(new RegExp(`source.*${pair.source.master.address}.*filer`));
  });
});

describe.concurrent('exit 2, with nothing changed', () => {
  test.for([
    { flags: ['--since', 'yesterday'], remedy: /90m/ },
    { flags: ['--max-buffer', '12'], remedy: /MiB/ },
  ])('for $flags', async ({ flags, remedy }) => {
    const { source, target } = pair.folders();
    await source.put('file', 'a');

    expectOneLine(await weedsync(['sync', source, target, ...flags]), 2, flags[0], flags[1], remedy);

    expect(await target.exists()).toBe(false);
  });

  test('for a port that is none', async () => {
    expectOneLine(await weedsync(['sync', '127.0.0.1:99999', pair.folders().target]), 2, '99999', '65535');
  });

  test.for([[], ['--since', '0']])('for a source path that has never existed %j', async (flags) => {
    const { source, target } = pair.folders();

    expectOneLine(await weedsync(['sync', source, target, ...flags]), 2, source.root);

    expect(await target.exists()).toBe(false);
    const { summary } = await weedsync(['checkpoint', 'show', source, target, '--json']);
    expect(summary.hasCheckpoint).toBe(false);
  });

  test('for a source path that is a file', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'a');

    expectOneLine(await weedsync(['sync', source.at('file'), target]), 2, source.path('file'), /folder/);
  });

  test('for a target path that is a file', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'a');
    await target.put('precious', 'b');

    expectOneLine(await weedsync(['sync', source, target.at('precious')]), 2, target.path('precious'), /folder/);

    expect(await target.text('precious')).toBe('b');
  });

  test.for([
    { overlap: 'the same path', to: (source) => source },
    { overlap: 'a target inside the source', to: (source) => source.at('inner') },
    { overlap: 'a source inside the target', to: (source) => source.at('..') },
    { overlap: 'another name for the filer', to: (source) => `localhost:${source.filer.port}${source.root}` },
    { overlap: 'another filer of the cluster', to: (source) => source.via(pair.source.filers[1]) },
  ])('for an overlap: $overlap', async ({ to }) => {
    const { source } = pair.folders();
    await source.put('file', 'a');

    expectOneLine(await weedsync(['sync', source, to(source)]), 2, /overlap|inside|same/, source.root);

    expect(await source.names()).toEqual(['file']);
  });
});
