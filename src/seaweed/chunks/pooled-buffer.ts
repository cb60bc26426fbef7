import { MiB } from '../../support/bytes.js';

const BLOCK_BYTES = MiB;
const MOST_SPARE = 64;
const spare: Buffer[] = [];

/**
 * Gathers a large download in reusable buffers. Kept as they arrive, the socket's small pieces would each cost a write
 * of their own, and survive into V8's old generation.
 */
export class PooledBuffer {
  readonly #blocks: Buffer[] = [];
  #used = BLOCK_BYTES;

  /** Copies `piece` to the end of `pieces`. Nothing else may add to that list. */
  append(pieces: Buffer[], piece: Buffer): void {
    for (let start = 0; start < piece.length;) {
      if (this.#used === BLOCK_BYTES) {
        this.#blocks.push(spare.pop() ?? Buffer.allocUnsafeSlow(BLOCK_BYTES));
        this.#used = 0;
      }
      const block = this.#blocks.at(-1) as Buffer;
      const copied = piece.copy(block, this.#used, start);
      start += copied;
      this.#used += copied;
      pieces[this.#blocks.length - 1] = block.subarray(0, this.#used);
    }
  }

  /** Call only once nothing reads the pieces any more. */
  release(): void {
    for (const block of this.#blocks.splice(0)) if (spare.length < MOST_SPARE) spare.push(block);
  }
}
