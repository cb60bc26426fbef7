import { KiB, lengthOf, MiB } from '../../support/bytes.js';

const AHEAD_BYTES = 48 * MiB;
const FETCHES_AT_ONCE = 32;
/** The least that a chunk counts for, which bounds the number of small chunks in memory. */
const LEAST_WEIGHT_BYTES = 16 * KiB;

export type Pieces = readonly Buffer[];

export interface Fetchable {
  readonly chunk: { readonly size: number };
}

/** Fetches log chunks ahead of their turn, up to a bound, while earlier ones are decoded. */
export class Prefetcher<T extends Fetchable> {
  readonly #ahead = new Map<T, { readonly result: Promise<Pieces>; bytes: number }>();
  readonly #begun = new WeakSet<T>();
  #expected: readonly T[] = [];
  #next = 0;
  #aheadBytes = 0;
  #fetching = 0;

  constructor(private readonly fetch: (item: T) => Promise<Pieces>) {}

  /** Lists the items that will be taken, in roughly that order. Replaces any earlier list. */
  expect(items: readonly T[]): void {
    this.#expected = items;
    this.#next = 0;
    this.#fill();
  }

  take(item: T): Promise<Pieces> {
    const result = this.#ahead.get(item)?.result ?? this.fetch(item);
    this.skip(item);
    this.#fill();
    return result;
  }

  /** Gives up an item that will not be asked for. */
  skip(item: T): void {
    this.#begun.add(item);
    this.#aheadBytes -= this.#ahead.get(item)?.bytes ?? 0;
    this.#ahead.delete(item);
  }

  #fill(): void {
    while (this.#aheadBytes < AHEAD_BYTES && this.#fetching < FETCHES_AT_ONCE) {
      const item = this.#expected[this.#next];
      if (!item) return;
      this.#next++;
      if (!this.#begun.has(item)) this.#begin(item);
    }
  }

  #begin(item: T): void {
    const result = this.fetch(item);
    this.#begun.add(item);
    this.#ahead.set(item, { result, bytes: 0 });
    this.#weigh(item, item.chunk.size);
    this.#fetching++;
    // A failure is reported by `take`.
    void result
      .then((pieces) => this.#weigh(item, lengthOf(pieces)))
      .catch(() => {})
      .then(() => {
        this.#fetching--;
        this.#fill();
      });
  }

  #weigh(item: T, bytes: number): void {
    const fetched = this.#ahead.get(item);
    if (!fetched) return;
    this.#aheadBytes -= fetched.bytes;
    this.#aheadBytes += fetched.bytes = Math.max(bytes, LEAST_WEIGHT_BYTES);
  }
}
