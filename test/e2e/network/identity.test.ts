// Two sites that were installed alike advertise the same names, so an address proves nothing.
import { describe, expect, test } from 'vitest';
import { Balancer, freePort, Site, useClusters, usePair } from '../../support/index.js';
import { startJob } from '../sync/replay.js';
import { callsBeyondQuestions, followAstray, varying } from './astray.js';

const pair = usePair();
const [shared] = useClusters({ filers: 2, store: 'shared' });

describe.for(['source', 'target'] as const)('the %s', { concurrent: true }, (side) => {
  const otherSide = side === 'source' ? 'target' : 'source';
  const PROXY = `--${side}-proxy`;
  const { jobOn, endpointsOf } = varying(pair, side);

  test('is waited for while its address leads to the other cluster', () => followAstray(pair.folders(), side));

  test.for([
    ['its lone filer', () => pair[side], false],
    ['its lone filer and its master', () => pair[side], true],
    ['its two filers', () => shared, false],
  ] as const)(
    'is not looked for in the other cluster, where the names of %s lead',
    async ([, clusterOf, isMasterToo]) => {
      const [cluster, other] = [clusterOf(), pair[otherSide]];
      const job = await startJob(jobOn(cluster), { before: 'a' });
      using named = await Balancer.start([cluster.filer]);
      using stray = await Balancer.start([other.filer]);
      const site = new Site();
      for (const filer of cluster.filers) site.route(filer, stray);
      if (isMasterToo) site.route(cluster.master, other.master);
      await using follower = site.start('sync', ...endpointsOf(job, named), PROXY, '--follow', '-v');
      await job.source.put('seen', 'b');
      await follower.waitForSameTree(job.source, job.target);

      site.route(named, { port: await freePort() });
      named.cut();
      await job.source.put('during', 'c');
      await follower.waitForOutput(/attempt 7/);

      expect(callsBeyondQuestions(stray)).toEqual([]);
      expect(await other.at(job[side].root).exists()).toBe(false);
      expect(await job.target.exists('during')).toBe(false);
      site.route(named, named);
      await follower.waitForSameTree(job.source, job.target);
      expect((await follower.stop()).code).toBe(0);
    },
  );
});
