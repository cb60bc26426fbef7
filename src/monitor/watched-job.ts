import type { Progress } from '../support/progress.js';

/** A job, as the display, the metrics and the heartbeat see it. */
export interface WatchedJob {
  /** Set where a process runs several jobs. */
  readonly name?: string;
  readonly source: string;
  readonly target: string;
  /** `K/N`. */
  readonly shard?: string;
  readonly follow?: boolean;
  readonly delaySeconds?: number;
  readonly heartbeat?: { readonly url: URL; readonly intervalMs?: number };
  readonly progress: Progress;
  /** Set by whoever runs the job, once it has ended. */
  exitCode?: number;
}

/** What is wrong with a job right now. Empty for a healthy job. */
export function problemsOf({ progress, exitCode }: WatchedJob): string[] {
  if (exitCode !== undefined) return exitCode === 0 ? [] : [`ended with exit code ${exitCode}`];
  return [
    ...(progress.phase === 'connecting' ? ['not connected yet'] : []),
    ...progress.troubles.values(),
    ...(progress.unresolved > 0 ? [`unresolved files: ${progress.unresolved}`] : []),
    ...(progress.missedDeletes > 0 ? [`copies of what the source deleted unseen: ${progress.missedDeletes}`] : []),
  ];
}
