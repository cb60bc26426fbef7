import type { Change } from '../plan/change.js';
import { resolveUnder } from '../support/paths.js';
import type { WriteContext } from './context.js';

export const STALL_MS = 10_000;
const LISTED = 5;
const SUBJECT = 'applying changes';

/** Names what is stuck when nothing has finished for a while. */
export class StallReport {
  readonly #failing = new Map<Change, { attempt: number; lastError: string }>();
  #finishedAt = performance.now();
  #reportedAt = -Infinity;
  #bytesSeen = 0;
  #bytesMovedAt = performance.now();

  constructor(
    private readonly context: Pick<WriteContext, 'source' | 'reporter' | 'progress'>,
    /** A transfer may then wait long for its turn, with nothing wrong. */
    private readonly isThrottled: boolean,
  ) {}

  get idleForMs(): number {
    return performance.now() - this.#finishedAt;
  }

  noteFailure(change: Change, attempt: number, lastError: string): void {
    this.#failing.set(change, { attempt, lastError });
  }

  noteFinished(change: Change): void {
    if (this.#failing.size > 0) this.#failing.delete(change);
    this.restart();
  }

  restart(): void {
    this.#finishedAt = performance.now();
  }

  check(unfinished: ReadonlySet<Change>): void {
    const { progress, reporter } = this.context;
    const now = performance.now();
    const transfers = [...progress.transfers];
    const bytes = transfers.reduce((sum, { doneBytes }) => sum + doneBytes, progress.bytesCopied);
    if (bytes !== this.#bytesSeen) [this.#bytesSeen, this.#bytesMovedAt] = [bytes, now];
    const hasErrors = this.#failing.size > 0 || transfers.some(({ lastError }) => lastError !== undefined);
    const isMoving = this.isThrottled || now - this.#bytesMovedAt < STALL_MS;
    if (unfinished.size === 0 || this.idleForMs < STALL_MS || (isMoving && !hasErrors)) {
      progress.troubles.delete(SUBJECT);
      return;
    }
    const headline = `nothing has finished for ${Math.round(this.idleForMs / 1000)} s; changes waiting: ${unfinished.size}`;
    progress.troubles.set(SUBJECT, headline);
    // Less often as the stall goes on.
    if (now - this.#reportedAt < Math.max(STALL_MS, this.idleForMs / 2)) return;
    this.#reportedAt = now;
    reporter.warn(headline);
    for (const line of this.#describe(unfinished).slice(0, LISTED)) reporter.warn(`stuck: ${line}`);
  }

  close(): void {
    this.context.progress.troubles.delete(SUBJECT);
  }

  #describe(unfinished: ReadonlySet<Change>): string[] {
    const { progress, source } = this.context;
    const transfers = [...progress.transfers].sort((a, b) => b.attempt - a.attempt).slice(0, LISTED);
    const lines = transfers.map(
      ({ path, chunk, doneBytes, totalBytes, attempt, lastError = 'none' }) =>
        `${path}: chunk ${chunk || 'not begun'}, ${doneBytes} of ${totalBytes} bytes, attempt ${attempt}, last error: ${lastError}`,
    );
    for (const change of this.#failing.size > 0 ? this.#failing.keys() : unfinished) {
      if (lines.length >= LISTED) break;
      const path = resolveUnder(source.root, change.path);
      const { attempt = 1, lastError = 'none' } = this.#failing.get(change) ?? {};
      if (!transfers.some((transfer) => transfer.path === path))
        lines.push(`${path}: attempt ${attempt}, last error: ${lastError}`);
    }
    return lines;
  }
}
