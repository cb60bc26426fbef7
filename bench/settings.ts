export interface Settings {
  /** How often each tool does each piece of work. */
  runs: number;
  /** Multiplies the amount of work. The targets hold for 1. */
  scale: number;
}

export function scaled(amount: number, { scale }: Settings): number {
  return Math.max(1, Math.round(amount * scale));
}
