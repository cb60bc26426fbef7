import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { LockRequest } from '../seaweed/generated/filer.js';
import { JobBusyError, messageOf, NotSentError, ServerError } from '../support/errors.js';
import type { Retrier } from '../support/retry.js';
import { childController, pause, repeat, settlesWithin } from '../support/waiting.js';
import type { Checkpoint } from './checkpoint.js';
import type { Locks } from './storage.js';

const LEASE_SECONDS = 10;
/** Writing stops this long before the lease could pass to another. */
const MARGIN_MS = 1000;
const RENEW_MS = 2000;
const POLL_MS = 500;
const SUBJECT = "the job's lease";

export interface LeaseOptions {
  readonly locks: Locks;
  readonly checkpoint: Pick<Checkpoint, 'key' | 'lastWriter'>;
  readonly retrier: Retrier;
  /** Called once, if another process has the lease. */
  onWait(message: string): void;
  /** One attempt. Throws if the work must not go on, once the lock has been lost and taken again. */
  readonly beforeResuming?: (() => Promise<void>) | undefined;
  /** Why the lease cannot be renewed, or undefined once it can. */
  onTrouble(message: string | undefined): void;
}

/** Tells a user which process to look for, and differs for each holder within it. */
export function newOwnerName(): string {
  return `${hostname()}, pid ${process.pid} (${randomBytes(3).toString('hex')})`;
}

/** The right to run a job. It is a lock on the target, which lapses unless it is renewed. */
export class Lease {
  readonly owner = newOwnerName();
  /** Called when the lock is found to be lost: to a restart of the filer, or to an outage that outlasted it. */
  onBreak = (): void => {};
  readonly #ended = childController();
  #renewing: Promise<void> = Promise.resolve();
  #renewal: Promise<void> | undefined;
  #token = '';
  #validUntil = 0;
  #hasHadLock = false;
  /** When the first request since the last token was sent. */
  #firstSentAt: number | undefined;
  /** The lock was lost and taken again, and another runner may have had it in between. */
  #wasBroken = false;
  #breaks = 0;
  /** When another process was last seen to hold the lease. */
  #rivalSeenAt = -Infinity;

  constructor(private readonly options: LeaseOptions) {}

  /** Fires with a JobBusyError when another process has taken the job over. */
  get lost(): AbortSignal {
    return this.#ended.signal;
  }

  get isValid(): boolean {
    return performance.now() < this.#validUntil && !this.#wasBroken && !this.lost.aborted;
  }

  /** Stays the same for as long as no other process can have had the job. Undefined while that is not certain. */
  get term(): number | undefined {
    return this.isValid ? this.#breaks : undefined;
  }

  /** Waits one lease, which is enough for a dead runner's to lapse. A follower stands by for ever. True if it waited. */
  async acquire(standBy: boolean): Promise<boolean> {
    const { retrier, onWait } = this.options;
    const giveUpAt = performance.now() + LEASE_SECONDS * 1000 + POLL_MS;
    let attempts = 0;
    for (let isFirst = true; ; isFirst = false) {
      const isLast = !standBy && performance.now() > giveUpAt;
      const holder = await retrier.run(`taking ${SUBJECT}`, () => {
        attempts++;
        return this.#take();
      });
      if (holder === undefined) {
        this.#renewing = repeat(POLL_MS, this.lost, () => this.#renewIfDue());
        return attempts > 1;
      }
      this.#rivalSeenAt = performance.now();
      if (isLast) throw new JobBusyError(`another process runs this job: ${holder}`);
      if (isFirst)
        onWait(`${holder} runs this job; ${standBy ? 'standing by' : `waiting ${LEASE_SECONDS} s for it to end`}`);
      await pause(POLL_MS, retrier.signal);
      retrier.signal.throwIfAborted();
    }
  }

  /**
   * A filer's restart wipes the lock, and a runner that held it goes on until it next renews. So one that was at work
   * just before a recent restart is waited out. Its last save shows that, or else that this run stood by for it. True if
   * it waited.
   */
  async outlastRunner(savedAgoMs: number, restartedAgoMs: number): Promise<boolean> {
    const { retrier, onWait } = this.options;
    const waitMs = LEASE_SECONDS * 1000 - MARGIN_MS - restartedAgoMs;
    const wasAtWork = [savedAgoMs, performance.now() - this.#rivalSeenAt].some(
      (agoMs) => agoMs > restartedAgoMs && agoMs - restartedAgoMs < LEASE_SECONDS * 1000,
    );
    if (waitMs <= 0 || restartedAgoMs < 0 || !wasAtWork) return false;
    onWait('a target filer has just restarted: waiting until no earlier runner can still be writing');
    await pause(waitMs, retrier.signal);
    retrier.signal.throwIfAborted();
    return true;
  }

  /** Throws, as an outage would, unless the lease is certain to be ours. */
  permit(): void {
    if (this.isValid) return;
    this.lost.throwIfAborted();
    throw new NotSentError('failed', `${SUBJECT} could not be renewed on the target, so nothing is written`);
  }

  /** One attempt. Two at once would each void the other's token, so a caller joins one that is under way. */
  renew(): Promise<void> {
    return (this.#renewal ??= this.#renewOnce().finally(() => (this.#renewal = undefined)));
  }

  async release(): Promise<void> {
    const { locks, checkpoint, onTrouble } = this.options;
    this.#ended.abort();
    const unlock = async (): Promise<void> => {
      await Promise.allSettled([this.#renewing, this.#renewal]);
      if (this.#token !== '') await locks.unlock(checkpoint.key, this.#token);
    };
    // If this fails, the lease lapses by itself.
    await settlesWithin(RENEW_MS, unlock());
    onTrouble(undefined);
  }

  /** Takes or renews the lock. Gives the holder if that is refused. */
  async #take(): Promise<string | undefined> {
    const sentAt = performance.now();
    const { locks, checkpoint } = this.options;
    const request = LockRequest.create({
      name: checkpoint.key,
      secondsToLock: LEASE_SECONDS,
      renewToken: this.#token,
      owner: this.owner,
    });
    const isRetake = this.#token === '' && this.#hasHadLock;
    const firstSentAt = (this.#firstSentAt ??= sentAt);
    const { error, renewToken, lockOwner } = await locks.lock(request).catch((failure: unknown) => {
      if (isRetake) this.#noteBreak();
      throw failure;
    });
    if (error === '' && renewToken !== '') {
      if (isRetake) this.#noteBreak();
      [this.#token, this.#hasHadLock, this.#firstSentAt] = [renewToken, true, undefined];
      this.#validUntil = sentAt + LEASE_SECONDS * 1000 - MARGIN_MS;
      return undefined;
    }
    if (this.#token !== '' && /token|already owned/.test(error)) {
      // The lock has lapsed, a restart has wiped it, or the answer with its new token was lost.
      [this.#token, this.#validUntil] = ['', 0];
      return this.#take();
    }
    const holder =
      /already owned by (.*)/s.exec(error)?.[1] ?? (error.includes('already owned') ? lockOwner : undefined);
    if (holder === undefined) throw new ServerError('failed', `the target refuses ${SUBJECT}: ${error}`);
    // Only an answer was lost: one of the requests since the last token has renewed the lock, so it lasts that long.
    if (isRetake && holder === this.owner) this.#validUntil = firstSentAt + LEASE_SECONDS * 1000 - MARGIN_MS;
    return holder;
  }

  #noteBreak(): void {
    this.#wasBroken = true;
    this.#breaks++;
    this.onBreak();
  }

  async #renewIfDue(): Promise<void> {
    if (this.isValid && this.#validUntil - performance.now() > LEASE_SECONDS * 1000 - MARGIN_MS - RENEW_MS) return;
    await this.renew().catch((error: unknown) => this.options.onTrouble(messageOf(error)));
  }

  async #renewOnce(): Promise<void> {
    const { checkpoint, onTrouble } = this.options;
    if (this.lost.aborted) return;
    let rival = await this.#take();
    if (rival === this.owner) return;
    if (rival === undefined && this.#wasBroken) rival = await checkpoint.lastWriter();
    if (rival !== undefined && rival !== this.owner)
      return this.#ended.abort(new JobBusyError(`another process has taken this job over: ${rival}`));
    // A save that was under way when this process froze may have overwritten the record that `promote` left.
    if (this.#wasBroken) await this.options.beforeResuming?.();
    this.#wasBroken = false;
    onTrouble(undefined);
  }
}
