// A part of the target, such as one bucket, may have no writable volume. One request at a time then probes for a
// volume, while the files of that part wait with no data in memory.
import type { Cluster } from '../../seaweed/cluster.js';
import type { PathRules } from '../../seaweed/path-rules.js';
import { messageOf, RunFailedError, ServerError, UnresolvedError } from '../../support/errors.js';
import { backoffMs, DEFAULT_RETRY_FOR_MS, type Retrier } from '../../support/retry.js';
import { Condition, pause } from '../../support/waiting.js';

const LONGEST_PAUSE_MS = 1000;
/** With no file waiting, the watch ends. */
const FORGOTTEN_MS = 10_000;
/** How long a shortage may delay a follower's other changes. A master makes new volumes in less. */
const FOLLOWER_PATIENCE_MS = 5000;

/** Not a ServerError, so that no retry catches it before it reaches a caller that waits with no data in memory. */
export class NoPlaceError extends Error {
  constructor(readonly shortage: Shortage) {
    super(shortage.reason);
  }
}

export interface Waiter {
  readonly what: string;
  /** False if nothing would retry the file later. */
  readonly mayGiveUp: boolean;
  /** True while waiting files fill the queue, so that the log is not read. */
  blocksOthers(): boolean;
}

/** For one attempt outside the queue of changes. It waits out a shortage, and then fails so that it is retried. */
export async function awaitingPlace<T>(what: string, attempt: () => Promise<T>): Promise<T> {
  try {
    return await attempt();
  } catch (error) {
    if (!(error instanceof NoPlaceError)) throw error;
    await error.shortage.waitForWritableVolume({ what, mayGiveUp: true, blocksOthers: () => false });
    throw new ServerError('failed', error.message);
  }
}

export class Shortage {
  isOver = false;
  readonly #changed = new Condition();
  #askedAt = performance.now();
  #what = 'copying files';
  /** Until the master is known to have volume servers, nothing else could be written either. */
  #isOutage = true;
  #hasGivenUp = false;

  constructor(
    public reason: string,
    private readonly since: number,
    private readonly retrier: Retrier,
  ) {}

  /** Resolves when a new attempt is worth making. Throws to leave the file unresolved, or to fail the run. */
  async waitForWritableVolume(waiter: Waiter): Promise<void> {
    const { limitMs, patienceMs, signal } = this.retrier;
    const [yieldsAfterMs, givesUpAfterMs] =
      limitMs === Infinity ? [FOLLOWER_PATIENCE_MS, DEFAULT_RETRY_FOR_MS] : [patienceMs, limitMs];
    for (this.#what = waiter.what; ; await this.#changed.wait()) {
      signal.throwIfAborted();
      if (this.isOver) return;
      const ageMs = (this.#askedAt = performance.now()) - this.since;
      if (waiter.mayGiveUp && !this.#isOutage) {
        this.#hasGivenUp ||= ageMs > givesUpAfterMs || (ageMs > yieldsAfterMs && waiter.blocksOthers());
        if (this.#hasGivenUp) throw new UnresolvedError('refused', this.reason);
      } else if (ageMs > limitMs) throw new RunFailedError(`gave up on ${waiter.what}: ${this.reason}`);
    }
  }

  /** Ends the shortage when `probe` gets a place, or when the rules change: new rules may send the files elsewhere. */
  async watch(target: Cluster, rules: PathRules, probe: () => Promise<unknown>): Promise<void> {
    const { signal, onRetry } = this.retrier;
    const { version } = rules;
    // Either request may take half a minute to fail, so neither is awaited.
    const ask = oneAtATime(() =>
      probe().then(
        () => this.end(),
        (error: unknown) => (error instanceof ServerError ? (this.reason = messageOf(error)) : this.end()),
      ),
    );
    const survey = oneAtATime(async () => {
      this.#isOutage = !(await target.ask((filer) => filer.hasVolumeServers()).catch(() => false));
      await rules.refresh();
      if (rules.version !== version) this.end();
    });
    for (let round = 1; !this.isOver; round++) {
      survey();
      await pause(Math.min(backoffMs(round), LONGEST_PAUSE_MS), signal);
      if (this.isOver || signal.aborted || performance.now() - this.#askedAt > FORGOTTEN_MS) return this.end();
      onRetry(this.#what, new ServerError('failed', this.reason), round);
      ask();
      this.#changed.notifyAll();
    }
  }

  end(): void {
    this.isOver = true;
    this.#changed.notifyAll();
  }
}

function oneAtATime(task: () => Promise<unknown>): () => void {
  let running: Promise<unknown> | undefined;
  return () => void (running ??= task().finally(() => (running = undefined)));
}
