// Filers that send no heartbeats.
import { describe, expect, test } from 'vitest';
import { expectSameTree, follow, usePair, weedsync } from '../support/index.js';

describe.concurrent.for(['4.09', '4.18'])('an idle follower of %s', (version) => {
  const pair = usePair({ version });

  test('moves its position on, applies nothing twice, and does not take the silence for a fault', async () => {
    const { source, target } = pair.folders();
    await source.put('first', 'a');
    await using follower = follow(source, target);
    await follower.waitForSameTree(source, target);
    await source.put('file', 'old');
    await source.put('file', 'new');
    await follower.waitForSameTree(source, target);
    await pair.source.flushLog();

    // Longer than a stream may be silent.
    const idleUntilNs = (await source.filer.grpc.nowNs()) + 22_000_000_000n;
    const hasMovedOn = async () => {
      const { summary } = await weedsync(['status', source, target, '--json']);
      return BigInt(summary.position) > idleUntilNs;
    };
    await follower.waitFor('the position to move on', hasMovedOn, { intervalMs: 5000, timeoutMs: 120_000 });
    await expectSameTree(source, target);
    await source.put('last', 'z');
    await follower.waitForSameTree(source, target);

    expect((await follower.stop()).summary).toMatchObject({ retries: 0, events: 3 });
  });
});
