import { Leftovers } from '../../checkpoint/leftovers.js';
import { Unresolved } from '../../checkpoint/unresolved.js';
import { WritePath } from '../../commit/write-path.js';
import type { JobContext, SyncOptions } from '../../job/options.js';
import { withPair } from '../../job/pair.js';
import { Progress } from '../../job/progress.js';
import { readRoot } from '../../job/roots.js';
import { beginComparing } from '../../job/verify.js';
import { createOperation } from '../../schedule/operation.js';
import { relativeTo } from '../../support/paths.js';
import type { Recopy } from './referee.js';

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
        hooks: { targetIsNewer: ({ targetPath }) => recopy.isOutdated(relativeTo(pair.target.root, targetPath)) },
      },
      { unresolved: new Unresolved(pair, [], () => {}), leftovers: new Leftovers(), deleteLimit: undefined },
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
