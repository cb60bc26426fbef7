// Every exit code is decided here.
import type { Shortfall } from '../checkpoint/view.js';
import type { JobReport } from '../jobs/failover/cutover/job-cutover.js';
import type { PromoteResult } from '../jobs/failover/promote.js';
import type { RestoreResult } from '../jobs/recovery/restore.js';
import type { CompareResult, Status, SyncResult } from '../jobs/results.js';
import {
  GuardError,
  JobBusyError,
  RunFailedError,
  ServerError,
  UnresolvedError,
  UsageError,
} from '../support/errors.js';
import type { Phase } from '../support/progress.js';

export const EXIT = { done: 0, failed: 1, usage: 2, differs: 3, busy: 4, stopped: 5, guard: 6 } as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** The code that most needs a person's attention comes first. */
const BY_URGENCY = [EXIT.guard, EXIT.usage, EXIT.failed, EXIT.differs, EXIT.busy, EXIT.stopped] as const;

/** `phase` is where the job was when it threw. */
export function exitCodeOfError(error: unknown, phase: Phase = 'connecting'): ExitCode {
  if (error instanceof UsageError) return EXIT.usage;
  if (error instanceof JobBusyError) return EXIT.busy;
  if (error instanceof GuardError) return EXIT.guard;
  // Exit 2 also promises that nothing was changed, which is certain only at the start.
  if (error instanceof ServerError && error.fault === 'denied' && phase === 'connecting') return EXIT.usage;
  return EXIT.failed;
}

export function isBug(error: unknown): boolean {
  const expected = [UsageError, RunFailedError, JobBusyError, GuardError, ServerError, UnresolvedError];
  return !expected.some((kind) => error instanceof kind);
}

export function exitCodeOfSync(result: SyncResult, follow: boolean | undefined): ExitCode {
  if (result.ending === 'signal') return exitCodeOfSignal(follow);
  if (result.ending === 'max-duration') return EXIT.stopped;
  return exitCodeOfShortfall(result);
}

/** A signal is the normal way to end a follower. */
export function exitCodeOfSignal(follow: boolean | undefined): ExitCode {
  return follow ? EXIT.done : EXIT.stopped;
}

export function exitCodeOfShortfall({ unresolved, gaps }: Shortfall): ExitCode {
  return unresolved.length + gaps.length > 0 ? EXIT.differs : EXIT.done;
}

export function exitCodeOfVerify(result: CompareResult): ExitCode {
  if (result.stopped) return EXIT.stopped;
  return result.missing + result.extra + result.different + result.unresolved.length > 0 ? EXIT.differs : EXIT.done;
}

export function exitCodeOfRepair({ stopped, unresolved }: Pick<CompareResult, 'stopped' | 'unresolved'>): ExitCode {
  return stopped ? EXIT.stopped : exitCodeOfShortfall({ unresolved, gaps: [] });
}

export function exitCodeOfRestore(result: RestoreResult): ExitCode {
  if (result.stopped) return EXIT.stopped;
  return result.different > 0 ? EXIT.differs : exitCodeOfShortfall(result);
}

export function exitCodeOfPromotion({ isExact }: PromoteResult): ExitCode {
  return isExact ? EXIT.done : EXIT.differs;
}

export function exitCodeOfCutover(reports: readonly JobReport[]): ExitCode {
  return reports.some(({ obstacles }) => obstacles.length > 0) ? EXIT.differs : EXIT.done;
}

export function exitCodeOfStatus({ checkpoint, gaps, lagSeconds }: Status, maxLagMs: number | undefined): ExitCode {
  if (maxLagMs !== undefined && (lagSeconds ?? Infinity) * 1000 > maxLagMs) return EXIT.differs;
  if (checkpoint?.stoppedByMaxDelete !== undefined) return EXIT.differs;
  return exitCodeOfShortfall({ unresolved: checkpoint?.unresolved ?? [], gaps });
}

export function mostUrgent(codes: readonly ExitCode[]): ExitCode {
  const urgent = BY_URGENCY.find((code) => codes.includes(code)) ?? EXIT.done;
  // Where another job did run, "nothing was changed" would be untrue.
  return urgent === EXIT.usage && codes.some((code) => code !== EXIT.usage) ? EXIT.failed : urgent;
}
