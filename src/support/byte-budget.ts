import MinHeap from 'tinyqueue';
import { MiB } from './bytes.js';

interface Waiter {
  readonly bytes: number;
  readonly rank: number;
  readonly order: number;
  admit(): void;
}

/** Bounds the bytes in memory. A request above the whole budget runs alone rather than never. */
export class ByteBudget {
  #used = 0;
  #requests = 0;
  readonly #waiters = new MinHeap<Waiter>([], (a, b) => a.rank - b.rank || a.order - b.order);

  /** A new limit takes effect at the next `giveBack`. */
  constructor(public limitBytes: number) {}

  get usedBytes(): number {
    return this.#used;
  }

  /** Returns a promise only if the caller must wait for the bytes. Waiters with a lower rank go first. */
  take(bytes: number, rank: number): Promise<void> | undefined {
    if (this.#waiters.length === 0 && this.#fits(bytes)) {
      this.#used += bytes;
      return undefined;
    }
    return new Promise((admit) => {
      this.#waiters.push({ bytes, rank, order: this.#requests++, admit });
      this.#admit();
    });
  }

  giveBack(bytes: number): void {
    this.#used -= bytes;
    this.#admit();
  }

  /** Runs `work` once `bytes` are free. */
  async spend<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    await this.take(bytes, 0);
    try {
      return await work();
    } finally {
      this.giveBack(bytes);
    }
  }

  #fits(bytes: number): boolean {
    return this.#used === 0 || this.#used + bytes <= this.limitBytes;
  }

  #admit(): void {
    for (let next = this.#waiters.peek(); next && this.#fits(next.bytes); next = this.#waiters.peek()) {
      this.#waiters.pop();
      this.#used += next.bytes;
      next.admit();
    }
  }
}

/** The default of --max-buffer. A buffer larger than the link needs only makes a near cluster slower. */
export function defaultBufferBytes(roundTripMs: number): number {
  return Math.min(128, 28 + roundTripMs) * MiB;
}
