import { type Burst, type FileVersion, listVersions } from '../../jobs/recovery/versions.js';
import { UsageError } from '../../support/errors.js';
import { formatTime } from '../../support/time.js';
import { sideOf } from '../arguments/job-options.js';
import { EXIT } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import type { Outcome } from '../outcome.js';
import { formatBytes, formatCount } from '../output/format.js';

const TIME_WIDTH = formatTime(0n).length;

export async function versions(invocation: Invocation, copy: string): Promise<Outcome> {
  const { flags, output } = invocation;
  const backupFolder = flags['backup-dir'];
  if (backupFolder === undefined)
    throw new UsageError('--backup-dir is missing: give that of the job, which "weedsync status COPY" shows');
  const options = { copy: sideOf('target', copy, flags), backupFolder, retryForMs: flags['retry-for'] };
  const { range, versions: found, bursts } = await listVersions(options, createContext(invocation));
  for (const [index, version] of found.entries()) {
    const { sinceNs, untilNs = null, size, fate = null, movedTo = null, storedAt = null } = version;
    output.result({ type: 'version', since: sinceNs || null, until: untilNs, size, fate, movedTo, storedAt }, () => [
      ...(index === 0 ? [row('Current from', 'Until', ['Size'], 'Then')] : []),
      describeVersion(version),
    ]);
  }
  for (const [index, burst] of bursts.entries()) {
    const { firstNs, lastNs, ...counts } = burst;
    output.result({ type: 'changes', before: firstNs - 1n, last: lastNs, ...counts }, () => [
      ...(index === 0 ? [row('Just before (for --at)', 'Last change', ['Deleted', 'Overwritten', 'Renamed'])] : []),
      describeBurst(burst),
    ]);
  }
  const { fromNs, reachedNs, reason } = range;
  const reach = reachedNs === undefined ? '' : ` The copy has come to ${formatTime(reachedNs)}.`;
  return {
    exitCode: EXIT.done,
    summary: { restorableFrom: fromNs ?? null, position: reachedNs ?? null },
    lines: [
      ...(found.length + bursts.length === 0 ? ['No file in it was deleted or overwritten.'] : []),
      fromNs === undefined
        ? `No time can be restored yet: ${reason}.`
        : `Any time from ${formatTime(fromNs)} can be restored.${reach}`,
    ],
  };
}

function describeVersion({ sinceNs, untilNs, size, fate, movedTo }: FileVersion): string {
  const [since, until] = [sinceNs === 0n ? 'before any was kept' : formatTime(sinceNs), untilNs && formatTime(untilNs)];
  return row(since, until || 'now', [formatBytes(size)], movedTo === undefined ? fate : `${fate} to ${movedTo}`);
}

function describeBurst({ firstNs, lastNs, deleted, overwritten, renamed }: Burst): string {
  return row(formatTime(firstNs - 1n), formatTime(lastNs), [deleted, overwritten, renamed].map(formatCount));
}

function row(from: string, to: string, figures: readonly string[], note = ''): string {
  const cells = [from.padEnd(TIME_WIDTH), to.padEnd(TIME_WIDTH), ...figures.map((figure) => figure.padStart(11)), note];
  return cells.join('  ').trimEnd();
}
