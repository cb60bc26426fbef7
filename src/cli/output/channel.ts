import { abortable, childController, settlesWithin } from '../../support/waiting.js';

const GATHERED_CHARACTERS = 60 * 1024;
const MOST_WAITING_CHARACTERS = 4 * 2 ** 20;
/** How long the reader has, after a signal, to take what is left. */
const GRACE_MS = 2000;

/** Standard output or standard error. A reader that goes away is noted, and does not end the process. */
export class Channel {
  /** Why writing failed, unless it was only that the reader left, as `head` does. */
  failure: Error | undefined;
  readonly #closed = childController();
  readonly #stopped = childController();
  #gathered = '';

  constructor(readonly stream: NodeJS.WriteStream) {
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (!this.closed.aborted && error.code !== 'EPIPE' && error.code !== 'ECONNRESET') this.failure = error;
      this.#closed.abort();
    });
  }

  /** Fires when nothing more can be written. */
  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  get isTerminal(): boolean {
    return this.stream.isTTY === true && process.env.TERM !== 'dumb';
  }

  /** So much is waiting for the reader that no more should be added. */
  get isFull(): boolean {
    return !this.closed.aborted && this.stream.writableLength >= MOST_WAITING_CHARACTERS;
  }

  /** From now on, a reader that takes nothing cannot keep the process alive. */
  stopWaiting(): void {
    this.#stopped.abort();
  }

  write(text: string): void {
    this.#gathered += text;
    this.writeGathered();
  }

  /** Writes by the end of this turn of the event loop. A system call for each line would limit the speed of `tail`. */
  writeSoon(text: string): void {
    if (this.#gathered === '') setImmediate(() => this.writeGathered());
    this.#gathered += text;
    if (this.#gathered.length >= GATHERED_CHARACTERS) this.writeGathered();
  }

  writeGathered(): void {
    const text = this.#gathered;
    this.#gathered = '';
    if (text !== '' && !this.closed.aborted) this.stream.write(text);
  }

  /** A promise to await while the reader is behind. */
  backPressure(): Promise<void> | undefined {
    const isBehind = this.stream.writableNeedDrain && !this.#stopped.signal.aborted;
    return isBehind ? this.#unlessStopped(this.#written()) : undefined;
  }

  /** False if the reader did not take everything in time. */
  async flush(): Promise<boolean> {
    const written = this.#written();
    await this.#unlessStopped(written);
    return settlesWithin(GRACE_MS, written);
  }

  #unlessStopped(written: Promise<void>): Promise<void> {
    return abortable(written, this.#stopped.signal).catch(() => {});
  }

  /** Resolves when all that was written has left the process, or never will. */
  async #written(): Promise<void> {
    this.writeGathered();
    if (this.closed.aborted) return;
    const failed = await new Promise((resolve) => this.stream.write('', resolve));
    // The error event comes after the callback.
    if (failed) await new Promise(setImmediate);
  }
}
