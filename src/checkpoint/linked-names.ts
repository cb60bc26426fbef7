/** The list is saved with every checkpoint, and each run looks at all of it. */
const MOST_LINKS = 1000;

/** The names of hard links in scope. A write logs only the name that was used, which may lie outside the scope. */
export class LinkedNames {
  readonly #paths: Set<string>;

  constructor(
    recorded: readonly string[] = [],
    /** False for a job that sees every name. */
    private readonly isNeeded: boolean,
  ) {
    this.#paths = new Set(isNeeded ? recorded.slice(0, MOST_LINKS) : []);
  }

  get paths(): string[] {
    return [...this.#paths];
  }

  /** There may be names that the list has no room for. */
  get isFull(): boolean {
    return this.#paths.size >= MOST_LINKS;
  }

  add(path: string): void {
    if (this.isNeeded && !this.isFull) this.#paths.add(path);
  }

  delete(path: string): void {
    this.#paths.delete(path);
  }
}
