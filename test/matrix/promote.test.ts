// `promote` where it has to wait: for a dead runner's lease, or for a runner whose source is gone.
import { describe, expect, test } from 'vitest';
import { follow, listPaths, sync, type Tree, usePair, Weedsync, weedsync } from '../support/index.js';

async function following(source: Tree, target: Tree): Promise<Weedsync> {
  await source.put('file', 'x');
  await sync(source, target);
  const follower = follow(source, target);
  await source.put('seen', 'x');
  await follower.waitFor('a change to arrive', () => target.exists('seen'));
  return follower;
}

describe.concurrent('with a source that lives', () => {
  const pair = usePair();

  test("a killed runner's lease goes to no standby, even if the first promote is killed too", async () => {
    const { source, target } = pair.folders();
    await using follower = await following(source, target);
    await using standby = follow(source, target);
    await standby.waitForOutput(/standing by/);
    await follower.stop('SIGKILL');
    await using first = new Weedsync(['promote', target]);
    await first.waitForOutput(/runs this job/);
    await first.stop('SIGKILL');
    await source.put('late', 'x');

    expect((await standby.exited()).code).toBe(6);
    expect((await weedsync(['promote', target])).code).toBe(0);
    expect(await listPaths(target)).toEqual(['file', 'seen']);
  });

  test('a runner that was frozen writes nothing when it wakes', async () => {
    const { source, target } = pair.folders();
    await using follower = await following(source, target);
    follower.signal('SIGSTOP');
    await source.put('late', 'x');
    expect((await weedsync(['promote', target])).code).toBe(0);
    follower.signal('SIGCONT');

    expect((await follower.exited()).code).toBe(6);
    expect(await listPaths(target)).toEqual(['file', 'seen']);
    expect((await weedsync(['status', target])).stdout).toMatch(/^Promoted /m);
  });

  test('filer.sync stops in both directions, and does not start again', async () => {
    const { source, target } = pair.folders();
    await Promise.all([source.put('file', 'x'), target.mkdir()]);
    const [a, b] = [pair.source.filer.address, pair.target.filer.address];
    const args = ['filer.sync', '-a', a, '-a.path', source.root, '-b', b, '-b.path', target.root];
    await using both = new Weedsync(args);
    await both.waitFor('the first copy', async () => (await weedsync(['status', target, '--json'])).lines[0].position);

    const { code, summary } = await weedsync(['promote', target, '--json']);
    expect([code, summary.jobs[0].doubts]).toMatchObject([3, [{ kind: 'unordered' }]]);
    expect((await both.exited()).code).toBe(6);
    expect((await weedsync(args)).code).toBe(6);
  });
});

describe.each(['killed', 'silent'])('with a source that is %s', (fate) => {
  const pair = usePair();

  test('runners that retry it, or still connect to it, leave before any lease could lapse', async () => {
    const { source, target } = pair.folders();
    await using follower = await following(source, target);
    await (fate === 'killed' ? pair.source.kill() : pair.source.filer.pause());
    await using connecting = follow(source, target);

    const startedAt = performance.now();
    expect((await weedsync(['promote', target])).code).toBe(0);
    for (const runner of [follower, connecting]) expect((await runner.exited()).code).toBe(6);
    expect(performance.now() - startedAt).toBeLessThan(8000);

    const { summary } = await weedsync(['checkpoint', 'reset', source, target, '--json']);
    expect(summary).toMatchObject({ ok: true, removed: true, wasPromoted: true });
    expect((await weedsync(['status', target])).stderr).toContain('no job is known');
  });
});
