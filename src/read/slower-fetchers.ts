// The benchmark turns reading ahead off, in whole or in part, to measure what it is worth.
import type { Fetcher, Pieces } from './prefetcher.js';

interface OfFiler {
  readonly file: { readonly filerId: string };
}

export function slowerFetcher<T extends OfFiler>(fetch: (item: T) => Promise<Pieces>): Fetcher<T> | undefined {
  const mode = process.env.WEEDSYNC_LOG_READ;
  if (mode === 'sequential') return { expect() {}, take: fetch, skip() {} };
  return mode === 'parallel' ? inStep(fetch) : undefined;
}

/** Fetches one chunk of every filer at once, and nothing more until one of those is used up. */
function inStep<T extends OfFiler>(fetch: (item: T) => Promise<Pieces>): Fetcher<T> {
  const started = new Map<T, Promise<Pieces>>();
  let waiting = new Set<T>();
  const skip = (item: T): void => void [waiting.delete(item), started.delete(item)];
  return {
    skip,
    expect: (items) => void (waiting = new Set(items)),
    take(item) {
      const result = started.get(item);
      skip(item);
      if (result) return result;
      const filers = new Set([item.file.filerId]);
      for (const other of waiting) {
        if (filers.has(other.file.filerId)) continue;
        filers.add(other.file.filerId);
        const fetched = started.get(other) ?? fetch(other);
        fetched.catch(() => {});
        started.set(other, fetched);
      }
      return fetch(item);
    },
  };
}
