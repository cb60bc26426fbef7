/**
 * A map for short-lived values under numbers that count up. A Map that is always being filled and emptied leaves its
 * outgrown tables behind, and these keep all that they held from the cheap kind of garbage collection.
 */
export class NumberMap<T> {
  size = 0;
  readonly #values: Record<number, T | undefined> = {};

  get(key: number): T | undefined {
    return this.#values[key];
  }

  /** The key must be new. */
  add(key: number, value: T): void {
    this.#values[key] = value;
    this.size++;
  }

  /** Removes the value, and gives it. */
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
