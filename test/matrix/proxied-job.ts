// A job with one side behind a real proxy. Nothing else of that side can be reached.
import { expect } from 'vitest';
import type { Pair } from '../support/fixtures.js';
import { expectSameTree, type ProxyKind, ReverseProxy, seededBytes, Site, type Weedsync } from '../support/index.js';
import type { ProxyOptions } from '../support/proxies.js';

const MiB = 2 ** 20;

export type ProxiedJob = Awaited<ReturnType<typeof proxiedJob>>;

export async function proxiedJob(pair: Pair, kind: ProxyKind, side: 'source' | 'target', options?: ProxyOptions) {
  const { source, target } = pair.folders();
  const proxy = await ReverseProxy.start(kind, pair[side].filer, options);
  const site = new Site();
  await site.shutOut(pair[side]);
  const endpoints = side === 'source' ? [proxy.to(source), target] : [source, proxy.to(target)];
  const start = (command: string, ...flags: string[]): Weedsync =>
    site.start(command, ...endpoints, ...proxy.flags(side), ...flags);
  return {
    source,
    target,
    proxy,
    start,
    /** Any exit code but 0 is an error. */
    async run(command: string, ...flags: string[]) {
      const { code, signal, stdout, stderr, summary } = await start(command, ...flags).exited();
      expect(code ?? signal, stdout + stderr).toBe(0);
      return summary;
    },
    /** Enough folders and files for listings and changes to get connections of their own, and a file of three chunks. */
    async write(folder: string): Promise<void> {
      const small = Array.from({ length: 60 }, (_, index) => `${folder}/${index % 20}/${index}`);
      await Promise.all(small.map((path) => source.put(path, seededBytes(3000, path))));
      await source.put(`${folder}/large`, seededBytes(5 * MiB, folder), { query: { maxMB: 2 } });
    },
    [Symbol.asyncDispose]: () => proxy[Symbol.asyncDispose](),
  };
}

export async function copyAndCatchUp({ source, target, run, write }: ProxiedJob): Promise<void> {
  await write('first');
  expect(await run('sync')).toMatchObject({ retries: 0, unresolved: [] });
  await expectSameTree(source, target);

  await write('second');
  await source.rename('first', 'moved');
  await source.remove('moved/0');
  expect(await run('sync')).toMatchObject({ retries: 0, entriesCompared: 0 });
  await expectSameTree(source, target);
  await run('verify', '--data');
}

/** The first connection is the one on which nothing has yet shown the settings to be right. */
export async function cutFirstConnection({ source, target, proxy, run }: ProxiedJob): Promise<void> {
  await source.put('after a cut', 'a');
  proxy.relay.cutNext();
  await run('sync');
  await expectSameTree(source, target);
}

/** A one-shot run, for which a wrong diagnosis would be the end. */
export async function cutCatchUp({ source, target, proxy, start, write }: ProxiedJob): Promise<void> {
  await write('cut');
  await using run = start('sync', '--bwlimit', '3MB');
  const bytesBefore = proxy.relay.bytes;
  const cutsAt: number[] = [];
  for (const bytes of [100_000, 2 * MiB]) {
    await run.waitFor('progress', () => proxy.relay.bytes > bytesBefore + bytes, { intervalMs: 5 });
    proxy.relay.cut();
    cutsAt.push(proxy.relay.bytes);
  }
  const { code, stderr } = await run.exited();
  expect(code, stderr).toBe(0);
  expect(proxy.relay.bytes - cutsAt[0], 'bytes after the first cut').toBeGreaterThan(MiB / 2);
  await expectSameTree(source, target);
}
