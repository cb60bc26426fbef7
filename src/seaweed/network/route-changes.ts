// A name may lead to another server after a connection to it breaks, or once it resolves to a new address.
import { steadyMs } from '../../support/time.js';

/** Idle closes count this seldom. Some proxies close after every answer, and no proof would ever be new enough. */
const BETWEEN_CLOSES_MS = 10_000;
const MOST_ADDRESSES = 64;

/** When the route to one name may last have changed, as seen by all connections to the name. */
export class RouteChanges {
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

  /** Returns the time of the last change. An older proof does not cover the new connection. */
  noteConnection(address: string | undefined): number {
    if (this.#addresses.size > 0 && !this.#addresses.has(address)) this.noteBreak();
    if (this.#addresses.size >= MOST_ADDRESSES) this.#addresses.clear();
    this.#addresses.add(address);
    return this.#lastMs;
  }
}
