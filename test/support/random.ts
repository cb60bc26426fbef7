import { createCipheriv, createHash } from 'node:crypto';

/** Random values that the seed alone decides: they are an AES key stream. */
export class Random {
  readonly #stream;

  constructor(seed: number | string) {
    this.#stream = createCipheriv('aes-256-ctr', createHash('sha256').update(`${seed}`).digest(), Buffer.alloc(16));
  }

  /** Bytes that do not compress. */
  bytes(length: number): Buffer {
    return this.#stream.update(Buffer.alloc(length));
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    return this.bytes(6).readUIntBE(0, 6) / 2 ** 48;
  }

  /** Both ends are included. */
  integer(min: number, max: number): number {
    return min + Math.floor(this.fraction() * (max - min + 1));
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.integer(0, items.length - 1)]!;
  }
}

export function seededBytes(length: number, seed: number | string = length): Buffer {
  return new Random(seed).bytes(length);
}
