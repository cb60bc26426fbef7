// The journal's bytes, as numbered values in the target's KV. A writing is one or more pages, and counts only if it and
// all before it are whole. Each function is one attempt.
import pLimit from 'p-limit';
import { KiB } from '../../support/bytes.js';
import { settleAll } from '../../support/waiting.js';
import type { KeyValueStore } from '../storage.js';

/** Some stores keep a value in a column of 64 KiB. */
const PAGE_BYTES = 60 * KiB;
const PAGES_AT_ONCE = 16;
/** A page's first byte. */
const [GOES_ON, ENDS] = [Buffer.of(0), Buffer.of(1)];

export class Pages {
  constructor(
    private readonly values: KeyValueStore,
    private readonly jobKey: string,
    private readonly id: string,
  ) {}

  /** Gives the number of the page after it. A repeat must have the same bytes. */
  async write(first: number, bytes: Uint8Array): Promise<number> {
    const end = first + Math.ceil(bytes.length / PAGE_BYTES);
    await forEachPage(first, end, (page) => {
      const start = (page - first) * PAGE_BYTES;
      const value = Buffer.concat([page === end - 1 ? ENDS : GOES_ON, bytes.subarray(start, start + PAGE_BYTES)]);
      return this.values.put(this.#keyOf(page), value);
    });
    return end;
  }

  /** The writings from this page on. `end` follows the last page that was found, whole or not. */
  async read(first: number): Promise<{ writings: Buffer[]; end: number }> {
    const pages: (Uint8Array | undefined)[] = [];
    for (let wave: typeof pages = []; pages.length === 0 || wave.some(Boolean); pages.push(...wave)) {
      const start = first + pages.length;
      wave = await forEachPage(
        start,
        start + PAGES_AT_ONCE,
        async (page) => (await this.values.get(this.#keyOf(page)))[0],
      );
    }
    const writings: Buffer[] = [];
    const parts: Uint8Array[] = [];
    for (const page of pages.slice(0, pages.indexOf(undefined)) as Uint8Array[]) {
      parts.push(page.subarray(1));
      if (page[0] === ENDS[0]) writings.push(Buffer.concat(parts.splice(0)));
    }
    return { writings, end: first + pages.findLastIndex(Boolean) + 1 };
  }

  /** A filer deletes a key that is given no value. */
  async drop(first: number, end: number): Promise<void> {
    await forEachPage(first, end, (page) => this.values.put(this.#keyOf(page), Buffer.alloc(0)));
  }

  #keyOf(page: number): string {
    return `${this.jobKey}.journal.${this.id}.${page}`;
  }
}

function forEachPage<T>(first: number, end: number, visit: (page: number) => Promise<T>): Promise<T[]> {
  const limit = pLimit(PAGES_AT_ONCE);
  return settleAll(Array.from({ length: end - first }, (_, index) => limit(visit, first + index)));
}
