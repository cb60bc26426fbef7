// Compares what one follower holds while idle, before and after its outages.
import { sleep, waitFor } from '../support/wait.js';
import type { Weedsync } from '../support/weedsync.js';

/** The follower must run with these variables. */
export const PROBED = { NODE_OPTIONS: `--import=${new URL('probe.js', import.meta.url).href}` };

/** Room for idle connections and for caches that have a bound. An allocator keeps pages that it no longer uses. */
const MAY_GROW_BY = { descriptors: 12, sockets: 10, timers: 10, heapMiB: 16, buffersMiB: 32, residentMiB: 200 };
/** Longer than an idle connection is kept. */
const SETTLE_MS = 33_000;
const RETURN_MS = 2 * SETTLE_MS;

export type Held = Record<keyof typeof MAY_GROW_BY, number>;

/** The least of each, while idle connections close. */
export async function heldWhenSettled(follower: Weedsync): Promise<Held> {
  const least = await heldBy(follower);
  for (const end = Date.now() + SETTLE_MS; Date.now() < end;) {
    await sleep(1000);
    const held = await heldBy(follower);
    for (const name of namesOf(held)) least[name] = Math.min(least[name], held[name]);
  }
  return least;
}

/** Throws unless the follower soon holds about what it did before. */
export function demandNoCreep(follower: Weedsync, before: Held): Promise<Held> {
  const hasReturned = async (): Promise<Held> => {
    const after = await heldBy(follower);
    const crept = namesOf(after).filter((name) => after[name] > before[name] + MAY_GROW_BY[name]);
    if (crept.length === 0) return after;
    throw new Error(crept.map((name) => `${name} crept from ${before[name]} to ${after[name]}`).join(', '));
  };
  return waitFor('the follower to let go', hasReturned, { timeoutMs: RETURN_MS, intervalMs: 1000 });
}

export function describeHeld(held: Held): string {
  return namesOf(held)
    .map((name) => `${name} ${held[name]}`)
    .join(', ');
}

async function heldBy(follower: Weedsync): Promise<Held> {
  const start = follower.stderr.length;
  follower.signal('SIGUSR2');
  const answer = () => /^holds (.*)\n/m.exec(follower.stderr.slice(start))?.[1];
  return JSON.parse(await follower.waitFor('the probe to answer', answer));
}

function namesOf(held: Held): (keyof Held)[] {
  return Object.keys(held) as (keyof Held)[];
}
