const FLOOR = 8;
const NEAR = 256;
const CEILING = 2048;
const PER_ROUND_TRIP_MS = 32;

/**
 * How many files may be under way. A distant cluster needs more to keep the link busy; one that is
 * overloaded gets fewer: the limit is halved, and grows back one by one.
 */
export class Concurrency {
  #limit: number;
  readonly #most: number;
  readonly #slowMs: number;
  #loweredAt = -Infinity;

  /** `chosen` is the user's limit, which is never exceeded. */
  constructor(chosen: number | undefined, roundTripMs: number) {
    this.#most = this.#limit = chosen ?? Math.min(CEILING, Math.round(NEAR + roundTripMs * PER_ROUND_TRIP_MS));
    this.#slowMs = 2000 + 20 * roundTripMs;
  }

  get limit(): number {
    return this.#limit;
  }

  /** A change with little or no data to copy took this long. */
  noteDuration(ms: number): void {
    if (ms > this.#slowMs) this.noteOverload();
    else this.#limit = Math.min(this.#most, this.#limit + 1);
  }

  noteOverload(): void {
    // All changes under way report the same overload, which must count once.
    if (performance.now() - this.#loweredAt < 1000) return;
    this.#loweredAt = performance.now();
    this.#limit = Math.min(this.#most, Math.max(FLOOR, this.#limit >> 1));
  }
}
