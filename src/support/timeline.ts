/** A map whose oldest values can be dropped. Values must be set in roughly the order of their times. */
export class Timeline<Value extends { readonly timeNs: bigint }> extends Map<string, Value> {
  override set(key: string, value: Value): this {
    this.delete(key);
    return super.set(key, value);
  }

  /** Sets the value, unless the key already has a later one. */
  note(key: string, value: Value): void {
    if (value.timeNs >= (this.get(key)?.timeNs ?? 0n)) this.set(key, value);
  }

  forgetUntil(timeNs: bigint): void {
    for (const [key, value] of this) {
      if (value.timeNs > timeNs) break;
      this.delete(key);
    }
  }

  /**
   * If the map has more than `most` values, the time to pass to `forgetUntil`. A quarter goes at once, because finding
   * a Map's first key gets slower with each deletion.
   */
  excessUntilNs(most: number): bigint | undefined {
    return this.size > most ? [...this.values()][Math.floor(most / 4)]?.timeNs : undefined;
  }
}
