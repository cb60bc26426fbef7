import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/** With few cores, the collector's helper threads only take time from the work. V8 reads this flag at each collection. */
export function tuneEngine(): void {
  // Otherwise the heap may grow to four times what is in use before it is collected.
  setFlagsFromString('--heap-growing-percent=75');
  if (availableParallelism() <= 2) setFlagsFromString('--no-parallel-scavenge');
}

/** From a walk's first moments V8 concludes that entries live long, and puts them all where they are dear to collect. */
export function tuneEngineForWalking(): void {
  setFlagsFromString('--no-allocation-site-pretenuring');
}
