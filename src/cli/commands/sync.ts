import type { JobContext, SyncOptions } from '../../jobs/options.js';
import type { Progress } from '../../support/progress.js';
import type { SyncResult } from '../../jobs/results.js';
import { runSync } from '../../jobs/sync/sync.js';
import type { WatchedJob } from '../../monitor/watched-job.js';
import { formatEndpoint } from '../../seaweed/endpoint.js';
import { formatTime } from '../../support/time.js';
import type { Flags } from '../arguments/flags.js';
import { syncOptions } from '../arguments/job-options.js';
import { exitCodeOfSync } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { failed, plainFileLines, shortfallLines, shortfallSummary, workSummary, type Outcome } from '../outcome.js';
import { counted, formatSeconds } from '../output/format.js';
import { describeWork } from '../output/progress-text.js';
import { isStopError } from '../signals.js';
import { whileWatching } from '../watch.js';

/** A job whose settings have been checked, and that has not reached a cluster yet. */
export interface PreparedSync {
  readonly watched: WatchedJob;
  readonly flags: Flags;
  /** Never rejects: a failure is an outcome too. */
  run(): Promise<Outcome>;
}

export function sync(invocation: Invocation, source: string, target: string): Promise<Outcome> {
  const job = prepareSync(invocation, source, target);
  const address = invocation.flags['metrics-addr'];
  return whileWatching(invocation.output, [job.watched], address && { address }, job.run);
}

export function prepareSync(invocation: Invocation, source: string, target: string, name?: string): PreparedSync {
  const { flags } = invocation;
  const context = createContext(invocation, name);
  const options = syncOptions({ source, target, flags }, context.reporter);
  // A dry run copies nothing, so it must not tell a monitor that the copy is whole.
  const url = flags['dry-run'] ? undefined : flags['heartbeat-url'];
  const watched: WatchedJob = {
    name,
    source: formatEndpoint(options.source.endpoint),
    target: formatEndpoint(options.target.endpoint),
    shard: flags.shard && `${flags.shard.index}/${flags.shard.count}`,
    follow: flags.follow,
    delaySeconds: (flags.delay ?? 0) / 1000,
    heartbeat: url && { url, intervalMs: flags['heartbeat-interval'] },
    progress: context.progress,
  };
  const run = async (): Promise<Outcome> => {
    const outcome = await runToOutcome(options, context);
    watched.exitCode = outcome.exitCode;
    return outcome;
  };
  return { watched, flags, run };
}

export async function runToOutcome(options: SyncOptions, context: JobContext): Promise<Outcome> {
  const { progress, stop } = context;
  const startedAtMs = performance.now();
  const figures = (positionNs: bigint | undefined): object => ({
    position: positionNs ?? null,
    events: progress.events,
    logBytesRead: progress.logBytesRead,
    ...workSummary(progress, startedAtMs),
    plainFiles: options.decryptor?.plainFiles,
    dryRun: options.dryRun === true,
  });
  let result: SyncResult;
  try {
    result = await runSync(options, context);
  } catch (error) {
    if (!isStopError(error, stop)) return { ...failed(error, progress.phase), summary: figures(progress.positionNs) };
    result = { ending: 'signal', positionNs: progress.positionNs, extra: 0, unresolved: [], gaps: [] };
  }
  const { until } = options;
  if (until && 'atNs' in until && (result.positionNs ?? 0n) > until.atNs) {
    context.reporter.warn('the job was already past --until, and a target is never taken back to an earlier state');
  }
  return {
    exitCode: exitCodeOfSync(result, options.follow),
    summary: { ending: result.ending, ...figures(result.positionNs), extra: result.extra, ...shortfallSummary(result) },
    lines: describe(result, options, progress, (performance.now() - startedAtMs) / 1000),
  };
}

function describe(result: SyncResult, options: SyncOptions, progress: Progress, seconds: number): string[] {
  const { ending, positionNs, extra, unresolved, gaps } = result;
  const { dryRun, until, delayMs } = options;
  const isWhole = unresolved.length + gaps.length === 0;
  // "In sync" is kept for a target that has reached the present.
  const reached = until ? 'Reached --until' : delayMs ? 'Caught up to --delay' : 'In sync';
  const headline = {
    finished: isWhole ? reached : 'Not whole',
    signal: 'Stopped by a signal',
    'max-duration': 'Stopped by --max-duration',
  }[ending];
  const figures = dryRun ? { ...progress, entriesCompared: 0, events: 0 } : progress;
  const work = describeWork(figures).join(', ') || (ending === 'finished' ? 'nothing to do' : 'nothing done');
  const position =
    positionNs === undefined ? 'No position yet: the next run goes on.' : `Position: ${formatTime(positionNs)}`;
  return [
    ...shortfallLines(result),
    ...plainFileLines(options.decryptor?.plainFiles),
    ...(gaps.length > 0 ? [gapAdvice(options)] : []),
    ...(extra > 0 ? [`Kept ${counted(extra, 'entry', 'entries')} that only the target has (see repair --prune).`] : []),
    ...(dryRun
      ? [`Dry run, nothing was changed. A real run: ${work}.`]
      : [`${headline} after ${formatSeconds(seconds)}: ${work}.`, position]),
  ];
}

function gapAdvice({ autoRepair, until, delayMs }: SyncOptions): string {
  if (autoRepair === false) return 'A run without --no-auto-repair mends a gap.';
  if (!until && !delayMs) return 'The next run compares the trees, which mends a gap.';
  return `The log cannot show all of that past state. A run that reaches the present, without ${until ? '--until' : '--delay'}, mends a gap.`;
}
