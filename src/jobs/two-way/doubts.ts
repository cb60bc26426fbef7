import { earlier } from '../../support/time.js';

export interface Doubt {
  /** A run that reads both logs from here has the same doubt. */
  readonly sinceNs: bigint;
  /** The doubt can be settled once both directions have come this far. */
  readonly untilNs: bigint;
}

/** Paths that the two directions alone may not make equal. Times are by A's clock. */
export class Doubts {
  hasOverflowed = false;
  readonly #open = new Map<string, Doubt>();

  constructor(private readonly most: number) {}

  /** A path keeps its first `untilNs`, so that a busy one gets its turn. */
  add(path: string, doubt: Doubt): void {
    const known = this.#open.get(path);
    if (known) this.#open.set(path, { ...known, sinceNs: earlier(known.sinceNs, doubt.sinceNs) });
    else if (this.#open.size < this.most) this.#open.set(path, doubt);
    else this.hasOverflowed = true;
  }

  take(dueNs: bigint): [path: string, doubt: Doubt][] {
    const due = [...this.#open].filter(([, { untilNs }]) => untilNs <= dueNs);
    for (const [path] of due) this.#open.delete(path);
    return due.sort(([a], [b]) => b.length - a.length);
  }

  has(path: string): boolean {
    return this.#open.has(path);
  }

  get size(): number {
    return this.#open.size;
  }

  /** `timeNs`, or the latest earlier time from which a run would find every open doubt again. */
  settledUpTo(timeNs: bigint): bigint {
    for (const { sinceNs } of this.#open.values()) timeNs = earlier(timeNs, sinceNs - 1n);
    return timeNs;
  }
}
