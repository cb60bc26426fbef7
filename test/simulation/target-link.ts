// What one process has sent to the target and heard back, which says what it cannot be blamed for leaving there.
import type { Network } from './model/transport.js';
import type { Lifeline } from './rough-network.js';

/** A runner lists what it has staged this often. */
const LISTING_MS = 500;
const LONGEST_BACK_OFF_MS = 120_000;

interface Request {
  readonly operation: string;
  readonly detail: unknown;
  readonly sentAt: number;
  /** Unset if the process never heard an answer. */
  answeredAt?: number;
}

export class TargetLink {
  readonly #requests: Request[] = [];
  /** When a request last failed while the process lived. */
  #failedAt = -Infinity;
  #killedAt: number | undefined;
  /** Another process has saved the job's record while this one lived, so this one can list nothing more. */
  isReplaced = false;

  constructor(private readonly life: Lifeline) {}

  watch(network: Network): Network {
    return {
      spoil: (body) => network.spoil(body),
      carry: (operation, detail, serve) => {
        const request: Request = { operation, detail, sentAt: Date.now() };
        if (operation === 'upload' || operation === 'kvPut') this.#requests.push(request);
        const answer = network.carry(operation, detail, serve);
        answer.then(
          () => (request.answeredAt = Date.now()),
          () => this.life.dead || (this.#failedAt = Date.now()),
        );
        return answer;
      },
    };
  }

  /** It has found that the target was away or its lease is gone, and lets go of what it had staged. */
  noteBreak(): void {
    this.#failedAt = Date.now();
  }

  get wasKilled(): boolean {
    return this.#killedAt !== undefined;
  }

  noteKill(): void {
    this.#killedAt = Date.now();
  }

  /** A fault shortly before that time may have left it in a back-off. */
  isSoundSince(at: number): boolean {
    return !this.life.dead && this.#failedAt < at - LONGEST_BACK_OFF_MS;
  }

  /** Whether it met a fault after that time, or was killed within `spanMs` of it. */
  wasHinderedAfter(at: number, spanMs: number): boolean {
    return this.#failedAt >= at || (this.#killedAt !== undefined && this.#killedAt <= at + spanMs);
  }

  /** Whether it never heard of the upload's success, met a fault afterwards, or was killed before it could list it. */
  mayHaveLost(fileId: string, keepsList: boolean): boolean {
    const { sentAt, answeredAt } = this.#requests.findLast(({ detail }) => detail === fileId)!;
    if (answeredAt === undefined || this.isReplaced) return true;
    return (
      this.#failedAt >= sentAt ||
      this.wasHinderedAfter(answeredAt, keepsList ? LISTING_MS + this.#savingMs(answeredAt) : Infinity)
    );
  }

  /** How long it has waited for its saves since then, which the next listing must follow. */
  #savingMs(since: number): number {
    let [total, reached] = [0, since];
    for (const { operation, sentAt, answeredAt = this.#killedAt ?? since } of this.#requests) {
      if (operation !== 'kvPut' || answeredAt <= Math.max(sentAt, reached)) continue;
      total += answeredAt - Math.max(sentAt, reached);
      reached = answeredAt;
    }
    return total;
  }
}
