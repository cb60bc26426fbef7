import { vi } from 'vitest';
import type { Dice } from './dice.js';

const { setImmediate } = globalThis;
const START = Date.parse('2026-03-01T23:57:00Z');

/**
 * Runs `body` with clocks that jump to the next timer whenever nothing else is left to do, and with a seeded
 * Math.random. It starts just before midnight, so that logs cross into a new day's folder.
 */
export async function inVirtualTime<T>(random: Dice, body: () => Promise<T>, limitMs = 86_400_000): Promise<T> {
  const realRandom = Math.random;
  const toFake = ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'] as const;
  vi.useFakeTimers({ now: START, toFake: [...toFake] });
  Math.random = () => random.fraction();
  try {
    let settled = false;
    const outcome = body();
    outcome.finally(() => (settled = true)).catch(() => {});
    for (;;) {
      await new Promise((resolve) => setImmediate(resolve));
      if (settled) return await outcome;
      if (vi.getTimerCount() === 0) throw new Error('deadlock: everything waits, and no timer is set');
      if (Date.now() - START > limitMs) throw new Error('no end in sight');
      vi.advanceTimersToNextTimer();
    }
  } finally {
    Math.random = realRandom;
    vi.useRealTimers();
  }
}
