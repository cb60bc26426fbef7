import type { ChalkInstance } from 'chalk';
import truncate from 'cli-truncate';
import type { Transfer } from '../../support/progress.js';
import type { WatchedJob } from '../../monitor/watched-job.js';
import { escapeText } from './escape.js';
import { formatBytes, formatCount, formatWholeSeconds } from './format.js';
import type { Pace } from './pace.js';
import { describeOutlook, describeWork } from './progress-text.js';

export interface Screen {
  readonly columns: number;
  readonly rows: number;
  readonly paint: ChalkInstance;
}

export interface JobView {
  readonly job: WatchedJob;
  readonly pace: Pace;
}

const MOST_TRANSFERS = 5;
const MOST_TROUBLES = 2;
const INDENT = '  ';

/** One frame of the live display. A frame always fits the screen, because a line that wrapped could not be erased. */
export function renderFrame(views: readonly JobView[], elapsedSeconds: number, screen: Screen): string[] {
  const rowsEach = Math.max(1, Math.floor((screen.rows - 1) / views.length));
  return views
    .flatMap((view) => renderJob(view, elapsedSeconds, screen).slice(0, rowsEach))
    .slice(0, Math.max(1, screen.rows - 1))
    .map((line) => truncate(line, screen.columns));
}

function renderJob({ job, pace }: JobView, elapsedSeconds: number, { columns, paint }: Screen): string[] {
  const { progress } = job;
  const name = job.name === undefined ? '' : `[${escapeText(job.name)}] `;
  if (job.exitCode !== undefined)
    return [name + (job.exitCode === 0 ? 'done' : paint.red(`ended, exit ${job.exitCode}`))];

  const elapsed = formatWholeSeconds(elapsedSeconds);
  const room = columns - `${name}${progress.phase}  100%  ${elapsed} `.length;
  const done =
    pace.fractionDone === undefined
      ? ''
      : ` ${bar(pace.fractionDone, Math.min(room, 40))}${percent(pace.fractionDone)}`;
  const troubles = [...progress.troubles.values()].slice(0, MOST_TROUBLES);
  return [
    `${name}${paint.bold.cyan(progress.phase)}${done}  ${paint.dim(elapsed)}`,
    ...wrap(describeWork(progress), columns),
    ...wrap(describeOutlook(progress, pace), columns),
    ...troubles.map((trouble) => INDENT + paint.yellow(escapeText(trouble))),
    ...renderTransfers(progress.transfers, columns).map((line) => paint.dim(line)),
  ];
}

function renderTransfers(transfers: ReadonlySet<Transfer>, columns: number): string[] {
  const lines: string[] = [];
  // A set keeps its order, so these are the ones that have been under way for longest.
  for (const { path, doneBytes, totalBytes, attempt } of transfers) {
    if (lines.length === MOST_TRANSFERS) break;
    const size = columns >= 60 ? ` of ${formatBytes(totalBytes).padStart(8)}` : '';
    const figures = `${INDENT}${percent(totalBytes > 0 ? doneBytes / totalBytes : 1)}${size}${attempt > 1 ? ` (try ${attempt})` : ''}  `;
    lines.push(figures + truncate(escapeText(path), Math.max(1, columns - figures.length), { position: 'start' }));
  }
  if (transfers.size > lines.length) lines.push(`${INDENT} and ${formatCount(transfers.size - lines.length)} more`);
  return lines;
}

/** Joins the parts into as few lines as fit, without splitting a part. */
function wrap(parts: readonly string[], columns: number): string[] {
  const lines: string[] = [];
  for (const part of parts) {
    const joined = `${lines.at(-1)}, ${part}`;
    if (lines.length > 0 && joined.length <= columns) lines[lines.length - 1] = joined;
    else lines.push(INDENT + part);
  }
  return lines;
}

function bar(fraction: number, width: number): string {
  if (width < 10) return '';
  return `[${'='.repeat(Math.round(fraction * (width - 2))).padEnd(width - 2)}]`;
}

function percent(fraction: number): string {
  return `${Math.floor(Math.min(1, fraction) * 100)}%`.padStart(4);
}
