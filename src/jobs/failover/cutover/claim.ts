// Keeps a job's runners standing by while a cutover runs the job itself.
import { changeFence, CUTOVER_LAPSE_MS, type Fence, type JobRoots, PromotedError } from '../../../checkpoint/fence.js';
import { newOwnerName } from '../../../checkpoint/lease.js';
import { JobBusyError } from '../../../support/errors.js';
import { msToNs } from '../../../support/time.js';
import { childController, pause, repeat, settlesWithin } from '../../../support/waiting.js';
import type { Pair } from '../../pair.js';

const RENEW_MS = 2000;

export class Claim {
  readonly owner = newOwnerName();
  readonly #ended = childController();
  #renewing: Promise<void> | undefined;

  constructor(
    private readonly pair: Pair,
    private readonly roots: JobRoots,
  ) {}

  /** Waits as long as a dead cutover's claim takes to lapse. */
  async take(): Promise<void> {
    const { retrier, reporter } = this.pair;
    const giveUpAt = performance.now() + CUTOVER_LAPSE_MS + RENEW_MS;
    for (let isFirst = true; ; isFirst = false) {
      const rival = await retrier.run("stopping the job's runners", () => this.#renew());
      if (rival === undefined) break;
      if (performance.now() > giveUpAt) throw new JobBusyError(`another cutover of this job is under way: ${rival}`);
      if (isFirst) reporter.info(`${rival} has begun a cutover of this job; waiting for it to end`);
      await pause(RENEW_MS / 4, retrier.signal);
      retrier.signal.throwIfAborted();
    }
    // A failed renewal only lets the runners go on, and their leases keep that safe.
    this.#renewing = repeat(RENEW_MS, this.#ended.signal, async () => void (await this.#renew().catch(() => {})));
  }

  /** Must come before a promotion, which a late renewal could overwrite. */
  async stopRenewing(): Promise<void> {
    this.#ended.abort();
    await this.#renewing;
  }

  /** Never rejects: a claim that is not withdrawn lapses by itself. It leaves a promotion as it is. */
  async withdraw(): Promise<void> {
    if (!this.#renewing) return;
    const open = (fence: Fence): Fence | undefined => (this.#isOwn(fence) ? { state: 'open' } : undefined);
    await settlesWithin(
      RENEW_MS,
      this.stopRenewing().then(() => changeFence(this.pair.storage, this.roots, open)),
    );
  }

  /** One attempt. Gives the owner of another cutover, if that has the job. */
  async #renew(): Promise<string | undefined> {
    const { storage, targetClock } = this.pair;
    const fence = await changeFence(storage, this.roots, (present) => {
      const { nowNs } = targetClock;
      const isFree = present.state === 'cutover' ? present.untilNs < nowNs : present.state === 'open';
      if (!isFree && !this.#isOwn(present)) return undefined;
      return { state: 'cutover', owner: this.owner, untilNs: nowNs + msToNs(CUTOVER_LAPSE_MS) };
    });
    if (fence.state === 'promoted') throw new PromotedError(this.roots, fence.atNs);
    return fence.state === 'cutover' && !this.#isOwn(fence) ? fence.owner : undefined;
  }

  #isOwn(fence: Fence): boolean {
    return fence.state === 'cutover' && fence.owner === this.owner;
  }
}
