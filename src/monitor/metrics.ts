import { Counter, Gauge, Registry, collectDefaultMetrics } from 'prom-client';
import { PHASES } from '../support/progress.js';
import { nsToMs } from '../support/time.js';
import { addMetric, type Sample } from './add-metric.js';
import { problemsOf, type WatchedJob } from './watched-job.js';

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

export function createRegistry(jobs: readonly WatchedJob[]): Registry {
  const registry = new Registry();
  const add = (Kind: typeof Counter | typeof Gauge, name: string, help: string, read: Reading): void =>
    addMetric(registry, Kind, { name: `weedsync_${name}`, help, labelNames: LABELS }, () =>
      jobs.map((job) => [labelsOf(job), read(job)]),
    );
  for (const counter of COUNTERS) add(Counter, ...counter);
  for (const gauge of GAUGES) add(Gauge, ...gauge);
  const phase = {
    name: 'weedsync_phase',
    help: '1 for the phase that the job is in.',
    labelNames: [...LABELS, 'phase'],
  };
  addMetric(registry, Gauge, phase, () => jobs.flatMap(phaseSamples));
  collectDefaultMetrics({ register: registry });
  return registry;
}

function phaseSamples(job: WatchedJob): Sample[] {
  const current = job.exitCode === undefined ? job.progress.phase : undefined;
  return PHASES.map((phase) => [{ ...labelsOf(job), phase }, Number(phase === current)]);
}

function labelsOf({ name, source, target, shard }: WatchedJob): Record<string, string> {
  return { ...(name !== undefined && { name }), source, target, ...(shard !== undefined && { shard }) };
}
