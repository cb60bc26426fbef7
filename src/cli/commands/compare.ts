// `verify` and `repair`, which run the same comparison and report it differently.
import type { Difference } from '../../compare/path-comparer.js';
import { runRepair } from '../../jobs/repair.js';
import type { CompareResult } from '../../jobs/results.js';
import { runVerify } from '../../jobs/verify.js';
import { isDeleteMarker, isPointerAttribute, keyOfFolder, latestOf } from '../../seaweed/object-versions.js';
import type { Progress } from '../../support/progress.js';
import { childController } from '../../support/waiting.js';
import type { Flags } from '../arguments/flags.js';
import { copyOptions } from '../arguments/job-options.js';
import { exitCodeOfRepair, exitCodeOfVerify } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { failed, type Outcome, plainFileLines, shortfallLines, shortfallSummary, workSummary } from '../outcome.js';
import { printDifference } from '../output/difference-text.js';
import { counted, formatCount } from '../output/format.js';
import { describeWork } from '../output/progress-text.js';
import { isStopError } from '../signals.js';
import { whileWatching } from '../watch.js';

interface Comparison {
  readonly run: typeof runVerify;
  readonly lists: boolean;
  conclude(result: CompareResult, progress: Progress): Outcome;
}

export function verify(invocation: Invocation, source: string, target: string): Promise<Outcome> {
  const { flags, output } = invocation;
  const stop = childController(invocation.stop, output.results.closed).signal;
  return compare({ ...invocation, stop }, source, target, {
    run: runVerify,
    lists: true,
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
    lists: flags.json === true || !flags.quiet,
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
  const options = {
    ...copyOptions({ source, target, flags }, reporter),
    data: flags.data,
    prune: flags.prune,
    lostWritesOnly: flags['lost-writes'],
  };
  const startedAtMs = performance.now();
  return whileWatching(output, [{ name: invocation.job, source, target, progress }], undefined, async () => {
    try {
      const counts = { missing: 0, extra: 0, different: 0 };
      const found = await comparison.run(options, context, (difference) => {
        if (flags['keep-deleted'] && isKept(difference)) return;
        counts[difference.kind]++;
        if (comparison.lists) printDifference(invocation, difference);
      });
      const result = { ...found, ...counts };
      const { missing, extra, different, lagging, stopped, unresolved } = result;
      const { exitCode, summary, lines = [] } = comparison.conclude(result, progress);
      const plainFiles = options.decryptor?.plainFiles;
      const shortfall = { unresolved, gaps: [] };
      const findings = { missing, extra, different, lagging, stopped, ...shortfallSummary(shortfall), gaps: undefined };
      return {
        exitCode,
        summary: { ...findings, ...workSummary(progress, startedAtMs), plainFiles, ...summary },
        lines: [...shortfallLines(shortfall), ...plainFileLines(plainFiles), ...lines],
      };
    } catch (error) {
      if (isStopError(error, context.stop)) throw error;
      return { ...failed(error, progress.phase), summary: workSummary(progress, startedAtMs) };
    }
  });
}

/** Whether the target differs only in that it has kept what the source deleted. */
function isKept({ kind, path, source, fields }: Difference): boolean {
  if (kind !== 'different') return kind === 'extra' || isDeleteMarker(source);
  const showsNoVersion = keyOfFolder(path) !== undefined && latestOf(source)?.isMarker !== false;
  return showsNoVersion && fields.every((field) => isPointerAttribute(field.replace(/^extended:/, '')));
}

function describeFindings(result: CompareResult, progress: Progress, flags: Flags): string {
  const { missing, extra, different, lagging, stopped, unresolved } = result;
  const found = Object.entries({ missing, extra, different, unresolved: unresolved.length })
    .filter(([, count]) => count > 0)
    .map(([kind, count]) => `${formatCount(count)} ${kind}`);
  return [
    stopped ? 'Stopped early. ' : '',
    `Compared ${counted(progress.entriesCompared, 'entry', 'entries')}${flags.data ? ' and their data' : ''}: `,
    `${found.join(', ') || (flags['lost-writes'] ? 'no lost writes' : 'no differences')}.`,
    lagging > 0 ? ` Not counted: ${counted(lagging, 'recent change')} that the job has yet to reach.` : '',
  ].join('');
}
