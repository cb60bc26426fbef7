import type { ApplyMode } from '../../apply/context.js';
import { WritePath } from '../../apply/write-path.js';
import { PendingFolders } from '../../checkpoint/pending-folders.js';
import { Unresolved } from '../../checkpoint/unresolved.js';
import type { Operation } from '../../plan/operation.js';
import { Progress } from '../../support/progress.js';
import { abortable } from '../../support/waiting.js';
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

/** Applies some operations beside the direction's running job. It leaves the target alone if the source is gone. */
export function writeBeside(
  { options, context }: Direction,
  targetIsNewer: NonNullable<ApplyMode['targetIsNewer']>,
  operations: Iterable<Operation> | AsyncIterable<Operation>,
): Promise<SideWrites> {
  const progress = new Progress();
  return withPair(options, { ...context, progress }, async (pair) => {
    if (!(await readRoot(pair, pair.source))) return { changes: 0, lost: [] };
    await beginComparing(pair);
    const unresolved = new Unresolved(pair, [], () => {});
    const outcomes = { unresolved, pendingFolders: new PendingFolders(), deleteLimit: undefined };
    const writes = new WritePath(pair, { ...options, targetIsNewer }, outcomes);
    try {
      for await (const operation of operations) {
        if (pair.scope.membership(operation.path, operation.isDirectory) !== 'inside') continue;
        if (writes.isBackgroundFull) await abortable(writes.backgroundRoom(), writes.signal);
        writes.signal.throwIfAborted();
        writes.submit(operation);
      }
      await writes.drain();
    } finally {
      await writes.close();
    }
    const lost = unresolved.toRecord().flatMap(({ path, kind }) => (kind === 'lost' ? path : []));
    return { changes: progress.written + progress.deleted, lost };
  });
}
