import { MISSED_DELETE_ADVICE } from '../checkpoint/unresolved.js';
import type { Shortfall } from '../checkpoint/view.js';
import { messageOf } from '../support/errors.js';
import type { Phase, Progress } from '../support/progress.js';
import { EXIT, type ExitCode, exitCodeOfError, isBug } from './exit-codes.js';
import { counted, formatCount } from './output/format.js';
import type { Output } from './output/output.js';
import { describePath } from './output/path-text.js';

/** How a command, or one job of `run`, ended. */
export interface Outcome {
  readonly exitCode: ExitCode;
  /** The keys of the JSON summary. */
  readonly summary?: object;
  /** The summary as text for people. */
  readonly lines?: readonly string[];
  readonly failure?: { readonly error: unknown };
}

const MOST_LISTED_FILES = 100;

export function failed(error: unknown, phase?: Phase): Outcome {
  return { exitCode: exitCodeOfError(error, phase), failure: { error } };
}

export function summaryOf({ exitCode, summary, failure }: Outcome): object {
  return { ok: exitCode === EXIT.done, exitCode, ...summary, error: failure && messageOf(failure.error) };
}

/** Prints the end of the command or, given its name, of one job. */
export function printOutcome(output: Output, outcome: Outcome, job?: string): void {
  const { exitCode, lines = [], failure } = outcome;
  if (exitCode !== EXIT.done) output.releaseWarnings();
  output.result({ type: job === undefined ? 'summary' : 'job', job, ...summaryOf(outcome) }, () => {
    if (output.mode.quiet && exitCode === EXIT.done) return [];
    return job === undefined ? lines : lines.map((line) => `[${job}] ${line}`);
  });
  if (failure) printError(output, failure.error, job);
}

function printError(output: Output, error: unknown, job?: string): void {
  if (!isBug(error)) return output.error(messageOf(error), job);
  output.error(`${messageOf(error)} (this is a bug in weedsync; --verbose shows where)`, job);
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  for (const line of stack.split('\n')) output.reporter({ job }).debug(line);
}

/** Names what keeps the copy from being whole. */
export function shortfallLines({ unresolved, gaps }: Shortfall): string[] {
  const unlisted = unresolved.length - MOST_LISTED_FILES;
  return [
    ...gaps.map((gap) => `gap: ${gap}`),
    ...unresolved
      .slice(0, MOST_LISTED_FILES)
      .map(
        ({ path, kind, reason }) => `unresolved (${kind}): ${describePath({ path, isDirectory: false })}: ${reason}`,
      ),
    ...(unlisted > 0 ? [`and ${formatCount(unlisted)} more unresolved files, which --json lists`] : []),
    ...(unresolved.some(({ kind }) => kind === 'deleted') ? [MISSED_DELETE_ADVICE] : []),
  ];
}

export function plainFileLines(count = 0): string[] {
  return count > 0 ? [`Not encrypted on the replica: ${counted(count, 'file')} (see --require-encrypted).`] : [];
}

export function shortfallSummary({ unresolved, gaps }: Shortfall): object {
  return { unresolved, gaps };
}

export function workSummary(progress: Progress, startedAtMs: number): object {
  const { entriesCompared, written, renamed, deleted, bytesCopied, retries } = progress;
  const seconds = Math.round(performance.now() - startedAtMs) / 1000;
  return { entriesCompared, written, renamed, deleted, bytesCopied, retries, seconds };
}
