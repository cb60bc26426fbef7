// Tells a later `promote` that a repair has put the source's present among what the job had applied.
import { randomBytes } from 'node:crypto';
import { noteRepair } from '../../checkpoint/repair-notes.js';
import { Retrier } from '../../support/retry.js';
import { msToNs } from '../../support/time.js';
import { childController, lazily, repeat } from '../../support/waiting.js';
import type { Pair } from '../pair.js';

/** The note reaches this far ahead, so that it also covers a repair that is killed. */
const AHEAD_MS = 15_000;
const RENEW_MS = 5000;
const END_RETRY_MS = 1000;

export class RepairTrace {
  readonly #id = randomBytes(6).toString('hex');
  readonly #ended = childController();
  #renewing: Promise<void> | undefined;

  constructor(private readonly pair: Pair) {}

  /** Call it before each write. */
  readonly begin = lazily(async (): Promise<void> => {
    await this.pair.retrier.run('noting the repair', () => this.#note(AHEAD_MS));
    this.#renewing = repeat(RENEW_MS, this.#ended.signal, () => this.#note(AHEAD_MS).catch(() => {}));
  });

  /** Never rejects: without the exact end, the note only reaches a little too far. */
  async end(): Promise<void> {
    this.#ended.abort();
    if (!this.#renewing) return;
    await this.#renewing;
    // A repair that a signal has stopped notes its end too.
    const retrier = new Retrier(END_RETRY_MS, new AbortController().signal);
    await retrier.run("noting the repair's end", () => this.#note(0)).catch(() => {});
  }

  #note(aheadMs: number): Promise<void> {
    const { storage, target, clock } = this.pair;
    return noteRepair(storage, { id: this.#id, targetRoot: target.root, untilNs: clock.nowNs + msToNs(aheadMs) });
  }
}
