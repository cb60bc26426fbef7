import { childController } from '../../support/waiting.js';

const GATHERED_CHARACTERS = 60 * 1024;

/** Standard output or standard error. A reader that goes away is noted, and does not end the process. */
export class Channel {
  /** Why writing failed, unless it was only that the reader left, as `head` does. */
  failure: Error | undefined;
  readonly #closed = childController();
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

  write(text: string): void {
    this.#gathered += text;
    this.writeGathered();
  }

  /** Writes by the end of this turn of the event loop. A system call for each line would bound `tail`. */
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

  /** Something to wait for while the reader is behind. */
  backPressure(): Promise<void> | undefined {
    return this.stream.writableNeedDrain ? this.flush() : undefined;
  }

  /** Resolves when all that was written has left the process, or never will. */
  async flush(): Promise<void> {
    this.writeGathered();
    if (this.closed.aborted) return;
    const failed = await new Promise((resolve) => this.stream.write('', resolve));
    // The error event comes after the callback.
    if (failed) await new Promise(setImmediate);
  }
}
