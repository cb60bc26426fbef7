// The walk of a first copy, or after a gap: it writes what is missing or different, and removes nothing.
import type { WritePath } from '../../apply/write-path.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { touchedSince } from '../../log/log-scan.js';
import { createOperation, type Operation } from '../../plan/operation.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { toHex } from '../../support/bytes.js';
import { PathComparer } from '../../compare/path-comparer.js';
import { type PathPair, walkTrees } from '../../compare/walk.js';

export interface Mending {
  readonly writes: WritePath;
  /** Set if the target is to show the source as it was then. What has changed since is left to the log. */
  readonly asOfNs: bigint | undefined;
  submit(operation: Operation): void;
}

export interface Mended {
  /** Entries that only the target has. */
  extra: number;
  /** Paths that may have been other at `asOfNs` than the target has them. */
  doubtful: number;
}

const BATCH_PATHS = 20_000;

export async function mendTrees(
  pair: Pair,
  options: SyncOptions,
  { writes, asOfNs, submit }: Mending,
): Promise<Mended> {
  const { source, progress } = pair;
  const comparer = new PathComparer(pair, options);
  const mended = { extra: 0, doubtful: 0 };
  // A store of its own may be behind its peers, or the only one that has an entry.
  const stores = source.stores.length > 1 ? source.stores : [undefined];
  const consultSource = stores.length > 1;
  let batch: PathPair[] = [];
  let mending = Promise.resolve();

  const mend = ({ path, source: entry, target }: PathPair): Promise<void> | void => {
    if (entry) submit(operationFor(path, entry, target, { consultSource }));
    else mended.extra++;
    if (writes.isBackgroundFull) return writes.backgroundRoom();
  };
  const mendUntouched = (sinceNs: bigint): Promise<void> => {
    const pairs = batch;
    batch = [];
    return (mending = mending.then(async () => {
      const touched = await touchedSince(pair, sinceNs, pairs, options.directRead);
      for (const paths of pairs) {
        const touch = touched.get(paths.path);
        if (touch === undefined) await mend(paths);
        else if (touch === 'changed') mended.doubtful++;
      }
    }));
  };

  for (const [index, store] of stores.entries()) {
    if (index > 0) await writes.settle();
    await walkTrees(pair, {
      store,
      signal: writes.signal,
      visit(paths) {
        if (index === 0 && paths.source) progress.entriesCompared++;
        if ((index > 0 && !paths.source) || comparer.isPlainlyRight(paths)) return;
        if (asOfNs === undefined) return mend(paths);
        if (batch.push(paths) >= BATCH_PATHS) return mendUntouched(asOfNs);
      },
    });
    if (asOfNs !== undefined) await mendUntouched(asOfNs);
  }
  return mended;
}

export function operationFor(
  path: string,
  entry: Entry,
  held: Entry | undefined,
  fields: Partial<Operation>,
): Operation {
  const { isDirectory, hardLinkId } = entry;
  return createOperation(path, {
    entry,
    isDirectory,
    isFolderUpdate: isDirectory && held?.isDirectory === true,
    isNew: !held,
    linkId: hardLinkId.length > 0 ? toHex(hardLinkId) : '',
    size: isDirectory ? 0 : sizeOf(entry),
    cause: 'walk',
    ...fields,
  });
}
