import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/** With few cores, the collector's helper threads only take time from the work. V8 reads this flag at each collection. */
export function tuneEngine(): void {
  if (availableParallelism() <= 2) setFlagsFromString('--no-parallel-scavenge');
}
