// What a running job does now and then, beside applying the log.
import { messageOf, ServerError } from '../../support/errors.js';
import { repeat } from '../../support/waiting.js';
import { DEFAULT_BACKUP_FOR_MS } from '../recovery/keeping.js';
import type { FollowUpRunner, RunParts } from './follow-up-runner.js';
import type { GapDetector } from './gap-detector.js';

export interface PeriodicTaskParts extends RunParts {
  readonly detector: GapDetector;
  readonly runner: FollowUpRunner;
  onTick(): void;
}

const TICK_MS = 250;
const SAVE_MS = 1000;
const CHECK_MS = 5000;
const ROUND_MS = 1000;
const REVIEW_MS = 10_000;
const FIRST_RETRY_MS = 5000;
const LONGEST_RETRY_MS = 300_000;

export class PeriodicTasks {
  #retryAfterMs = FIRST_RETRY_MS;
  #retriedAt = performance.now();
  #reviewed = { count: 0, at: 0 };

  constructor(private readonly parts: PeriodicTaskParts) {}

  /** Each has a timer of its own, so that a stuck retry delays no other. */
  start(): void {
    const { options, state, detector, runner, onTick } = this.parts;
    this.#every(TICK_MS, 'reviewing the run', () => Promise.resolve(onTick()));
    this.#every(SAVE_MS, 'saving the checkpoint', () => state.save());
    if (!options.follow) return;
    this.#every(CHECK_MS, 'looking at the clusters', () => detector.check(true));
    this.#every(ROUND_MS, 'removing empty folders', () => runner.removeWaiting());
    this.#every(ROUND_MS, 'retrying unresolved files', () => this.#retryIfDue());
    this.#every(CHECK_MS, 'looking at the hard links', () => runner.refreshLinks());
    this.#every(ROUND_MS, 'looking at the missed deletes', () => this.#reviewIfDue());
    if (options.backupFolder) this.#every(CHECK_MS, 'expiring old versions', () => this.expireIfDue());
  }

  /** The first shard does it for all. */
  async expireIfDue(): Promise<void> {
    const { backupForMs = DEFAULT_BACKUP_FOR_MS, shard } = this.parts.options;
    const { expiry } = this.parts.writes;
    if (!shard?.index && expiry?.isDue(backupForMs)) await expiry.run(backupForMs);
  }

  /** A server's failure is only a trouble, since the next round tries again. Any other ends the run. */
  #every(intervalMs: number, what: string, task: () => Promise<void>): void {
    const { pair, writes } = this.parts;
    void repeat(intervalMs, writes.signal, async () => {
      try {
        await task();
        pair.progress.troubles.delete(what);
      } catch (error) {
        if (!(error instanceof ServerError)) return writes.stop(error);
        pair.progress.troubles.set(what, messageOf(error));
        pair.reporter.debug(`${what} failed: ${error.message}`);
      }
    });
  }

  /** At once after some were found, and then now and then. */
  async #reviewIfDue(): Promise<void> {
    const { state, pruner } = this.parts;
    const { count, at } = this.#reviewed;
    if (state.walk || (state.missedDeletes === count && performance.now() - at < REVIEW_MS)) return;
    await pruner.review();
    this.#reviewed = { count: state.missedDeletes, at: performance.now() };
  }

  async #retryIfDue(): Promise<void> {
    const { state, runner } = this.parts;
    if (state.followUps.count('failure') === 0) this.#retryAfterMs = FIRST_RETRY_MS;
    else if (performance.now() - this.#retriedAt < this.#retryAfterMs) return;
    else {
      await runner.retryFailures();
      this.#retryAfterMs = Math.min(LONGEST_RETRY_MS, this.#retryAfterMs * 2);
    }
    this.#retriedAt = performance.now();
  }
}
