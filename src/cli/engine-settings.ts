import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/** With few cores, the collector's helper threads only take time from the work. V8 reads this flag at each collection. */
export function tuneEngine(): void {
  // Otherwise the heap may grow to four times what is in use before it is collected.
  setFlagsFromString('--heap-growing-percent=75');
  if (availableParallelism() <= 2) setFlagsFromString('--no-parallel-scavenge');
}

/** From the first entries V8 concludes that all live long, and puts them where they are dear to collect. */
export function tuneEngineForWalking(): void {
  setFlagsFromString('--no-allocation-site-pretenuring');
}

/** The write path is many functions that each run once for a file. Inlining them costs more time than it saves. */
export function tuneEngineForWriting(): void {
  tuneEngineForWalking();
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=120');
}
