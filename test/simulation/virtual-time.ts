import type { Dice } from './dice.js';

const { setImmediate, Date: RealDate } = globalThis;
const START = Date.parse('2026-03-01T23:57:00Z');
const LONGEST_DELAY_MS = 2 ** 31 - 1;
const DAY_MS = 86_400_000;

/** The innermost that runs. */
const running: { clock?: Clock } = {};

/**
 * Runs `body` with clocks that jump to the next timer whenever nothing else is left to do, and with a seeded
 * Math.random. It starts just before midnight, so that logs cross into a new day's folder.
 */
export function inVirtualTime<T>(random: Dice, body: () => Promise<T>, limitMs = DAY_MS): Promise<T> {
  return runOn(new Clock(START), random, body, limitMs);
}

/**
 * Runs `body` from the present moment on, with a clock and a Math.random of its own. All else stands still meanwhile,
 * and then goes on as if nothing had happened.
 */
export function aside<T>(random: Dice, body: () => Promise<T>): Promise<T> {
  const clock = running.clock!;
  return new Promise((resolve, reject) =>
    clock.asides.push(() => runOn(new Clock(clock.now), random, body, DAY_MS).then(resolve, reject)),
  );
}

async function runOn<T>(clock: Clock, random: Dice, body: () => Promise<T>, limitMs: number): Promise<T> {
  const undo = [
    replace(running, { clock }),
    replace(globalThis, globalsOn(clock)),
    replace(performance, { now: () => clock.now - START }),
    replace(Math, { random: () => random.fraction() }),
  ];
  try {
    let settled = false;
    const outcome = body();
    outcome.finally(() => (settled = true)).catch(() => {});
    for (;;) {
      await new Promise((resolve) => setImmediate(resolve));
      if (settled) return await outcome;
      if (clock.now - START > limitMs) throw new Error('no end in sight');
      if (clock.asides.length > 0) await clock.asides.shift()!();
      else if (!clock.advance()) throw new Error('deadlock: everything waits, and no timer is set');
    }
  } finally {
    for (const step of undo) step();
  }
}

class Timer {
  dueAt = 0;

  constructor(
    readonly clock: Clock,
    readonly callback: () => void,
    readonly delayMs: number,
    readonly repeats: boolean,
  ) {}

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  refresh(): this {
    this.clock.cancel(this);
    return this.clock.schedule(this);
  }
}

/** Vitest's fake timers search all timers at each step, which took a fifth of a seed's time. */
class Clock {
  readonly asides: (() => Promise<void>)[] = [];
  /** The one that is due first comes last. Of those that are due together, the older fires first. */
  readonly #timers: Timer[] = [];

  constructor(public now: number) {}

  schedule<T extends Timer>(timer: T): T {
    timer.dueAt = this.now + timer.delayMs;
    this.#timers.splice(this.#timers.findLastIndex(({ dueAt }) => dueAt > timer.dueAt) + 1, 0, timer);
    return timer;
  }

  cancel(timer: Timer): void {
    const index = this.#timers.lastIndexOf(timer);
    if (index >= 0) this.#timers.splice(index, 1);
  }

  /** Fires every timer of the next moment that has one. False if none is set. */
  advance(): boolean {
    if (this.#timers.length === 0) return false;
    this.now = this.#timers.at(-1)!.dueAt;
    while (this.#timers.at(-1)?.dueAt === this.now) {
      const timer = this.#timers.pop()!;
      if (timer.repeats) this.schedule(timer);
      timer.callback();
    }
    return true;
  }
}

function globalsOn(clock: Clock) {
  const setter =
    (repeats: boolean) =>
    (callback, delayMs = 0, ...args) => {
      const wholeMs = delayMs > LONGEST_DELAY_MS ? 1 : Math.max(repeats ? 1 : 0, Math.trunc(delayMs) || 0);
      return clock.schedule(new Timer(clock, () => callback(...args), wholeMs, repeats));
    };
  const clear = (timer: Timer) => clock.cancel(timer);
  class VirtualDate extends RealDate {
    static override now = () => clock.now;

    constructor(...args: unknown[]) {
      super(...((args.length > 0 ? args : [clock.now]) as [number]));
    }
  }
  return {
    ...{ setTimeout: setter(false), setInterval: setter(true), clearTimeout: clear, clearInterval: clear },
    Date: VirtualDate,
  };
}

/** Gives the function that undoes it. */
function replace(holder: object, fields: object): () => void {
  const originals = Object.fromEntries(Object.keys(fields).map((key) => [key, holder[key]]));
  Object.assign(holder, fields);
  return () => Object.assign(holder, originals);
}
