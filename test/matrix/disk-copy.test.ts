import { cpSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { followAstray } from '../e2e/network/astray.js';
import { status } from '../e2e/operate/helpers.js';
import {
  Balancer,
  expectSameTree,
  follow,
  seededBytes,
  Site,
  startCluster,
  sync,
  usePair,
  weedsync,
} from '../support/index.js';

const pair = usePair();

/** The master's own state names its address, so it is left out, as it would be by hand. */
async function copyDisks(): Promise<void> {
  await Promise.all([pair.source.kill(), pair.target.kill()]);
  const [from, to] = [pair.source, pair.target].map(({ filer }) => filer.process.options.cwd!);
  rmSync(to, { recursive: true });
  cpSync(from, to, { recursive: true, filter: (path) => !/\.sock$|\/m\d+$/.test(path) });
  await Promise.all([pair.source.start(), pair.target.start()]);
}

test("a target made from the source's disks is caught up, and can be cut over to", async () => {
  const [east, west] = [pair.source.at('/data'), pair.target.at('/data')];
  await east.putAll({ large: seededBytes(100_000), changed: 'old', deleted: 'x', renamed: 'y' });
  await pair.source.flushLog();
  await copyDisks();
  await east.putAll({ changed: 'new', added: 'z' });
  await east.remove('deleted');
  await east.rename('renamed', 'moved');

  expect((await sync(east, west)).summary.bytesCopied).toBeLessThan(100);
  await expectSameTree(east, west);
  expect((await weedsync(['verify', east, west, '--data'])).code).toBe(0);

  await east.put('changed', 'newer');
  expect((await weedsync(['sync', west, east])).code).toBe(6);
  await sync(east, west);
  await using back = follow(west, east);
  await back.waitFor('its first copy', async () => (await status(west, east)).summary.position);
  await west.put('changed', 'after the cutover');
  await west.rename('moved', 'moved-again');
  await back.waitForSameTree(west, east);
  expect((await sync(east, west)).summary.events).toBe(0);
});

test.for(['source', 'target'] as const)(
  "the %s's address is not followed to a copy of the same disks",
  async (side) => {
    await copyDisks();
    await followAstray(pair.folders(), side);
  },
);

test("a copy of the source's disks is written to, though its own names lead to the source", async () => {
  const { source, target } = pair.folders();
  await copyDisks();
  await source.put('file', seededBytes(5000));
  // A filer tells when it started only once it follows its own log.
  await Promise.all([pair.source.linkFilers(), pair.target.linkFilers()]);
  using named = await Balancer.start([target.filer]);
  const site = new Site();
  for (const role of ['master', 'filer', 'volume'] as const) site.route(pair.target[role], pair.source[role]);
  const copy = target.filer.at(source.root);

  const { code, stderr } = await site.start('sync', source, named.to(copy), '--target-proxy').exited();

  expect(code, stderr).toBe(0);
  await expectSameTree(source, copy);
});

test('two filer groups on one store are still one cluster', async () => {
  await using cluster = await startCluster({ store: 'shared' });
  const other = await cluster.addFiler();
  other.process.args.push('-filerGroup=other');
  await other.restart();
  await cluster.at('/data').put('file', 'x');
  expect(await weedsync(['sync', cluster.at('/data'), other.at('/data/inner')])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('overlap on one cluster'),
  });
});
