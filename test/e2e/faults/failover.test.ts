// Clusters of two filers, of which one is out of reach.
import { afterEach, describe, expect, test } from 'vitest';
import { expectSameTree, follow, sync, useClusters, waitFor } from '../../support/index.js';
import { replay, startJob } from '../sync/replay.js';
import { liveFollower, loadBalancer, status, syncEnding } from './helpers.js';

const TWO_FILERS = { filers: 2, separate: true };
const [own, shared, plain] = useClusters({ ...TWO_FILERS, relayed: true }, { ...TWO_FILERS, store: 'shared' }, {});

let count = 0;
const folders = (from, to) => ({ source: from.at(`/case-${++count}/from`), target: to.at(`/case-${count}/to`) });
const listOf = (cluster, tree) => cluster.filers.map(({ address }) => address).join(',') + tree.root;
const inline = (text) => ({ content: Buffer.from(text) });

afterEach(async () => {
  own.eachRelay((relay) => relay.restore());
  await Promise.all([own.start(), shared.start()]);
});

async function filersAgree(tree) {
  const [first, second] = own.filers.map((filer) => tree.via(filer));
  await waitFor('the filers to agree', () => expectSameTree(first, second, { ignore: ['mtime'] }));
}

describe('a source whose filers have a store each', () => {
  async function startJobOnBoth(files) {
    const { source, target } = folders(own, plain);
    await source.putAll(files);
    await filersAgree(source);
    await sync(source, target);
    return { source, target, peer: source.via(own.filers[1]) };
  }

  test("goes on without a filer, whose late events arrive and undo none of the other's", async () => {
    const { source, target, peer } = await startJobOnBoth({ revived: 'a' });
    await using follower = await liveFollower(source, target);
    peer.filer.relay.refuse();
    await peer.create('overwritten', inline('old'));
    await peer.create('only late', inline('late'));
    await peer.remove('revived');
    await source.create('overwritten', inline('new'));
    await source.create('revived', inline('new'));
    await source.create('last', inline('new'));
    await follower.waitFor("the other filer's changes", () => target.exists('last'));
    expect(await target.exists('only late')).toBe(false);

    peer.filer.relay.restore();

    await follower.waitFor('the late events', () => target.exists('only late'));
    expect(await follower.stop()).toMatchObject({ code: 0, summary: { entriesCompared: 0 } });
    // Only now is it sure that every late event has been applied.
    await replay(source, target);
    expect([await target.text('overwritten'), await target.text('revived')]).toEqual(['new', 'new']);
  });

  test('is not called whole by a one-shot run that lacks a filer, and the next run brings the rest', async () => {
    const { source, target, peer } = await startJobOnBoth({ start: 'a' });
    await peer.create('overwritten', inline('old'));
    await peer.create('removed', inline('old'));
    await peer.create('only late', inline('late'));
    await filersAgree(source);
    await source.create('overwritten', inline('new'));
    await source.remove('removed');
    await filersAgree(source);
    peer.filer.relay.refuse();

    const { stdout, stderr } = await syncEnding(1, source, target, '--retry-for', '1s');
    expect(stdout + stderr).toContain(peer.filer.address);
    expect(await target.text('overwritten')).toBe('new');

    peer.filer.relay.restore();
    await sync(source, target);
    await expectSameTree(source, target);
  });

  test('is read whole behind a load balancer, whichever filer each connection leads to', async () => {
    const { source, target, peer } = await startJobOnBoth({ start: 'a' });
    using balancer = await loadBalancer(own);
    const endpoint = balancer.address + source.root;
    const writeThroughBoth = async (round) => {
      await source.put(`first ${round}`, 'b');
      await peer.put(`second ${round}`, 'c');
      await filersAgree(source);
    };
    await writeThroughBoth(0);
    expect((await replay(endpoint, target)).events).toBe(2);

    await using follower = await liveFollower(source, target, [endpoint, target]);
    for (const round of [1, 2, 3]) {
      balancer.cut();
      await writeThroughBoth(round);
      await follower.waitForSameTree(source, target);
    }

    expect(await follower.stop()).toMatchObject({ code: 0, summary: { events: 7, entriesCompared: 0 } });
  });

  test('is followed through another filer when the named one crashes', async () => {
    const { source, target, peer } = await startJobOnBoth({ start: 'a' });
    await using follower = await liveFollower(source, target);
    await filersAgree(source);

    await source.filer.kill();
    await peer.put('during', 'b');
    await peer.remove('start');

    await follower.waitForSameTree(peer, target);
    expect((await follower.stop()).code).toBe(0);
  });
});

describe('a source whose filers share a store', () => {
  test('is followed through another filer when the named one crashes', async () => {
    const { source, target } = folders(shared, plain);
    const peer = source.via(shared.filers[1]);
    await source.put('start', 'a');
    await using follower = follow(source, target);
    await follower.waitForSameTree(source, target);

    await source.filer.kill();
    await peer.put('during', 'b');

    await follower.waitForSameTree(peer, target, { timeoutMs: 150_000 });
    expect((await follower.stop()).code).toBe(0);
  });
});

describe.for([
  { layout: 'share a store', cluster: shared },
  { layout: 'have a store each', cluster: own },
])('a target whose filers $layout', ({ cluster }) => {
  test('is written through another filer when the named one crashes, and the position is found there', async () => {
    const { source, target } = await startJob(folders(plain, cluster), { start: 'a' });
    const peer = target.via(cluster.filers[1]);
    await using follower = await liveFollower(source, target);
    await follower.waitForSameTree(source, peer);

    await target.filer.kill();
    await source.put('during', 'b');
    await source.rename('start', 'moved');

    await follower.waitForSameTree(source, peer);
    expect((await follower.stop()).code).toBe(0);
    await source.put('after', 'c');
    const { summary } = await sync(source, listOf(cluster, target));
    // A first copy would have no events.
    expect(summary.events).toBeGreaterThan(0);
    expect(summary.bytesCopied).toBe(1);
    await expectSameTree(source, peer);

    await cluster.start();
    expect((await status(source, target)).summary).toMatchObject({ hasCheckpoint: true, waitingEvents: 0 });
  });
});

test('a filer that joins the source is followed too', async () => {
  const { source, target } = await startJob(folders(plain, shared), { start: 'a' });
  await using follower = await liveFollower(source, target);

  const newcomer = source.via(await plain.addFiler());
  await newcomer.put('at once', 'b');
  await follower.waitFor('the first file', () => target.exists('at once'));
  await newcomer.remove('at once');

  await follower.waitFor('its removal', async () => !(await target.exists('at once')));
  expect(await follower.stop()).toMatchObject({ code: 0, summary: { gaps: [] } });
});
