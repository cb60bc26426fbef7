// `status` and `checkpoint show` from the target alone.
import { listSavedJobs, type SavedJob } from '../../jobs/recovery/target-alone.js';
import { UsageError } from '../../support/errors.js';
import { formatTime, later, nsToMs } from '../../support/time.js';
import { sideOf } from '../arguments/job-options.js';
import { EXIT } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { type Outcome, shortfallLines, shortfallSummary } from '../outcome.js';
import { checkpointRows, checkpointSummary } from '../output/checkpoint-text.js';
import { counted, formatCount, formatRows, formatSeconds, type Row } from '../output/format.js';
import { jobNames, jobTitle } from '../output/job-text.js';

export async function statusOfTarget(invocation: Invocation, target: string): Promise<Outcome> {
  const { flags, output } = invocation;
  const forPair = 'for how far one is behind its source, write "weedsync status SOURCE TARGET"';
  if (flags['max-lag'] !== undefined) throw new UsageError(`--max-lag needs the source: ${forPair}`);
  const side = sideOf('target', target, flags);
  const jobs = await listSavedJobs(side, flags['retry-for'], createContext(invocation));
  if (jobs.length === 0) {
    throw new UsageError(
      `no job is known to write to ${target}: check that it names the target; ${forPair}. ` +
        'A job that only an older release has run is found that way alone',
    );
  }
  for (const job of jobs) {
    const { summary, lines } = describeSavedJob(job, [['Job', jobTitle(job, side.endpoint)]]);
    output.result({ type: 'savedJob', ...jobNames(job, side.endpoint), ...summary }, () => [...lines, '']);
  }
  return {
    exitCode: EXIT.done,
    summary: { jobCount: jobs.length },
    lines: [`${counted(jobs.length, 'job')}, as saved on the target. No source was asked.`],
  };
}

export function describeSavedJob(
  { checkpoint, runner, backupFolder, nowNs }: SavedJob,
  first: readonly Row[],
  last: readonly Row[] = [],
): { summary: object; lines: string[] } {
  const positionNs = checkpoint?.positionNs;
  const ageSeconds = positionNs === undefined ? undefined : nsToMs(later(0n, nowNs - positionNs)) / 1000;
  const shortfall = checkpoint ?? { unresolved: [], gaps: [] };
  const rows: Row[] = [...first, ...checkpointRows(checkpoint)];
  if (ageSeconds !== undefined)
    rows[first.length] = ['Position', `${formatTime(positionNs ?? 0n)}, ${formatSeconds(ageSeconds)} ago`];
  rows.push(['Runner', runner ?? 'none'], ['Unresolved', formatCount(shortfall.unresolved.length)]);
  if (backupFolder !== undefined) rows.push(['Old versions', `--backup-dir ${backupFolder}`]);
  return {
    summary: {
      ...checkpointSummary(checkpoint),
      positionTime: positionNs === undefined ? null : formatTime(positionNs),
      positionAgeSeconds: ageSeconds ?? null,
      runner: runner ?? null,
      backupDir: backupFolder ?? null,
      ...shortfallSummary(shortfall),
    },
    lines: [...formatRows([...rows, ...last]), ...shortfallLines(shortfall)],
  };
}
