// The words for a job's progress, for the live display, the plain lines and the summary.
import type { Progress } from '../../support/progress.js';
import { formatTime } from '../../support/time.js';
import { counted, formatBytes, formatCount, formatSeconds, formatWholeSeconds } from './format.js';
import { bytesToCopy, type Pace } from './pace.js';

/** What has been done so far. */
export function describeWork(progress: Omit<Progress, 'setTrouble'>): string[] {
  const { entriesCompared, events, written, renamed, deleted, bytesCopied } = progress;
  return present([
    entriesCompared > 0 && `${formatCount(entriesCompared)} compared`,
    events > 0 && counted(events, 'event'),
    written > 0 && `${formatCount(written)} written`,
    renamed > 0 && `${formatCount(renamed)} renamed`,
    deleted > 0 && `${formatCount(deleted)} deleted`,
    bytesCopied > 0 && `${formatBytes(bytesCopied)} copied`,
  ]);
}

/** The current speed, and what is left to do. */
export function describeOutlook(progress: Progress, pace: Pace): string[] {
  const { waitingChanges, retries, unresolved, phase, positionNs } = progress;
  const lagSeconds = progress.lagSeconds();
  // A walk does not know how much of the tree is still to come.
  const atLeast = phase === 'catching up' ? '' : 'at least ';
  return present([
    // While the source does not answer, the position is all that is known.
    phase === 'connecting' && positionNs !== undefined && `the copy is at ${formatTime(positionNs)}`,
    lagSeconds !== undefined && `lag ${formatSeconds(lagSeconds)}`,
    pace.bytesPerSecond >= 1 && `${formatBytes(pace.bytesPerSecond)}/s`,
    pace.changesPerSecond >= 1 && `${counted(Math.round(pace.changesPerSecond), 'file')}/s`,
    waitingChanges > 0 && `${formatCount(waitingChanges)} waiting (${formatBytes(bytesToCopy(progress))})`,
    pace.secondsLeft !== undefined && `${atLeast}${formatWholeSeconds(Math.ceil(pace.secondsLeft))} left`,
    retries > 0 && counted(retries, 'retry', 'retries'),
    unresolved > 0 && `${formatCount(unresolved)} unresolved`,
  ]);
}

function present(parts: (string | false)[]): string[] {
  return parts.filter((part) => part !== false);
}
