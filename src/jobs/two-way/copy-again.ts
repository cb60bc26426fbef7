import { WritePath } from '../../apply/write-path.js';
import { PendingFolders } from '../../checkpoint/pending-folders.js';
import { Unresolved } from '../../checkpoint/unresolved.js';
import { createOperation } from '../../plan/operation.js';
import { relativeTo } from '../../support/paths.js';
import { Progress } from '../../support/progress.js';
import type { JobContext, SyncOptions } from '../options.js';
import { withPair } from '../pair.js';
import { readRoot } from '../roots.js';
import { beginComparing } from '../verify.js';

export interface Recopy {
  readonly paths: readonly string[];
  /** Whether a client has since changed the path on the target. */
  isOutdated(path: string): Promise<boolean>;
}

/** Gives some paths the state that they have on the source, beside the running job. */
export async function copyAgain(options: SyncOptions, context: JobContext, recopy: Recopy): Promise<void> {
  await withPair(options, { ...context, progress: new Progress() }, async (pair) => {
    if (!(await readRoot(pair, pair.source))) return;
    await beginComparing(pair);
    const writes = new WritePath(
      pair,
      {
        ...options,
        isBesideFollower: true,
        targetIsNewer: ({ targetPath }) => recopy.isOutdated(relativeTo(pair.target.root, targetPath)),
      },
      { unresolved: new Unresolved(pair, [], () => {}), pendingFolders: new PendingFolders(), deleteLimit: undefined },
    );
    try {
      for (const path of recopy.paths.filter((each) => pair.scope.membership(each, false) === 'inside')) {
        pair.reporter.debug(`${path} was changed on both sides: copying it again`);
        writes.submit(createOperation(path, { cause: 'prune', consultSource: true }));
      }
      await writes.drain();
    } finally {
      await writes.close();
    }
  });
}
