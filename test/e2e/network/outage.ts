// Followers that live through an outage, and what they hold afterwards.
import { readdirSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import type { Pair } from '../../support/fixtures.js';
import { seededBytes, Site, sleep, sync, type Tree } from '../../support/index.js';
import { privateRoute } from '../faults/helpers.js';

export interface Outage {
  readonly lastsMs: number;
  /** How long new connections are counted, before and after. */
  readonly countedForMs: number;
  /** Otherwise the followers must find out that the blackhole's connections are dead. */
  readonly endsWithCut: boolean;
}

/** A run that has been busy keeps a connection for listings, one for changes, and some for chunks. */
const SPARE_DESCRIPTORS = 4;
/** Periodic work may fall into one count and not the other. */
const SPARE_CONNECTIONS = 3;
const PATIENCE_MS = 120_000;

async function startFollower(name: string, source: Tree, target: Tree, endpoints: unknown[] = [source, target]) {
  await source.put('start', 'a');
  await sync(source, target);
  const site = new Site();
  const follower = site.start('sync', ...endpoints.map(String), '--follow');
  onTestFinished(() => follower[Symbol.asyncDispose]());
  const copy = async (file: string) => {
    await source.put(file, seededBytes(5000, file));
    await follower.waitForSameTree(source, target, { timeoutMs: PATIENCE_MS });
  };
  await copy('before');
  const descriptors = () => readdirSync(`/proc/${follower.pid}/fd`).length;
  const connectionsIn = async (ms: number) => {
    const before = site.connections;
    await sleep(ms);
    return site.connections - before;
  };
  return { name, source, follower, copy, descriptors, connectionsIn };
}

/** One follower loses its source to `kill -9` and one its target. Two more lose theirs in a blackhole. */
export async function expectNothingLeftBehind(pair: Pair, { lastsMs, countedForMs, endsWithCut }: Outage) {
  const [living, dying] = [pair.source, pair.target];
  using fromHole = await privateRoute(living.at('/c'));
  using toHole = await privateRoute(living.at('/d-copy'));
  const jobs = await Promise.all([
    startFollower('target killed', living.at('/a'), dying.at('/a')),
    startFollower('source killed', dying.at('/b'), living.at('/b')),
    startFollower('source silent', living.at('/c'), living.at('/c-copy'), [fromHole.endpoint, living.at('/c-copy')]),
    startFollower('target silent', living.at('/d'), living.at('/d-copy'), [living.at('/d'), toHole.endpoint]),
  ]);
  const usual = await Promise.all(
    jobs.map(async (job) => ({ connections: await job.connectionsIn(countedForMs), descriptors: job.descriptors() })),
  );

  await dying.kill();
  for (const { relay } of [fromHole, toHole]) relay.blackhole();
  for (const { source } of jobs) if (source.filer === living.filer) await source.put('during', seededBytes(5000));
  await sleep(lastsMs);
  jobs.forEach(({ name, descriptors }, index) =>
    expect(descriptors(), `${name}, in the outage`).toBeLessThanOrEqual(usual[index].descriptors + SPARE_DESCRIPTORS),
  );
  await dying.start();
  for (const { relay } of [fromHole, toHole]) {
    relay.restore();
    if (endsWithCut) relay.cut();
  }

  await Promise.all(
    jobs.map(async ({ name, follower, copy, descriptors, connectionsIn }, index) => {
      await copy('after');
      const most = usual[index].descriptors + SPARE_DESCRIPTORS;
      await expect.poll(descriptors, { message: name, timeout: 45_000 }).toBeLessThanOrEqual(most);
      expect(await connectionsIn(countedForMs), name).toBeLessThanOrEqual(usual[index].connections + SPARE_CONNECTIONS);
      expect(descriptors(), name).toBeLessThanOrEqual(most);
      expect(await follower.stop(), name).toMatchObject({ code: 0, summary: { unresolved: [] } });
    }),
  );
}
