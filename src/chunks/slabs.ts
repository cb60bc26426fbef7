import { MiB } from '../support/bytes.js';

const SLAB_BYTES = MiB;
const MOST_SPARE = 64;
const spare: Buffer[] = [];

/**
 * Gathers a large download in buffers that are used again. Kept as they arrive, the socket's small pieces
 * would each cost a write of their own, and outlive the cheap kind of garbage collection.
 */
export class Slabs {
  readonly #slabs: Buffer[] = [];
  #used = SLAB_BYTES;

  /** Copies `piece` to the end of `pieces`, which only this may add to. */
  append(pieces: Buffer[], piece: Buffer): void {
    for (let start = 0; start < piece.length;) {
      if (this.#used === SLAB_BYTES) {
        this.#slabs.push(spare.pop() ?? Buffer.allocUnsafeSlow(SLAB_BYTES));
        this.#used = 0;
      }
      const slab = this.#slabs.at(-1) as Buffer;
      const copied = piece.copy(slab, this.#used, start);
      start += copied;
      this.#used += copied;
      pieces[this.#slabs.length - 1] = slab.subarray(0, this.#used);
    }
  }

  /** Only once nothing reads the pieces any more. */
  release(): void {
    for (const slab of this.#slabs.splice(0)) if (spare.length < MOST_SPARE) spare.push(slab);
  }
}
