// A name may lead to another server after a connection to it breaks, or once it resolves to a new address.
import { steadyMs } from '../../support/time.js';

/** Some proxies close each connection after one answer, and no proof could ever be newer than that. */
const BETWEEN_CLOSES_MS = 10_000;
const MOST_ADDRESSES = 64;

/** What all connections to one name have seen. */
export class WayChanges {
  #lastMs = -Infinity;
  #lastCloseMs = -Infinity;
  readonly #addresses = new Set<string | undefined>();

  noteBreak(): void {
    this.#lastMs = steadyMs();
  }

  /** The other end has closed an idle connection. */
  noteClose(): void {
    if (steadyMs() - this.#lastCloseMs > BETWEEN_CLOSES_MS) this.#lastMs = this.#lastCloseMs = steadyMs();
  }

  /** Gives the time before which no proof holds for this new connection. */
  noteConnection(address: string | undefined): number {
    if (this.#addresses.size > 0 && !this.#addresses.has(address)) this.noteBreak();
    if (this.#addresses.size >= MOST_ADDRESSES) this.#addresses.clear();
    this.#addresses.add(address);
    return this.#lastMs;
  }
}
