// The metrics of `weed filer.sync`, by its names and labels, so that dashboards and alerts go on working.
import { Counter, Gauge, type Registry } from 'prom-client';
import type { SideName } from '../support/errors.js';
import type { Progress } from '../support/progress.js';
import { addMetric } from './add-metric.js';

/** Each side's address and path as the user typed them, which is how `weed` labels its metrics. */
type Route = Readonly<Record<SideName, { readonly typedAddress: string; readonly typedPath: string }>>;

export interface MeasuredRoute {
  readonly route: Route;
  readonly progress: Progress;
}

type Reading = (progress: Progress) => number | undefined;

export function addWeedMetrics(registry: Registry, routes: readonly MeasuredRoute[]): void {
  const labelNames = ['sourceFiler', 'targetFiler', 'clientName', 'path'];
  const add = (Kind: typeof Counter | typeof Gauge, name: string, help: string, read: Reading): void =>
    addMetric(registry, Kind, { name: `SeaweedFS_filerSync_${name}`, help, labelNames }, () =>
      routes.map(({ route, progress }) => [labelsOf(route), read(progress)]),
    );
  add(Gauge, 'sync_offset', 'The position, in Unix nanoseconds.', offsetOf);
  add(Gauge, 'lag_seconds', 'Age of the oldest change that is not applied.', (progress) => progress.lagSeconds());
  add(Gauge, 'in_flight_jobs', 'Files whose data is on its way.', ({ transfers }) => transfers.size);
  add(Gauge, 'in_flight_bytes', 'Size of the files whose data is on its way.', bytesInFlight);
  add(Counter, 'events_received_total', 'Log events in scope that were read.', ({ events }) => events);
  add(Counter, 'events_processed_total', 'Log events in scope that wait no longer.', highest(eventsDone));
  add(Counter, 'events_failed_total', 'Files that became unresolved.', ({ failedFiles }) => failedFiles);
  add(Counter, 'failed_bytes_total', 'Size of the files that became unresolved.', ({ failedBytes }) => failedBytes);
  add(Counter, 'received_bytes_total', 'File data that was copied or is on its way.', highest(bytesStarted));
  add(Counter, 'processed_bytes_total', 'File data copied.', ({ bytesCopied }) => bytesCopied);
}

function labelsOf({ source, target }: Route): Record<string, string> {
  return {
    sourceFiler: source.typedAddress,
    targetFiler: target.typedAddress,
    clientName: `syncFrom_${source.typedAddress}_To_${target.typedAddress}`,
    path: source.typedPath,
  };
}

function offsetOf({ positionNs }: Progress): number | undefined {
  return positionNs === undefined ? undefined : Number(positionNs);
}

function bytesInFlight({ transfers }: Progress): number {
  return [...transfers].reduce((sum, { totalBytes }) => sum + totalBytes, 0);
}

function bytesStarted({ bytesCopied, transfers }: Progress): number {
  return [...transfers].reduce((sum, { totalBytes, doneBytes }) => sum + totalBytes - doneBytes, bytesCopied);
}

function eventsDone({ events, waitingChanges }: Progress): number {
  return events - waitingChanges;
}

/** Never lets a reading fall, because Prometheus takes any fall of a counter for a restart. */
function highest(read: (progress: Progress) => number): Reading {
  const peaks = new Map<Progress, number>();
  return (progress) => peaks.set(progress, Math.max(peaks.get(progress) ?? 0, read(progress))).get(progress);
}
