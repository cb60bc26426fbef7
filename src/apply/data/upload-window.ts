// A volume server hands an upload's token on to its replicas only when all bytes have come. On a slow link the
// master's token may have run out by then, unless few uploads share the link.
import { ByteBudget } from '../../support/byte-budget.js';

export interface Turn {
  readonly bytes: number;
  readonly beganAt: number;
  /** The upload has the link to itself, so a narrower window would not help. */
  readonly isAlone: boolean;
}

/** An upload that is refused sooner had an old token, and the link is not to blame. */
const SLOW_MS = 1000;

/** Limits the bytes in flight, but only once a token has run out during an upload. */
export class UploadWindow {
  readonly #budget = new ByteBudget(Infinity);
  #narrowedAt = -Infinity;
  #tooLongMs = 0;

  get isNarrowed(): boolean {
    return this.#budget.limitBytes !== Infinity;
  }

  enter(bytes: number): Promise<Turn> | Turn {
    const begin = (): Turn => ({ bytes, beganAt: performance.now(), isAlone: bytes >= this.#budget.limitBytes });
    return this.#budget.take(bytes, 0)?.then(begin) ?? begin();
  }

  /** True if the upload was too slow even alone. */
  leave({ bytes, beganAt, isAlone }: Turn, outcome: 'stored' | 'late' | 'failed'): boolean {
    const budget = this.#budget;
    const now = performance.now();
    const isTooSlow = outcome === 'late' && now - beganAt > SLOW_MS;
    // Uploads that shared the link are late together, and narrow the window only once.
    if (isTooSlow && !isAlone && beganAt > this.#narrowedAt) {
      budget.limitBytes = Math.min(budget.limitBytes, budget.usedBytes) / 4;
      [this.#narrowedAt, this.#tooLongMs] = [now, now - beganAt];
    } else if (outcome === 'stored' && now - beganAt < this.#tooLongMs / 4) budget.limitBytes += bytes;
    budget.giveBack(bytes);
    return isTooSlow && isAlone;
  }
}
