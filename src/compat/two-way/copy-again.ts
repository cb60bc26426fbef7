import { messageOf } from '../../errors.js';
import type { JobContext, SyncOptions } from '../../job/options.js';
import { Progress } from '../../job/progress.js';
import { runRepair } from '../../job/repair.js';
import { isWithin, resolveUnder } from '../../support/paths.js';

/** Repairs one file beside the running job. A failure is reported, and does not stop the job. */
export async function copyAgain(options: SyncOptions, context: JobContext, relativePath: string): Promise<void> {
  const { reporter, stop } = context;
  const path = resolveUnder(options.target.endpoint.path, relativePath);
  const excludeWhere = {
    description: `all but ${relativePath}`,
    matches: (other: string) => !isWithin(relativePath, other) || options.excludeWhere?.matches(other) === true,
  };
  reporter.debug(`${path} was changed on both sides at the same moment: restoring the later change`);
  try {
    await runRepair({ ...options, excludeWhere, prune: true }, { ...context, progress: new Progress() });
  } catch (error) {
    if (!stop.aborted) reporter.warn(`${path} may differ between the clusters: write it again (${messageOf(error)})`);
  }
}
