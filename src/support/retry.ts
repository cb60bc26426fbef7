import { RunFailedError, ServerError } from './errors.js';
import { pause } from './waiting.js';

const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 120_000;
const LONGEST_PATIENCE_MS = 15_000;
export const DEFAULT_RETRY_FOR_MS = 60_000;

/** Grows by half with each attempt, up to two minutes. The jitter keeps many waiters from returning at once. */
export function backoffMs(attempt: number): number {
  return Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 1.5 ** (attempt - 1)) * (0.75 + Math.random() / 4);
}

/** The one retry policy: back off, for a bounded time in a one-shot run and for ever in a follower. */
export class Retrier {
  constructor(
    /** Infinity for a follower. */
    readonly limitMs: number,
    /** Aborts every wait, which then throws the signal's reason. */
    readonly signal: AbortSignal,
    readonly onRetry: (what: string, error: ServerError, attempt: number) => void = () => {},
  ) {}

  /** A retrier with the same limits that another signal aborts. */
  withSignal(signal: AbortSignal): Retrier {
    return new Retrier(this.limitMs, signal, this.onRetry);
  }

  /** How long a volume may be unknown, or a write refused, before that counts as final. */
  get patienceMs(): number {
    return Math.min(this.limitMs / 2, LONGEST_PATIENCE_MS);
  }

  async run<T>(what: string, step: () => Promise<T>): Promise<T> {
    for (let attempts: Attempts | undefined; ;) {
      try {
        return await step();
      } catch (error) {
        await (attempts ??= new Attempts(this, what)).failed(error);
      }
    }
  }
}

/** Counts the consecutive failures of one step, and waits between them. */
export class Attempts {
  count = 0;
  #firstFailedAt = 0;

  constructor(
    readonly retrier: Retrier,
    readonly what: string,
    private readonly longestDelayMs = Infinity,
  ) {}

  get failingForMs(): number {
    return this.count === 0 ? 0 : performance.now() - this.#firstFailedAt;
  }

  /** Waits before the next attempt, or throws if there should be none. */
  async failed(error: unknown): Promise<void> {
    const { limitMs, signal, onRetry } = this.retrier;
    signal.throwIfAborted();
    // A follower outlives a server that is briefly misconfigured; a one-shot run reports it at once.
    if (!(error instanceof ServerError) || (error.fault === 'denied' && limitMs !== Infinity)) throw error;
    if (this.count++ === 0) this.#firstFailedAt = performance.now();
    const leftMs = limitMs - this.failingForMs;
    if (leftMs <= 0) {
      throw new RunFailedError(`gave up on ${this.what} after ${this.count} attempts: ${error.message}`, {
        cause: error,
      });
    }
    onRetry(this.what, error, this.count);
    await pause(Math.min(backoffMs(this.count), leftMs, this.longestDelayMs), signal);
    signal.throwIfAborted();
  }

  /** The step got further before it failed: the time limit starts again, while the back-off goes on growing. */
  madeHeadway(): void {
    this.#firstFailedAt = performance.now();
  }

  /** Resets the back-off. Call this for real progress only: a server may accept connections and fail each request. */
  progressed(): void {
    this.count = 0;
  }
}
