import { runRestore } from '../../jobs/recovery/restore.js';
import { overlap, parseEndpoint } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import { formatTime } from '../../support/time.js';
import { copyOptions } from '../arguments/job-options.js';
import { naming } from '../arguments/values.js';
import { exitCodeOfRestore } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { failed, type Outcome, shortfallLines, shortfallSummary, workSummary } from '../outcome.js';
import { printDifference } from '../output/difference-text.js';
import { counted } from '../output/format.js';
import { describeWork } from '../output/progress-text.js';
import { isStopError } from '../signals.js';
import { whileWatching } from '../watch.js';

export function restore(invocation: Invocation, copy: string, dest: string): Promise<Outcome> {
  const { flags, output } = invocation;
  const { 'backup-dir': backupFolder, at, overwrite } = flags;
  if (backupFolder === undefined)
    throw new UsageError('--backup-dir is missing: give that of the job, which "weedsync status COPY" shows');
  if (!at)
    throw new UsageError('--at is missing: give a time before the damage, which "weedsync versions" helps to find');
  const [from, to] = [naming('COPY', () => parseEndpoint(copy)), naming('DEST', () => parseEndpoint(dest))];
  if (overlap(from, to))
    throw new UsageError(`DEST ${to.path} overlaps the copy, which a restore reads: choose a path beside it`);
  const context = createContext(invocation);
  const { progress } = context;
  // The backup folder is on the cluster that is read. The restore itself keeps no versions where it writes.
  const request = { source: copy, target: dest, flags: { ...flags, 'backup-dir': undefined } };
  const options = { ...copyOptions(request, context.reporter), backupFolder, at, overwrite };
  const startedAtMs = performance.now();
  return whileWatching(output, [{ source: copy, target: dest, progress }], undefined, async () => {
    try {
      const result = await runRestore({ ...options, bestEffort: flags['best-effort'] }, context, (difference) =>
        printDifference(invocation, difference),
      );
      const { atNs, stopped, different } = result;
      const exitCode = exitCodeOfRestore(result);
      const work = describeWork(progress).join(', ') || 'nothing to do';
      const verb = stopped ? 'Stopped while restoring' : exitCode === 0 ? 'Restored' : 'Restored in part';
      const dryRun = flags['dry-run'] === true;
      return {
        exitCode,
        summary: {
          at: atNs,
          stopped,
          different,
          ...shortfallSummary(result),
          ...workSummary(progress, startedAtMs),
          dryRun,
        },
        lines: [
          ...shortfallLines(result),
          ...(different > 0
            ? [`Left ${counted(different, 'path')} that DEST has otherwise: --overwrite replaces them.`]
            : []),
          dryRun
            ? `Dry run, nothing was changed. A real run: ${work}.`
            : `${verb} the tree of ${formatTime(atNs)}: ${work}.`,
          ...(stopped ? [`The same command, with --at ${formatTime(atNs)}, goes on from here.`] : []),
        ],
      };
    } catch (error) {
      if (isStopError(error, context.stop)) throw error;
      return { ...failed(error, progress.phase), summary: workSummary(progress, startedAtMs) };
    }
  });
}
