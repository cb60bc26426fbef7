import type { JobContext } from '../job/options.js';
import { Progress } from '../job/progress.js';
import type { Flags } from './arguments/flags.js';
import type { Output } from './output/output.js';

/** What every command is given. */
export interface Invocation {
  readonly flags: Flags;
  readonly output: Output;
  /** Fires at the first signal. */
  readonly stop: AbortSignal;
}

export function createContext({ flags, output, stop }: Invocation, job?: string): JobContext {
  const reporter = output.reporter({ job, follow: flags.follow, dryRun: flags['dry-run'] });
  return { reporter, progress: new Progress(), stop };
}
