// Two sites that were installed alike advertise the same names, so an address proves nothing.
import { describe, expect, test } from 'vitest';
import {
  Balancer,
  expectSameTree,
  freePort,
  Site,
  useClusters,
  usePair,
  waitFor,
  type Cluster,
} from '../../support/index.js';
import { startJob } from '../sync/replay.js';
import { callsBeyondQuestions, followAstray } from './astray.js';

const pair = usePair();
const [own, shared] = useClusters({ filers: 2, store: 'own' }, { filers: 2, store: 'shared' });

describe.for(['source', 'target'] as const)('the %s', { concurrent: true }, (side) => {
  const otherSide = side === 'source' ? 'target' : 'source';
  const PROXY = `--${side}-proxy`;

  /** A job with this cluster on that side. */
  function jobOn(cluster: Cluster) {
    const folders = pair.folders();
    return { ...folders, [side]: cluster.at(folders[side].root) };
  }

  const endpointsOf = (job, balancer: Balancer) =>
    side === 'source' ? [balancer.to(job.source), job.target] : [job.source, balancer.to(job.target)];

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

  describe.for(['connection', 'call'] as const)('behind a balancer that picks a filer for each %s', (turn) => {
    async function expectCopies(cluster: Cluster, site: Site) {
      const job = jobOn(cluster);
      using balancer = await Balancer.start(cluster.filers, turn);
      const run = async (command: string) => {
        const outcome = await site.start(command, ...endpointsOf(job, balancer), PROXY).exited();
        expect(outcome.code, outcome.stderr + outcome.stdout).toBe(0);
        return outcome.summary;
      };
      const filersAgree = () =>
        waitFor('the filers to agree', () => expectSameTree(job[side], job[side].via(cluster.filers[1])));
      await job.source.putAll({ 'folder/kept': 'a', renamed: 'b' });
      if (side === 'source') await filersAgree();
      await run('sync');
      await job.source.put('added', 'c');
      await job.source.rename('renamed', 'folder/moved');
      await filersAgree();
      expect(await run('sync')).toMatchObject({ gaps: [], entriesCompared: 0 });
      await filersAgree();
      await expectSameTree(job.source, job.target);
    }

    test('works if its filers share a store', async () => {
      const site = new Site();
      await site.shutOut(shared);
      await expectCopies(shared, site);
    });

    test('works if its filers have stores of their own, and can be reached', () => expectCopies(own, new Site()));

    test.for(['master and filers', 'filers'])('is refused if they have, and its %s cannot be reached', async (what) => {
      const job = jobOn(own);
      await job.source.put('file', 'a');
      using balancer = await Balancer.start(own.filers, turn);
      const site = new Site();
      await site.shutOut(own);
      if (what === 'filers') site.route(own.master, own.master);

      const outcome = await site.start('sync', ...endpointsOf(job, balancer), PROXY, '--follow').exited(30_000);

      expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('load balancer') });
      expect(await job.target.exists()).toBe(false);
    });
  });
});
