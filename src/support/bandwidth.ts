import { pause } from './waiting.js';

/** Unused time up to this may be made up for, so that timers which fire late do not lower the rate. */
const CREDIT_MS = 100;

/** Holds transfers to an average rate. Each pays before it starts, so the rate is never exceeded overall. */
export class Bandwidth {
  #paidUntil = -Infinity;

  constructor(private readonly bytesPerSecond: number) {}

  async pay(bytes: number, signal: AbortSignal): Promise<void> {
    const now = performance.now();
    this.#paidUntil = Math.max(this.#paidUntil, now - CREDIT_MS) + (bytes / this.bytesPerSecond) * 1000;
    if (this.#paidUntil > now) await pause(this.#paidUntil - now, signal);
    signal.throwIfAborted();
  }
}
