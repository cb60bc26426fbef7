// How a process that writes for a job hears of a `promote` or a `cutover`. It asks only the target.
import { CUTOVER_LAPSE_MS, type Fence, type JobRoots, PromotedError, readFence } from '../../checkpoint/fence.js';
import { type Services, servicesOn } from '../../checkpoint/storage.js';
import type { ClusterClock } from '../../seaweed/clock.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { JobBusyError } from '../../support/errors.js';
import { childController, pause } from '../../support/waiting.js';
import { type JobContext, type PairOptions, rootsOf } from '../options.js';
import { type Pair, withPair } from '../pair.js';

const POLL_MS = 1000;

/** A cutover runs the job for now. A follower stands by, and goes on if the cutover fails. */
export class CutoverError extends JobBusyError {}

/** Like `withPair`, for a command that writes for a job and holds no lease. It ends with a PromotedError. */
export async function withUnpromotedPair<T>(
  options: PairOptions,
  context: JobContext,
  work: (pair: Pair) => Promise<T>,
): Promise<T> {
  const stop = childController(context.stop);
  const fence = new FenceWatch(options, stop);
  try {
    return await withPair({ ...options, onTarget: fence.start }, { ...context, stop: stop.signal }, async (pair) => {
      await pair.retrier.run('reading the checkpoint', () => fence.check(pair.storage));
      return work(pair);
    });
  } catch (error) {
    throw stop.signal.reason instanceof PromotedError ? stop.signal.reason : error;
  } finally {
    stop.abort();
    stop.release();
  }
}

export class FenceWatch {
  readonly #roots: JobRoots;
  #fence: Fence = { state: 'open' };
  #turn: { readonly clock: ClusterClock; readonly end: AbortController } | undefined;

  /** `stop` is fired, with a PromotedError, once the target is promoted. `cutover` names this process's own. */
  constructor(
    options: PairOptions,
    private readonly stop: AbortController,
    private readonly cutover?: string,
  ) {
    this.#roots = rootsOf(options);
  }

  /** Polls until `stop` fires. A failed poll is dropped, since the job's own requests report an outage. */
  readonly start = (target: Cluster): void => {
    const { signal } = this.stop;
    const services = servicesOn(target);
    void (async () => {
      for (; !signal.aborted; await pause(POLL_MS, signal)) await this.#read(services).catch(() => {});
    })();
  };

  /** One attempt. Throws if the job may not write. A runner calls it under its lease, which leaves no race. */
  async check(services: Services): Promise<void> {
    await this.#read(services);
    this.stop.signal.throwIfAborted();
    this.#turn?.end.signal.throwIfAborted();
  }

  /** A one-shot run waits only as long as a dead cutover's request takes to lapse. */
  async awaitCutover({ targetClock, retrier, reporter, progress }: Pair, standBy: boolean): Promise<void> {
    const giveUpAt = performance.now() + CUTOVER_LAPSE_MS + POLL_MS;
    for (let isFirst = true; ; isFirst = false) {
      const cutover = this.#cutoverUnderWay(targetClock);
      if (!cutover) return;
      if (!standBy && performance.now() > giveUpAt) throw cutover;
      if (isFirst) reporter.info('waiting for a cutover of this job to end');
      progress.phase = 'standing by';
      await pause(POLL_MS / 4, retrier.signal);
      retrier.signal.throwIfAborted();
    }
  }

  /** As last read. */
  #cutoverUnderWay(targetClock: ClusterClock): CutoverError | undefined {
    const fence = this.#fence;
    if (fence.state !== 'cutover' || fence.owner === this.cutover || fence.untilNs < targetClock.nowNs) return;
    return new CutoverError(`a cutover has taken this job over: ${fence.owner}`);
  }

  /** Runs `work` with a signal that follows `parent`, and that also fires, with a CutoverError, if a cutover begins. */
  async untilCutover<T>(
    clock: ClusterClock,
    parent: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const end = childController(parent);
    this.#turn = { clock, end };
    try {
      return await work(end.signal);
    } finally {
      this.#turn = undefined;
      end.release();
    }
  }

  async #read(services: Services): Promise<void> {
    const fence = (this.#fence = await readFence(services, this.#roots));
    if (fence.state === 'promoted') return this.stop.abort(new PromotedError(this.#roots, fence.atNs));
    const cutover = this.#turn && this.#cutoverUnderWay(this.#turn.clock);
    if (cutover) this.#turn?.end.abort(cutover);
  }
}
