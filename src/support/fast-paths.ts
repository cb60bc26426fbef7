// Each fast path can be turned off, so that the benchmark can time it off against on.

/** bin/bundle.js reads the same variable, for `code-cache`. */
export type FastPath = 'http2-listings' | 'http2-changes' | 'overlapped-start' | 'heap-growth';

const turnedOff = new Set(process.env.WEEDSYNC_WITHOUT?.split(','));

export function usesFastPath(path: FastPath): boolean {
  return !turnedOff.has(path);
}
