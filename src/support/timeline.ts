/** A map whose oldest values can be dropped. Values are set in about the order of their times. */
export class Timeline<Value extends { readonly timeNs: bigint }> extends Map<string, Value> {
  override set(key: string, value: Value): this {
    this.delete(key);
    return super.set(key, value);
  }

  /** Keeps the later of the two. */
  note(key: string, value: Value): void {
    if (value.timeNs >= (this.get(key)?.timeNs ?? 0n)) this.set(key, value);
  }

  forgetUntil(timeNs: bigint): void {
    for (const [key, value] of this) {
      if (value.timeNs > timeNs) break;
      this.delete(key);
    }
  }

  /** What to forget if it is over its size: a quarter, because finding a map's first key slows with each deletion. */
  excessUntilNs(most: number): bigint | undefined {
    return this.size > most ? [...this.values()][Math.floor(most / 4)]?.timeNs : undefined;
  }
}
