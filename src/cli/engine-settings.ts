// Flags of V8. It reads these anew each time, so they can be set while the program runs.

/** Once a flag has changed, Node compiles its own modules from source. By this time it has loaded them. */
const LOADED_AT_MS = 300;
/** From the first entries V8 concludes that all live long, and puts them where they are dear to collect. */
const NO_PRETENURING = '--no-allocation-site-pretenuring';

export function tuneEngine(): void {
  onceLoaded(async () => {
    const { availableParallelism } = await import('node:os');
    // Otherwise the heap may grow to four times what is in use before it is collected.
    await set('--heap-growing-percent=75');
    // With few cores, the collector's helper threads only take time from the work.
    if (availableParallelism() <= 2) await set('--no-parallel-scavenge');
  });
}

export function tuneEngineForWalking(): void {
  void set(NO_PRETENURING);
}

/** The write path is many functions that each run once for a file. Inlining them costs more time than it saves. */
export function tuneEngineForWriting(): void {
  onceLoaded(() => set(NO_PRETENURING, '--max-inlined-bytecode-size-cumulative=120'));
}

function onceLoaded(task: () => Promise<void>): void {
  setTimeout(() => void task(), Math.max(0, LOADED_AT_MS - performance.now())).unref();
}

async function set(...flags: string[]): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  for (const flag of flags) setFlagsFromString(flag);
}
