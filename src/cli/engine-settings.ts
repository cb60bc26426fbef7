// Flags of V8. It reads these anew each time, so they can be set while the program runs.
import { usesFastPath } from '../support/fast-paths.js';

/** Once a flag has changed, Node compiles its own modules from source. By this time it has loaded them. */
const LOADED_AT_MS = 300;

export function tuneEngine(): void {
  setTimeout(() => void setFlags(), Math.max(0, LOADED_AT_MS - performance.now())).unref();
}

async function setFlags(): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  // Otherwise the heap may grow to four times what is in use before it is collected.
  if (usesFastPath('heap-growth')) setFlagsFromString('--heap-growing-percent=75');
  // From the first entries V8 concludes that all live long, and puts them where they are dear to collect.
  if (usesFastPath('no-pretenuring')) setFlagsFromString('--no-allocation-site-pretenuring');
}
