// A write that the target refused is tried again when the source has lost everything. Nothing logged a removal.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { differences, snapshot, sync, usePair } from '../../support/index.js';
import { link, writeThrough } from '../entries/links.js';
import { waitForFreeing } from '../entries/volumes.js';
import { liveFollower, status, syncEnding } from '../faults/helpers.js';
import { addRule } from '../target/helpers.js';

const pair = usePair({ separate: true });
const pathsIn = ({ summary }) => summary.unresolved.map(({ path }) => path);

test("the retry of a refused write keeps the target's last copy, and names it", async () => {
  // A job of the whole tree has no root whose removal would stop it.
  const [source, target] = [pair.source.at('/'), pair.target.at('/copy')];
  await source.putAll({ 'closed/overwritten': 'a', 'closed/linked': 'b', 'open/renamed': 'c' });
  await link(source, 'closed/linked', 'closed/second name');
  await source.mkdir('closed/folder');
  await sync(source, target);
  await using follower = await liveFollower(source, target);
  const liftRule = await addRule(pair.target, target.path('closed/'), { readOnly: true });
  const isListed = (...paths) =>
    follower.waitFor(`${paths} to be listed`, async () => {
      expect(pathsIn(await status(source, target))).toEqual(expect.arrayContaining(paths));
      return true;
    });

  await source.put('closed/overwritten', 'refused');
  await writeThrough(source, 'closed/linked', Buffer.from('refused'));
  await source.update('closed/folder', ({ attributes }) => (attributes.uid = 7));
  follower.signal('SIGSTOP');
  await source.rename('open/renamed', 'closed/renamed');
  await source.put('closed/renamed', 'refused');
  follower.signal('SIGCONT');
  await isListed('/closed/overwritten', '/closed/linked', '/closed/renamed');
  const skip = (path) => path.endsWith('later');
  const copies = await snapshot(target, { skip });
  const expectKept = async () => {
    await waitForFreeing(pair.target);
    const lost = differences(copies, await snapshot(target, { skip }), { ignore: ['mtime', 'mode', 'owner'] });
    expect(lost).toEqual([]);
  };
  expect([...copies.keys()].filter((path) => path.endsWith('/renamed'))).toHaveLength(1);

  await pair.source.filer.kill();
  await rm(join(pair.source.filer.process.options.cwd, 'filerldb2'), { recursive: true });
  await pair.source.start();
  // Only a retry can bring this file, so its arrival shows that the follower has retried.
  await source.put('closed/later', 'd');
  await isListed('/closed/later');
  await liftRule();
  await follower.waitFor('a retry', () => target.exists('closed/later'));
  await follower.stop();

  await expectKept();
  const names = ['/closed/overwritten', '/closed/linked'];
  for (const name of names) expect(follower.stderr).toContain(name);
  expect(pathsIn(await syncEnding(3, source, target))).toEqual(expect.arrayContaining(names));
  const state = await status(source, target);
  expect(state).toMatchObject({ code: 3, summary: { inSync: false } });
  expect(pathsIn(state)).toEqual(expect.arrayContaining(names));
  await expectKept();
});
