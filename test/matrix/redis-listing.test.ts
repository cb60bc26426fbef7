// Redis keeps the names of expired entries, and a filer ends a listing at a long run of them.
import { expect, test } from 'vitest';
import { sync, useClusters, waitFor } from '../support/index.js';

const [open, closed, target] = useClusters(
  { store: 'redis' },
  { store: 'redis', filerArgs: ['-disableDirListing'] },
  {},
);

/** Nothing lists the folder meanwhile, because a listing removes the names that it passes. */
async function fillWithExpired(tree) {
  await tree.putAll({ a: 'before', 'z/é +%': 'after' });
  const create = (name: string) => tree.create(name, { attributes: { ttlSec: 2 } });
  await Promise.all(Array.from({ length: 2500 }, (_, index) => create(`expired-${index}`)));
  await create('last');
  await waitFor('the entries to expire', async () => !(await tree.lookup('last')));
}

test.concurrent('a first copy finds a file behind 2,500 expired entries', async () => {
  const [from, to] = [open.at('/data é'), target.at('/open')];
  await fillWithExpired(from);

  const { stderr } = await sync(from, to);

  expect(await to.names()).toEqual(['a', 'z']);
  expect(await to.text('z/é +%')).toBe('after');
  expect(stderr).not.toMatch(/Redis/);
});

test.concurrent('a run says so if the filer will not list over HTTP', async () => {
  const from = closed.at('/data');
  await from.put('a', 'file');

  expect((await sync(from, target.at('/closed'))).stderr).toMatch(/Redis[^]*HTTP/);
});
