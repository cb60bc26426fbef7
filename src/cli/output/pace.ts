import type { Progress } from '../../support/progress.js';

interface Sample {
  readonly atMs: number;
  readonly bytes: number;
  readonly changes: number;
  readonly fractionDone: number | undefined;
}

export interface Pace {
  readonly bytesPerSecond: number;
  readonly changesPerSecond: number;
  /** The share of this catch-up that is done. */
  readonly fractionDone: number | undefined;
  readonly secondsLeft: number | undefined;
}

const WINDOW_MS = 10_000;

/** A job's recent rates, and the time left at those rates. */
export class PaceMeter {
  readonly #samples: Sample[] = [];
  /** What was done before this catch-up. */
  #before = { bytes: 0, changes: 0 };

  constructor(
    readonly progress: Progress,
    nowMs: number,
  ) {
    this.measure(nowMs);
  }

  measure(nowMs: number): Pace {
    const { bytesCopied, written, renamed, deleted, waitingChanges, phase } = this.progress;
    const waitingBytes = bytesToCopy(this.progress);
    const done = { bytes: bytesCopied, changes: written + renamed + deleted };
    if (phase !== 'catching up') this.#before = done;
    const fractionDone = this.#fractionDone(done, waitingBytes);
    const now = { atMs: nowMs, ...done, fractionDone };
    while (nowMs - (this.#samples[1]?.atMs ?? nowMs) >= WINDOW_MS) this.#samples.shift();
    const then = this.#samples[0] ?? now;
    this.#samples.push(now);

    const perSecond = (gain: number, since = then): number =>
      nowMs > since.atMs ? (gain * 1000) / (nowMs - since.atMs) : 0;
    const bytesPerSecond = perSecond(now.bytes - then.bytes);
    const changesPerSecond = perSecond(now.changes - then.changes);
    // The fraction falls when a burst of changes is found, so its pace counts from its lowest point.
    const spanStart = this.#samples.reduce((lowest, sample) =>
      (sample.fractionDone ?? Infinity) < (lowest.fractionDone ?? Infinity) ? sample : lowest,
    );
    const fractionPerSecond = perSecond((fractionDone ?? 0) - (spanStart.fractionDone ?? 0), spanStart);

    // What was read is known exactly, and what is still in the log only by its span: the longer time counts.
    const queued =
      bytesPerSecond > 0 && waitingBytes > 0 ? waitingBytes / bytesPerSecond : waitingChanges / changesPerSecond;
    const unread = fractionDone === undefined ? NaN : (1 - fractionDone) / fractionPerSecond;
    const estimates = [queued, unread].filter((seconds) => Number.isFinite(seconds) && seconds > 0);
    const hasEnd = phase !== 'following' && phase !== 'standing by' && estimates.length > 0;
    return { bytesPerSecond, changesPerSecond, fractionDone, secondsLeft: hasEnd ? Math.max(...estimates) : undefined };
  }

  /** The share of the log that is read, times the share of that which is applied. The position moves too seldom. */
  #fractionDone(done: Pick<Sample, 'bytes' | 'changes'>, waitingBytes: number): number | undefined {
    const { span, readNs, waitingChanges, phase } = this.progress;
    if (phase !== 'catching up' || !span || readNs === undefined || span.toNs <= span.fromNs) return undefined;
    const read = Math.min(1, Math.max(0, Number(readNs - span.fromNs) / Number(span.toNs - span.fromNs)));
    const bytes = done.bytes - this.#before.bytes;
    const changes = done.changes - this.#before.changes;
    if (waitingBytes > 0) return (read * bytes) / (bytes + waitingBytes);
    return changes > 0 ? (read * changes) / (changes + waitingChanges) : waitingChanges > 0 ? 0 : read;
  }
}

/** A file counts as waiting until all of it has arrived. */
export function bytesToCopy({ waitingBytes, transfers }: Progress): number {
  let bytes = waitingBytes;
  for (const { doneBytes } of transfers) bytes -= doneBytes;
  return Math.max(0, bytes);
}
