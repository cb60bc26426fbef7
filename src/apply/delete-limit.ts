import { GuardError } from '../support/errors.js';

export const FOLLOWER_SPAN_MS = 600_000;

export class DeleteLimitError extends GuardError {
  constructor(
    readonly limit: number,
    reason = `going on would delete more than ${limit} ${limit === 1 ? 'file' : 'files'} on the target`,
  ) {
    super(`stopped by --max-delete: ${reason}. If the deletes are meant, raise the limit or run without it`);
  }
}

export interface Spending {
  /** For a delete that the target has refused. */
  refund(): void;
}

/** Counts deleted files against --max-delete. */
export class DeleteLimit {
  /** By the second in which they were made. */
  readonly #counts = new Map<number, number>();

  constructor(
    readonly limit: number,
    /** How long a delete counts. */
    private readonly spanMs = Infinity,
  ) {}

  get remaining(): number {
    let remaining = this.limit;
    for (const [second, count] of this.#counts) {
      if ((second + 1) * 1000 < performance.now() - this.spanMs) this.#counts.delete(second);
      else remaining -= count;
    }
    return remaining;
  }

  check(files: number): void {
    if (files > this.remaining) throw new DeleteLimitError(this.limit);
  }

  spend(files: number): Spending {
    this.check(files);
    const second = this.spanMs === Infinity ? 0 : Math.floor(performance.now() / 1000);
    const add = (count: number): void => void this.#counts.set(second, (this.#counts.get(second) ?? 0) + count);
    add(files);
    return { refund: () => this.#counts.has(second) && add(-files) };
  }
}
