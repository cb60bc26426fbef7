// By default V8 lets the heap grow to four times what is in use before it collects it.
import { usesFastPath } from '../support/fast-paths.js';

/** Changing a V8 flag makes Node compile its own modules from source, so the change waits until they are loaded. */
const LOADED_AT_MS = 300;

export function tuneEngine(): void {
  if (!usesFastPath('heap-growth')) return;
  setTimeout(() => void limitHeapGrowth(), Math.max(0, LOADED_AT_MS - performance.now())).unref();
}

/** V8 reads this flag anew each time, so it can be set while the program runs. */
async function limitHeapGrowth(): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  setFlagsFromString('--heap-growing-percent=75');
}
