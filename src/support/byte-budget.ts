import { MinHeap } from './min-heap.js';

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
  readonly #waiters = new MinHeap<Waiter>((a, b) => (a.rank === b.rank ? a.order < b.order : a.rank < b.rank));

  constructor(private readonly limitBytes: number) {}

  /** Runs `work` once `bytes` are free. A lower rank goes first. */
  async spend<T>(bytes: number, rank: number, work: () => Promise<T>): Promise<T> {
    if (this.#waiters.size === 0 && this.#fits(bytes)) this.#used += bytes;
    else {
      await new Promise<void>((admit) => {
        this.#waiters.push({ bytes, rank, order: this.#requests++, admit });
        this.#admit();
      });
    }
    try {
      return await work();
    } finally {
      this.#used -= bytes;
      this.#admit();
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
