import type { WatchedJob } from '../../monitor/watched-job.js';
import type { Output } from './output.js';
import { PaceMeter } from './pace.js';
import { describeOutlook, describeWork } from './progress-text.js';

const CHECK_INTERVAL_MS = 1000;
const BUSY_INTERVAL_MS = 10_000;
const FOLLOWING_INTERVAL_MS = 60_000;

/** Progress for a log file: a line when the phase changes, and one now and then while there is work. */
export function startProgressLines(output: Output, jobs: readonly WatchedJob[]): () => void {
  const checks = jobs.map((job) => lineWriter(output, job));
  const timer = setInterval(() => checks.forEach((check) => check()), CHECK_INTERVAL_MS).unref();
  return () => clearInterval(timer);
}

function lineWriter(output: Output, job: WatchedJob): () => void {
  const { progress } = job;
  const reporter = output.reporter({ job: job.name });
  const meter = new PaceMeter(progress, performance.now());
  let last = { atMs: performance.now(), phase: progress.phase, work: '', hasPosition: false };
  return () => {
    if (job.exitCode !== undefined) return;
    const atMs = performance.now();
    const pace = meter.measure(atMs);
    const { phase } = progress;
    const work = describeWork(progress);
    const isDue = atMs - last.atMs >= (phase === 'following' ? FOLLOWING_INTERVAL_MS : BUSY_INTERVAL_MS);
    const isIdle = work.join() === last.work && progress.waitingChanges === 0;
    // A walk's first line may have come before its first listing.
    const hasBegun = last.work === '' && work.length > 0 && (phase === 'first copy' || phase === 'comparing');
    const hasPosition = progress.positionNs !== undefined;
    const isOutage = phase === 'connecting' && hasPosition && !last.hasPosition;
    if (phase === last.phase && !hasBegun && !isOutage && (!isDue || isIdle)) return;
    last = { atMs, phase, work: work.join(), hasPosition };
    const figures = [...work, ...describeOutlook(progress, pace)];
    reporter.info(figures.length > 0 ? `${phase}: ${figures.join(', ')}` : phase);
  };
}
