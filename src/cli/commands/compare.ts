// `verify` and `repair`: one comparison, with two endings.
import type { Difference } from '../../compare/path-comparer.js';
import { runRepair } from '../../jobs/repair.js';
import type { CompareResult } from '../../jobs/results.js';
import { runVerify } from '../../jobs/verify.js';
import type { Progress } from '../../support/progress.js';
import { childController } from '../../support/waiting.js';
import type { Flags } from '../arguments/flags.js';
import { copyOptions } from '../arguments/job-options.js';
import { exitCodeOfRepair, exitCodeOfVerify } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { failed, type Outcome, shortfallLines, shortfallSummary, workSummary } from '../outcome.js';
import { counted, formatCount, formatPath } from '../output/format.js';
import type { Output } from '../output/output.js';
import { describeWork } from '../output/progress-text.js';
import { isStopError } from '../signals.js';
import { whileWatching } from '../watch.js';

interface Comparison {
  readonly run: typeof runVerify;
  lists(difference: Difference): boolean;
  conclude(result: CompareResult, progress: Progress): Outcome;
}

export function verify(invocation: Invocation, source: string, target: string): Promise<Outcome> {
  const { flags, output } = invocation;
  const stop = childController(invocation.stop, output.results.closed).signal;
  return compare({ ...invocation, stop }, source, target, {
    run: async (...given) => {
      const result = await runVerify(...given);
      return flags['keep-deleted'] ? { ...result, extra: 0 } : result;
    },
    lists: ({ kind }) => kind !== 'extra' || !flags['keep-deleted'],
    conclude: (result, progress) => ({
      exitCode: exitCodeOfVerify(result),
      lines: [describeFindings(result, progress, flags)],
    }),
  });
}

export function repair(invocation: Invocation, source: string, target: string): Promise<Outcome> {
  const { flags } = invocation;
  return compare(invocation, source, target, {
    run: runRepair,
    lists: () => flags.json === true || !flags.quiet,
    conclude: (result, progress) => {
      const work = describeWork({ ...progress, entriesCompared: 0 }).join(', ') || 'nothing';
      return {
        exitCode: exitCodeOfRepair(result),
        summary: { dryRun: flags['dry-run'] === true },
        lines: [
          describeFindings(result, progress, flags),
          flags['dry-run'] ? `Dry run, nothing was changed. A real run: ${work}.` : `Mended: ${work}.`,
          ...(result.extra > 0 && !flags.prune ? ['What only the target has was kept: --prune removes it.'] : []),
        ],
      };
    },
  });
}

function compare(invocation: Invocation, source: string, target: string, comparison: Comparison): Promise<Outcome> {
  const { flags, output } = invocation;
  const context = createContext(invocation);
  const { progress, reporter } = context;
  const options = { ...copyOptions({ source, target, flags }, reporter), data: flags.data, prune: flags.prune };
  const startedAtMs = performance.now();
  return whileWatching(output, [{ source, target, progress }], undefined, async () => {
    try {
      const result = await comparison.run(options, context, (difference) => {
        if (comparison.lists(difference)) printDifference(output, difference);
      });
      const { missing, extra, different, lagging, stopped, unresolved } = result;
      const { exitCode, summary, lines = [] } = comparison.conclude(result, progress);
      const shortfall = { unresolved, gaps: [] };
      const findings = { missing, extra, different, lagging, stopped, ...shortfallSummary(shortfall), gaps: undefined };
      return {
        exitCode,
        summary: { ...findings, ...workSummary(progress, startedAtMs), ...summary },
        lines: [...shortfallLines(shortfall), ...lines],
      };
    } catch (error) {
      if (isStopError(error, context.stop)) throw error;
      return { ...failed(error, progress.phase), summary: workSummary(progress, startedAtMs) };
    }
  });
}

function printDifference(output: Output, { kind, path, fields, source, target }: Difference): void {
  const isDirectory = (source ?? target)?.isDirectory ?? false;
  output.result({ type: 'difference', kind, path, isDirectory, fields }, () => [
    `${kind.padEnd(9)} ${formatPath(path, isDirectory)}${fields.length > 0 ? ` (${fields.join(', ')})` : ''}`,
  ]);
}

function describeFindings(result: CompareResult, progress: Progress, flags: Flags): string {
  const { missing, extra, different, lagging, stopped, unresolved } = result;
  const found = Object.entries({ missing, extra, different, unresolved: unresolved.length })
    .filter(([, count]) => count > 0)
    .map(([kind, count]) => `${formatCount(count)} ${kind}`);
  return [
    stopped ? 'Stopped early. ' : '',
    `Compared ${counted(progress.entriesCompared, 'entry', 'entries')}${flags.data ? ' and their data' : ''}: `,
    `${found.join(', ') || 'no differences'}.`,
    lagging > 0 ? ` Not counted: ${counted(lagging, 'recent change')} that the job has yet to reach.` : '',
  ].join('');
}
