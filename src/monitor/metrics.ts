import { Counter, Gauge, Registry, collectDefaultMetrics } from 'prom-client';
import { PHASES } from '../support/progress.js';
import { nsToMs } from '../support/time.js';
import { problemsOf, type WatchedJob } from './watched-job.js';

/** Undefined leaves the series out, which is how Prometheus says "unknown". */
type Reading = (job: WatchedJob) => number | undefined;

// The first label is not "job", because Prometheus sets that itself.
const LABELS = ['name', 'source', 'target', 'shard'];

const COUNTERS: [name: string, help: string, Reading][] = [
  ['events_total', 'Log events in scope that were read.', ({ progress }) => progress.events],
  ['entries_compared_total', 'Entries that a tree comparison looked at.', ({ progress }) => progress.entriesCompared],
  ['entries_written_total', 'Entries created or updated on the target.', ({ progress }) => progress.written],
  ['entries_renamed_total', 'Entries renamed on the target.', ({ progress }) => progress.renamed],
  ['entries_deleted_total', 'Entries deleted on the target.', ({ progress }) => progress.deleted],
  ['copied_bytes_total', 'File data copied.', ({ progress }) => progress.bytesCopied],
  ['log_read_bytes_total', 'Log read straight from volume servers.', ({ progress }) => progress.logBytesRead],
  ['retries_total', 'Requests that failed and were made again.', ({ progress }) => progress.retries],
];

const GAUGES: [name: string, help: string, Reading][] = [
  [
    'lag_seconds',
    'Age of the oldest change in scope that is not applied; 0 if there is none.',
    ({ progress, exitCode }) => (exitCode === undefined ? progress.lagSeconds() : undefined),
  ],
  ['delay_seconds', 'How far the job stays behind on purpose.', (job) => job.delaySeconds ?? 0],
  [
    'position_timestamp_seconds',
    'The moment of the source up to which everything is on the target.',
    ({ progress }) => (progress.positionNs === undefined ? undefined : nsToMs(progress.positionNs) / 1000),
  ],
  [
    'unresolved_files',
    'Files that could not be copied, and missed deletes.',
    ({ progress }) => progress.unresolved + progress.missedDeletes,
  ],
  ['missed_deletes', 'Copies of what the source deleted unseen.', ({ progress }) => progress.missedDeletes],
  ['waiting_changes', 'Changes that were read and are not yet applied.', ({ progress }) => progress.waitingChanges],
  ['waiting_bytes', 'Size of the files of the waiting changes.', ({ progress }) => progress.waitingBytes],
  ['active_transfers', 'Files whose data is on its way.', ({ progress }) => progress.transfers.size],
  ['healthy', '1 if nothing is wrong with the job.', (job) => Number(problemsOf(job).length === 0)],
  ['exit_code', 'Exit code of a job that has ended while others run on.', (job) => job.exitCode],
];

/** The values are read from the jobs at each scrape, so the work itself pays nothing for them. */
export function createRegistry(jobs: readonly WatchedJob[]): Registry {
  const registry = new Registry();
  const describe = (
    name: string,
    help: string,
    labelNames = LABELS,
  ): ConstructorParameters<typeof Gauge>[0] & { collect?: never } => ({
    name: `weedsync_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const fill = (metric: Counter | Gauge, read: Reading): void => {
    metric.reset();
    for (const job of jobs) {
      const value = read(job);
      if (value !== undefined) metric.inc(labelsOf(job), value);
    }
  };

  for (const [name, help, read] of COUNTERS) {
    const counter: Counter = new Counter({ ...describe(name, help), collect: () => fill(counter, read) });
  }
  for (const [name, help, read] of GAUGES) {
    const gauge: Gauge = new Gauge({ ...describe(name, help), collect: () => fill(gauge, read) });
  }
  new Gauge({
    ...describe('phase', '1 for the phase that the job is in.', [...LABELS, 'phase']),
    collect() {
      for (const job of jobs) {
        const current = job.exitCode === undefined ? job.progress.phase : undefined;
        for (const phase of PHASES) this.set({ ...labelsOf(job), phase }, Number(phase === current));
      }
    },
  });
  collectDefaultMetrics({ register: registry });
  return registry;
}

function labelsOf({ name, source, target, shard }: WatchedJob): Record<string, string> {
  return { ...(name !== undefined && { name }), source, target, ...(shard !== undefined && { shard }) };
}
