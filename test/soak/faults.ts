// What the soak does to a follower and its clusters. Each fault heals before it returns.
import type { Cluster } from '../support/cluster.js';
import { flushLog } from '../support/log-files.js';
import type { Random } from '../support/random.js';
import type { Server } from '../support/server.js';
import { sleep } from '../support/wait.js';
import type { Writer } from './writer.js';

export interface Scene {
  source: Cluster;
  target: Cluster;
  random: Random;
  /** One for each source filer, in the same order. */
  writers: Writer[];
  restartFollower(signal: NodeJS.Signals): Promise<void>;
}

export const FAULTS: Record<string, (scene: Scene) => Promise<unknown>> = {
  'kill -9 weedsync': ({ restartFollower }) => restartFollower('SIGKILL'),

  'stop weedsync with SIGTERM': ({ restartFollower }) => restartFollower('SIGTERM'),

  // The first filer never loses log, so nothing excuses a difference in its folder.
  'kill the first source filer after a flush': async ({ source, writers: [writer], random }) => {
    await writer!.stop();
    await flushLog(source.filer);
    await outage(source.filer, random);
    writer!.start();
  },

  'kill another source filer, with log unflushed': ({ source, random }) =>
    outage(random.pick(source.filers.slice(1)), random),

  'kill a source volume server': ({ source, random }) => outage(random.pick(source.volumes), random),

  'kill a target filer': ({ target, random }) => outage(random.pick(target.filers), random),

  'kill a target volume server': ({ target, random }) => outage(random.pick(target.volumes), random),

  'cut every connection to one cluster, five times': async ({ source, target, random }) => {
    const cluster = random.pick([source, target]);
    for (let cut = 0; cut < 5; cut++) {
      cluster.eachRelay((relay) => relay.cut());
      await sleep(random.integer(50, 500));
    }
  },

  'drop all traffic to one server for a while': async ({ source, target, random }) => {
    const { relay } = random.pick([source, target].flatMap(({ filers, volumes }) => [...filers, ...volumes]));
    relay.blackhole();
    await sleep(random.integer(1000, 5000));
    relay.restore();
    relay.cut();
  },
};

async function outage(server: Server, random: Random): Promise<void> {
  await server.kill();
  await sleep(random.integer(0, 4000));
  await server.start();
}
