// The changes of a walk or a retry that have not ended. Staging cannot foresee what they write, so it would copy the same
// data a second time if it did not wait for them.
import type { Change } from '../../plan/change.js';

export class Unbatched {
  readonly #latest = new Map<string, Change>();
  readonly #awaited = new Map<Change, (() => void)[]>();

  get isAwaited(): boolean {
    return this.#awaited.size > 0;
  }

  add(change: Change): void {
    this.#latest.set(change.path, change);
  }

  end(change: Change): void {
    if (this.#latest.get(change.path) === change) this.#latest.delete(change.path);
    for (const resolve of this.#awaited.get(change) ?? []) resolve();
    this.#awaited.delete(change);
  }

  /** For a stop, after which none may end. */
  endAll(): void {
    for (const change of [...this.#awaited.keys()]) this.end(change);
    this.#latest.clear();
  }

  /**
   * Resolves when those so far that may bring this change's data have ended. One with more data is not awaited, because
   * the whole lane would wait longer than for a second copy.
   */
  before({ entry, size, path, movedFrom }: Change): Promise<void> | undefined {
    if (this.#latest.size === 0 || !entry || size === 0) return undefined;
    const earlier = [path, movedFrom ?? ''].flatMap((each) => this.#latest.get(each) ?? []);
    const ends = earlier.filter((each) => each.size <= size).map((each) => this.#ended(each));
    return ends.length > 0 ? Promise.all(ends).then(() => {}) : undefined;
  }

  #ended(change: Change): Promise<void> {
    return new Promise((resolve) => this.#awaited.set(change, [...(this.#awaited.get(change) ?? []), resolve]));
  }
}
