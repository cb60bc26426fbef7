import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Lease } from '../../../src/checkpoint/lease.js';
import { Retrier } from '../../../src/support/retry.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Takes a lease that is refused so many times first, half a second apart. */
async function acquire(refusals: number): Promise<Lease> {
  const lock = async () =>
    refusals-- > 0 ? { error: 'lock already owned by a rival', renewToken: '' } : { error: '', renewToken: 'token' };
  const retrier = new Retrier(Infinity, new AbortController().signal);
  const lease = new Lease({ locks: { lock }, checkpoint: { key: 'job' }, retrier, onWait() {}, onTrouble() {} });
  await Promise.all([lease.acquire(true), vi.advanceTimersByTimeAsync(500)]);
  return lease;
}

test.for([
  {
    what: 'a runner that saved just before the restart',
    refusals: 0,
    savedAgoMs: 400,
    restartedAgoMs: 300,
    waits: true,
  },
  { what: 'a run that began and ended after it', refusals: 0, savedAgoMs: 100, restartedAgoMs: 300, waits: false },
  { what: 'a holder from before it that saved since', refusals: 1, savedAgoMs: 100, restartedAgoMs: 300, waits: true },
  {
    what: 'a holder from before it that never saved',
    refusals: 1,
    savedAgoMs: Infinity,
    restartedAgoMs: 300,
    waits: true,
  },
  { what: 'a holder that was seen after it', refusals: 1, savedAgoMs: 100, restartedAgoMs: 3000, waits: false },
])(
  'after a restart of the target, $what is waited out: $waits',
  async ({ refusals, savedAgoMs, restartedAgoMs, waits }) => {
    const lease = await acquire(refusals);
    const waiting = lease.outlastRunner(savedAgoMs, restartedAgoMs);
    await vi.advanceTimersByTimeAsync(10_000);
    expect(await waiting).toBe(waits);
  },
);

test('a lost answer to a renewal stops no writes until the lock is about to lapse, and counts as a break only then', async () => {
  let held = { token: '', until: 0 };
  let [tokens, losesAnswer] = [0, false];
  const lock = async ({ renewToken, owner }) => {
    const isHeld = performance.now() < held.until;
    if (renewToken !== (isHeld ? held.token : ''))
      return { error: renewToken ? 'token mismatch' : `lock already owned by ${owner}`, renewToken: '' };
    held = { token: `token ${++tokens}`, until: performance.now() + 10_000 };
    if (losesAnswer) throw new Error('cut');
    return { error: '', renewToken: held.token };
  };
  const retrier = new Retrier(Infinity, new AbortController().signal);
  const checkpoint = { key: 'job', lastWriter: async () => undefined };
  const lease = new Lease({ locks: { lock }, checkpoint, retrier, onWait() {}, onTrouble() {} });
  lease.onBreak = vi.fn();
  await lease.acquire(false);

  losesAnswer = true;
  await expect(lease.renew()).rejects.toThrow('cut');
  losesAnswer = false;

  const validity: boolean[] = [];
  for (const ms of [8500, 1000, 1500]) validity.push(await vi.advanceTimersByTimeAsync(ms).then(() => lease.isValid));
  expect(validity).toEqual([true, false, true]);
  expect(lease.onBreak).toHaveBeenCalledOnce();
});
