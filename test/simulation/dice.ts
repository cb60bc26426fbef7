import { Random } from '../support/random.js';

export class Dice extends Random {
  #block: Buffer = Buffer.alloc(0);
  #used = 0;

  /** Drawn in blocks, which is several times as fast. */
  override fraction(): number {
    if (this.#used === this.#block.length) [this.#block, this.#used] = [this.bytes(512), 0];
    return this.#block.readUInt32BE((this.#used += 4) - 4) / 2 ** 32;
  }

  weighted<Key extends string>(weights: Record<Key, number>): Key {
    const entries = Object.entries<number>(weights);
    let left = this.fraction() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    return entries.find(([, weight]) => (left -= weight) < 0)![0] as Key;
  }

  /** An independent sequence, so that one consumer's draws do not shift another's. */
  fork(): Dice {
    return new Dice(this.fraction());
  }
}
