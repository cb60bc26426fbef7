import { describe, expect, test } from 'vitest';
import { RunFailedError, ServerError } from '../../../src/support/errors.js';
import { Attempts, Retrier } from '../../../src/support/retry.js';
import { Dice } from '../../simulation/dice.js';
import { inVirtualTime } from '../../simulation/virtual-time.js';

const never = new AbortController().signal;
const down = new ServerError('unreachable', 'no answer');

/** Fails `failures` times, and gives the outcome with the time of each attempt. */
function retry(retrier: () => Retrier, error: Error, failures: number) {
  return inVirtualTime(new Dice(1), async () => {
    const [startedAt, times] = [Date.now(), [] as number[]];
    const step = async () => (times.push(Date.now() - startedAt) > failures ? 'done' : Promise.reject(error));
    return {
      outcome: await retrier()
        .run('the step', step)
        .catch((thrown) => thrown),
      times,
    };
  });
}

describe('a retried step', () => {
  test('waits longer each time, up to two minutes, and a follower never gives up', async () => {
    const { outcome, times } = await retry(() => new Retrier(Infinity, never), down, 60);
    const waits = times.slice(1).map((time, index) => time - times[index]);
    expect(outcome).toBe('done');
    expect(waits[0]).toBeLessThanOrEqual(50);
    expect(waits.slice(0, 18)).toEqual(waits.slice(0, 18).sort((a, b) => a - b));
    expect(Math.max(...waits)).toBeLessThanOrEqual(120_000);
    expect(Math.min(...waits.slice(25))).toBeGreaterThanOrEqual(90_000);
    expect(new Set(waits.slice(25)).size).toBeGreaterThan(20);
  });

  test('is tried once more at the limit of a one-shot run, which then fails with the cause', async () => {
    const { outcome, times } = await retry(() => new Retrier(10_000, never), down, Infinity);
    expect(times.at(-1)).toBe(10_000);
    expect(outcome).toBeInstanceOf(RunFailedError);
    expect(outcome.message).toBe(`gave up on the step after ${times.length} attempts: no answer`);
  });

  test('is not repeated for a bug, nor for a refusal of access unless in a follower', async () => {
    const [bug, denied] = [new TypeError('a bug'), new ServerError('denied', '401')];
    expect(await retry(() => new Retrier(Infinity, never), bug, 1)).toEqual({ outcome: bug, times: [0] });
    expect(await retry(() => new Retrier(10_000, never), denied, 1)).toEqual({ outcome: denied, times: [0] });
    expect((await retry(() => new Retrier(Infinity, never), denied, 1)).outcome).toBe('done');
  });

  test('ends with the reason of its signal, in the middle of a wait', async () => {
    const [stop, reason] = [new AbortController(), new Error('stopped')];
    const retrier = () => (setTimeout(() => stop.abort(reason), 1000), new Retrier(Infinity, stop.signal));
    const { outcome, times } = await retry(retrier, down, Infinity);
    expect(outcome).toBe(reason);
    expect(times.at(-1)).toBeLessThan(1000);
  });

  test('gets a fresh limit and short waits again after progress', () =>
    inVirtualTime(new Dice(1), async () => {
      const attempts = new Attempts(new Retrier(5000, never), 'the step');
      while (attempts.failingForMs < 5000) await attempts.failed(down);
      attempts.progressed();
      const before = Date.now();
      await attempts.failed(down);
      expect(Date.now() - before).toBeLessThanOrEqual(50);
    }));
});
