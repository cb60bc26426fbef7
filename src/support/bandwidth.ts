import { pause } from './waiting.js';

/** The most idle time that can be spent later, so that timers which fire late do not lower the rate. */
const CREDIT_MS = 100;

/** Limits transfers to an average rate. A transfer waits before it starts, so the average is never exceeded. */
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
