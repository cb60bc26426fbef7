import type { JobContext } from '../jobs/options.js';
import { Progress } from '../support/progress.js';
import type { Flags } from './arguments/flags.js';
import type { Output } from './output/output.js';

/** What every command is given. */
export interface Invocation {
  readonly flags: Flags;
  readonly output: Output;
  /** Fires at the first signal. */
  readonly stop: AbortSignal;
  /** The job's name, if it comes from a job file. */
  readonly job?: string;
}

export function createContext(invocation: Invocation, job = invocation.job): JobContext {
  const { flags, output, stop } = invocation;
  const reporter = output.reporter({ job, follow: flags.follow, dryRun: flags['dry-run'] });
  return { reporter, progress: new Progress(), stop };
}

/** A `weed` command line, cut at the command's name. */
export interface WeedInvocation extends Omit<Invocation, 'flags'> {
  /** The arguments before the command's name, where `weed` takes its logging flags. */
  readonly globalArguments: readonly string[];
  readonly commandArguments: readonly string[];
}
