// Acts on each entry of an encrypted replica, with no source. No state is kept: an entry shows whether it is done.
import type { UnresolvedFile } from '../../checkpoint/unresolved.js';
import { EntryUpdater } from '../../apply/tree/entry-updater.js';
import { ConflictError } from '../../apply/tree/target-tree.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { type Entry, UpdateEntryRequest } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import { parentOf } from '../../support/paths.js';
import type { Reporter } from '../../support/reporter.js';
import type { Retrier } from '../../support/retry.js';
import { TaskGroup } from '../../support/task-group.js';
import { WholeTree } from '../whole-tree.js';
import { unlessLost } from './reading.js';

/** What was found at a path. 'done' is an entry that was changed, or would be, or has passed its test. */
export type Verdict = 'done' | 'already done' | 'plain';

/** Is retried by the caller. May throw an UnresolvedError. */
export type EntryAction = (path: string, entry: Entry) => Promise<Verdict>;

export interface SweepContext {
  readonly cluster: Cluster;
  /** Aborting the retrier's signal stops the sweep. */
  readonly retrier: Retrier;
  readonly reporter: Reporter;
}

export class SweepTally {
  entriesSeen = 0;
  done = 0;
  alreadyDone = 0;
  plainFiles = 0;
  unresolvedCount = 0;
  /** The first MOST_LISTED of the unresolved files. */
  readonly unresolved: UnresolvedFile[] = [];
}

const ENTRIES_AT_ONCE = 32;
const MOST_LISTED = 10_000;

/** With `takesKept`, the sweep includes the old versions that --backup-dir has kept. */
export async function sweep(
  { cluster, retrier }: SweepContext,
  tally: SweepTally,
  act: EntryAction,
  takesKept: boolean,
): Promise<void> {
  const tasks = new TaskGroup(ENTRIES_AT_ONCE);
  const handle = async (path: string, listed: Entry): Promise<void> => {
    let attempts = 0;
    const attempt = async (): Promise<void> => {
      const entry = attempts++ === 0 ? listed : await cluster.lookup(path);
      const verdict = entry && (await act(path, entry));
      if (verdict === 'done') tally.done++;
      else if (verdict === 'already done') tally.alreadyDone++;
      else if (entry?.isDirectory === false) tally.plainFiles++;
    };
    try {
      await unlessLost(retrier, `working on ${path}`, attempt);
    } catch (error) {
      if (!(error instanceof UnresolvedError)) throw error;
      if (tally.unresolvedCount++ < MOST_LISTED)
        tally.unresolved.push({ path, kind: error.kind, reason: error.message });
    }
  };
  const tree = await WholeTree.open(cluster, retrier, takesKept);
  try {
    await tree.walk((path, entry) => {
      tally.entriesSeen++;
      return tasks.start(() => handle(path, entry));
    });
  } finally {
    await tasks.finish();
  }
}

/** Replaces `found` unless it has changed: each write of an encrypted entry makes a new record, which is compared. */
export async function replaceEntry(cluster: Cluster, path: string, found: Entry, entry: Entry): Promise<void> {
  cluster.requireWritable();
  const update = UpdateEntryRequest.create({ directory: parentOf(path), entry, expectedExtended: found.extended });
  const refusal = await new EntryUpdater(cluster).update(path, found, update);
  if (refusal !== '') throw new ConflictError(`the filer refuses the change: ${refusal}`);
}
