import type { Counter, Gauge, Registry } from 'prom-client';

/** One series of a metric. An undefined value leaves the series out, which is how Prometheus says "unknown". */
export type Sample = readonly [labels: Record<string, string>, value: number | undefined];

/** Adds a metric whose series are read at each scrape, so that the work itself pays nothing for them. */
export function addMetric(
  registry: Registry,
  Kind: typeof Counter | typeof Gauge,
  description: { readonly name: string; readonly help: string; readonly labelNames: readonly string[] },
  read: () => readonly Sample[],
): void {
  const metric: Counter | Gauge = new Kind({
    ...description,
    registers: [registry],
    collect: () => {
      metric.reset();
      for (const [labels, value] of read()) if (value !== undefined) metric.inc(labels, value);
    },
  });
}
