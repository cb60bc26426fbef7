// The source is killed in each of these, so they take turns.
import { expect, test } from 'vitest';
import { follow, freePort, Random, sync, usePair, waitFor, weedsync } from '../support/index.js';
import { changeAtRandom } from '../support/workload.js';
import { ONE_VOLUME_AT_A_TIME, waitForFreeing } from '../e2e/entries/volumes.js';
import { expectNoSharedChunks, KeepingJob } from '../e2e/recovery/helpers.js';

const pair = usePair({ env: ONE_VOLUME_AT_A_TIME }, { env: ONE_VOLUME_AT_A_TIME });

test('with the source gone, the target says where the copy stands and gives back each of five states', async () => {
  const { source, target } = pair.folders();
  const job = new KeepingJob(source, target);
  const random = new Random('five states');
  await source.mkdir();
  for (let run = 0; run < 5; run++) {
    for (let change = 0; change < 60; change++) await changeAtRandom(source, random);
    await job.run();
  }
  const { position } = job.states[4];
  await pair.source.kill();
  await waitForFreeing(pair.target);
  await pair.target.vacuum();

  await expectNoSharedChunks(target, job.kept);
  await job.expectAllRestored();

  const status = await weedsync(['status', source, target, '--json']);
  expect(status.summary).toMatchObject({ exitCode: 1, position, inSync: false, sourceAnswers: false, unresolved: [] });
  expect(status.summary.positionAgeSeconds).toBeGreaterThan(0);
  expect((await weedsync(['status', source, target])).stdout).toMatch(
    /Source +does not answer.*\nPosition +20.*Z, .* ago/,
  );
  const shown = await weedsync(['checkpoint', 'show', source, target, '--json']);
  expect(shown.summary).toMatchObject({ exitCode: 0, position, stores: [{ position }] });
  const mistyped = await weedsync(['status', source.at('typo'), target]);
  expect([mistyped.code, mistyped.stderr]).toEqual([1, expect.stringContaining('"weedsync status TARGET" lists')]);
  const all = await weedsync(['status', pair.target.at('/'), '--json']);
  expect(all.code).toBe(0);
  expect(all.lines.find((line) => line.target === `${target}`)).toMatchObject({
    source: `${source}`,
    target: `${target}`,
    position,
    backupDir: job.kept.root,
  });

  const port = await freePort();
  await using follower = follow(source, target, ...job.flags, '--metrics-addr', `127.0.0.1:${port}`);
  await follower.waitForOutput('the copy is at 20');
  const metrics = await (
    await fetch(`http://127.0.0.1:${port}/metrics`, { signal: AbortSignal.timeout(20_000) })
  ).text();
  const seconds = Number(/^weedsync_position_timestamp_seconds.* (.*)$/m.exec(metrics)[1]);
  expect(seconds).toBeCloseTo(Number(position) / 1e9, 2);
  await pair.source.start();
});

test("after a fail-over, the writes that never arrived are listed, and the new side's own are not", async () => {
  const { source: east, target: west } = pair.folders();
  const names = ['same', 'edited', 'deleted', 'renamed', 'lost-edit', 'lost-delete', 'both'];
  await east.putAll(Object.fromEntries(names.map((name) => [name, 'arrived'])));
  await sync(east, west);
  await east.putAll({ 'lost-edit': 'on east', 'lost-new': 'on east', both: 'on east' });
  await east.remove('lost-delete');
  await pair.source.kill();
  await west.putAll({ edited: 'on west', both: 'on west', 'new/file': 'on west' });
  await west.remove('deleted');
  await west.rename('renamed', 'elsewhere');
  await pair.source.start();
  await waitFor('the source to serve its data', async () => (await east.text('same')) === 'arrived');

  const { code, lines } = await weedsync(['verify', east, west, '--lost-writes', '--json']);
  expect(code).toBe(3);
  expect(
    lines
      .slice(0, -1)
      .map(({ kind, path }) => `${kind} ${path}`)
      .sort(),
  ).toEqual(['different /both', 'different /lost-edit', 'extra /lost-delete', 'missing /lost-new']);
});
