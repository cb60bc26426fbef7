// One address before several filers either works, or is refused with its cause.
import { describe, expect, test } from 'vitest';
import { varying } from '../e2e/network/astray.js';
import { Balancer, expectSameTree, Site, useClusters, usePair, waitFor, type Cluster } from '../support/index.js';

const pair = usePair();
const [own, shared] = useClusters({ filers: 2, store: 'own' }, { filers: 2, store: 'shared' });

describe.for(['source', 'target'] as const)('the %s', { concurrent: true }, (side) => {
  const PROXY = `--${side}-proxy`;
  const { jobOn, endpointsOf } = varying(pair, side);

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
