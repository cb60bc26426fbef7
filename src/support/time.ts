const NS_PER_MS = 1_000_000n;
export const NS_PER_SECOND = 1_000_000_000n;

export function msToNs(ms: number): bigint {
  return BigInt(Math.round(ms)) * NS_PER_MS;
}

export function nsToMs(ns: bigint): number {
  return Number(ns / NS_PER_MS);
}

export function earlier(a: bigint, b: bigint): bigint {
  return a < b ? a : b;
}

export function later(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}

export function compareNs(a: bigint, b: bigint): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** ISO 8601 with all nine decimals, so that it can be given back as a TIME without loss. */
export function formatTime(ns: bigint): string {
  const fraction = (ns % NS_PER_SECOND).toString().padStart(9, '0');
  return `${new Date(nsToMs(ns)).toISOString().slice(0, -4)}${fraction}Z`;
}

/** A moment: fixed, or an age that is counted back from the source's clock. */
export type Moment = { readonly atNs: bigint } | { readonly agoNs: bigint };

export function timeOf(moment: Moment, nowNs: bigint): bigint {
  return 'atNs' in moment ? moment.atNs : moment.agoNs < nowNs ? nowNs - moment.agoNs : 0n;
}

/** A monotonic clock in milliseconds. Unlike `performance.now`, it reads the same on every thread. */
export function steadyMs(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}
