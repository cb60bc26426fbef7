/**
 * A map for short-lived values under increasing numbers. A Map that is constantly filled and emptied leaves its old
 * hash tables behind, and their references keep the values from being collected in the young generation.
 */
export class NumberMap<T> {
  size = 0;
  readonly #values: Record<number, T | undefined> = {};

  /** The key must be new. */
  add(key: number, value: T): void {
    this.#values[key] = value;
    this.size++;
  }

  /** Removes and returns the value. */
  take(key: number): T | undefined {
    const value = this.#values[key];
    if (value === undefined) return undefined;
    delete this.#values[key];
    this.size--;
    return value;
  }

  values(): T[] {
    return Object.values(this.#values) as T[];
  }
}
