import type { FileChunk } from '../seaweed/generated/filer.js';
import { MiB } from '../support/bytes.js';

const AHEAD_BYTES = 48 * MiB;
const AHEAD_CHUNKS = 32;

/** Fetches log chunks ahead of their turn, up to a bound, while earlier ones are decoded. */
export class Prefetcher<T> {
  readonly #ahead = new Map<FileChunk, Promise<T>>();
  readonly #taken = new Set<FileChunk>();
  #aheadBytes = 0;
  #next = 0;

  constructor(
    /** In about the order in which they will be asked for. Empty turns prefetching off. */
    private readonly expected: readonly FileChunk[],
    private readonly fetch: (chunk: FileChunk) => Promise<T>,
  ) {}

  take(chunk: FileChunk): Promise<T> {
    let result = this.#ahead.get(chunk);
    if (result) {
      this.#ahead.delete(chunk);
      this.#aheadBytes -= chunk.size;
    } else {
      this.#taken.add(chunk);
      result = this.fetch(chunk);
    }
    this.#fill();
    return result;
  }

  /** Gives up a chunk that will not be asked for. */
  skip(chunk: FileChunk): void {
    if (this.#ahead.delete(chunk)) this.#aheadBytes -= chunk.size;
    else this.#taken.add(chunk);
  }

  #fill(): void {
    while (this.#aheadBytes < AHEAD_BYTES && this.#ahead.size < AHEAD_CHUNKS) {
      const chunk = this.expected[this.#next];
      if (!chunk) return;
      this.#next++;
      if (this.#taken.delete(chunk)) continue;
      const result = this.fetch(chunk);
      // Whoever takes it sees the failure; until then it must not count as unhandled.
      result.catch(() => {});
      this.#ahead.set(chunk, result);
      this.#aheadBytes += chunk.size;
    }
  }
}
