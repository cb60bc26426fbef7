// Waits that an AbortSignal can end. All use the global timers, so that a simulation can replace them.
import { setMaxListeners } from 'node:events';

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Resolves after `ms`, or as soon as the signal fires. The caller must check the signal. */
export async function pause(ms: number, signal?: AbortSignal): Promise<void> {
  for (; ms > LONGEST_TIMER_MS && !signal?.aborted; ms -= LONGEST_TIMER_MS) await pause(LONGEST_TIMER_MS, signal);
  if (signal?.aborted) return;
  await new Promise<void>((resolve) => {
    const done = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', done);
      resolve();
    };
    const timer = setTimeout(done, ms);
    signal?.addEventListener('abort', done);
  });
}

/** Wakes whoever waits for some state to change. */
export class Condition {
  #waiters: (() => void)[] = [];

  notifyAll(): void {
    if (this.#waiters.length === 0) return;
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const wake of waiters) wake();
  }

  /** Resolves at the next notification, or after `timeoutMs`. */
  wait(timeoutMs?: number): Promise<void> {
    return new Promise((resolve) => {
      if (timeoutMs === undefined) return void this.#waiters.push(resolve);
      const wake = (): void => {
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(
        () => {
          this.#waiters = this.#waiters.filter((waiter) => waiter !== wake);
          resolve();
        },
        Math.min(timeoutMs, LONGEST_TIMER_MS),
      );
      this.#waiters.push(wake);
    });
  }
}

/** A controller that also fires when any of `parents` does. `release` unhooks it from them. */
export function childController(...parents: AbortSignal[]): AbortController & { release(): void } {
  const controller = new AbortController();
  // Thousands of waits may listen at once, and each removes its listener.
  setMaxListeners(0, controller.signal);
  const follow = (): void => controller.abort(parents.find((parent) => parent.aborted)?.reason);
  if (parents.some((parent) => parent.aborted)) follow();
  for (const parent of parents) parent.addEventListener('abort', follow);
  return Object.assign(controller, {
    release: () => parents.forEach((parent) => parent.removeEventListener('abort', follow)),
  });
}

/** Runs `task` every `intervalMs`, never two at once, until the signal fires. */
export async function repeat(intervalMs: number, signal: AbortSignal, task: () => Promise<void> | void): Promise<void> {
  for (await pause(intervalMs, signal); !signal.aborted; await pause(intervalMs, signal)) await task();
}

/** Like Promise.all, but waits for every task before it throws, so that none is left running. */
export async function settleAll<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  return (await Promise.allSettled(tasks)).map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
}

/** Marks work that starts before it is needed, so that its failure is no unhandled rejection if nobody awaits it. */
export function ahead<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** Runs `load` at the first call and shares its result. After a failure, the next call runs it again. */
export function lazily<T>(load: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () =>
    (result ??= load().catch((error: unknown) => {
      result = undefined;
      throw error;
    }));
}

/** Stops waiting for the promise when the signal fires, with the signal's reason thrown. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Waits up to `ms` for the promise to settle, and returns whether it did. */
export async function settlesWithin(ms: number, promise: Promise<unknown>): Promise<boolean> {
  const settled = new AbortController();
  void promise.catch(() => {}).then(() => settled.abort());
  await pause(ms, settled.signal);
  return settled.signal.aborted;
}
