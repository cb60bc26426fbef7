import type { ConflictJudge } from '../../apply/context.js';
import type { Change } from '../../plan/change.js';
import { policyOf } from '../../plan/policy.js';
import { Progress } from '../../support/progress.js';
import { openWrites } from '../one-off-writes.js';
import { withPair } from '../pair.js';
import { readRoot } from '../roots.js';
import { beginComparing } from '../verify.js';
import type { Direction } from './direction.js';

export interface SideWrites {
  /** How many entries were written or removed. */
  readonly changes: number;
  /** Relative paths whose data the source does not have. */
  readonly lost: readonly string[];
}

/** Applies some changes beside the direction's running job. Writes nothing if the source's root is gone. */
export function writeBeside(
  { options, context }: Direction,
  targetIsNewer: ConflictJudge,
  changes: Iterable<Change> | AsyncIterable<Change>,
): Promise<SideWrites> {
  const progress = new Progress();
  return withPair(options, { ...context, progress }, async (pair) => {
    if (!(await readRoot(pair, pair.source))) return { changes: 0, lost: [] };
    await beginComparing(pair);
    const { writes, followUps } = openWrites(pair, options, { policy: policyOf(options), targetIsNewer });
    try {
      for await (const change of changes) {
        if (pair.scope.membership(change.path, change.isDirectory) !== 'inside') continue;
        writes.signal.throwIfAborted();
        await writes.submitInBackground(change);
      }
      await writes.drain();
    } finally {
      await writes.close();
    }
    const lost = followUps.list('failure').flatMap(({ path, kind }) => (kind === 'lost' ? path : []));
    return { changes: progress.written + progress.deleted, lost };
  });
}
