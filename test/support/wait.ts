import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

export interface WaitOptions {
  timeoutMs?: number;
  intervalMs?: number;
}

/** Polls until `check` gives something truthy, and gives that. A throw counts as "not yet". */
export async function waitFor<T>(
  what: string,
  check: () => T | Promise<T>,
  { timeoutMs = 60_000, intervalMs = 100 }: WaitOptions = {},
): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    let lastError = '';
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      if (error instanceof GiveUp) throw error;
      lastError = `: ${(error as Error).message}`;
    }
    if (Date.now() > deadline) throw new Error(`waited ${timeoutMs / 1000} s for ${what}${lastError}`);
    await sleep(intervalMs);
  }
}

/** Ends a `waitFor` at once, because what it waits for can no longer happen. */
export class GiveUp extends Error {}
