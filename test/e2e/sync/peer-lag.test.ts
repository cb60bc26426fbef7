// Filers on a shared store pass their events to each other, and the one that is read may get them late.
import { afterEach, beforeAll, expect, test } from 'vitest';
import { expectSameTree, sync, usePair, weedsync } from '../../support/index.js';

const pair = usePair({ filers: 2, store: 'shared', relayed: true });

beforeAll(() => pair.source.linkFilers());
afterEach(() => pair.source.eachRelay((relay) => relay.delay(0)));

test("a peer's event counts, though it arrives after one from beyond the bound", async () => {
  const { source } = pair.folders();
  const [, peer] = pair.source.filers;
  await source.mkdir();
  const since = await source.filer.grpc.nowNs();
  peer.relay.delay(1500);
  await source.via(peer).create('late');
  await source.create('within');
  const until = await source.filer.grpc.nowNs();
  await source.create('beyond');

  const { code, lines } = await weedsync(['tail', source, '--since', since, '--until', until, '--json']);

  expect(code).toBe(0);
  expect(lines.slice(0, -1).map(({ path }) => path.split('/').at(-1))).toEqual(['within', 'late']);
});

test('a run applies what a peer has logged, though the filer that it reads has not heard of it', async () => {
  const { source, target } = pair.folders();
  const [, peer] = pair.source.filers;
  await source.put('removed', 'a');
  await sync(source, target);
  peer.relay.silence();
  await source.via(peer).put('added', 'b');
  await source.via(peer).remove('removed');

  const { summary } = await sync(source, target);

  expect([...(await expectSameTree(source, target)).keys()]).toEqual(['added']);
  expect(summary).toMatchObject({ entriesCompared: 0 });
});
