// The walk of a first copy, or after a gap: it writes what is missing or different, and removes nothing.
import type { WritePath } from '../commit/write-path.js';
import type { SyncOptions } from '../job/options.js';
import type { Pair } from '../job/pair.js';
import { touchedSince } from '../read/log-scan.js';
import { createOperation, type Operation } from '../schedule/operation.js';
import { sizeOf } from '../chunks/layout.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { toHex } from '../support/bytes.js';
import { Inspector } from './inspector.js';
import { type Sighting, walkTrees } from './walk.js';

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

const BATCH_SIGHTINGS = 20_000;

export async function mendTrees(
  pair: Pair,
  options: SyncOptions,
  { writes, asOfNs, submit }: Mending,
): Promise<Mended> {
  const { source, progress } = pair;
  const inspector = new Inspector(pair, options);
  const mended = { extra: 0, doubtful: 0 };
  // A store of its own may be behind its peers, or the only one that has an entry.
  const stores = source.stores.length > 1 ? source.stores : [undefined];
  const consultSource = stores.length > 1;
  let batch: Sighting[] = [];
  let sifting = Promise.resolve();

  const mend = ({ path, source: entry, target }: Sighting): Promise<void> | void => {
    if (entry) submit(operationFor(path, entry, target, { consultSource }));
    else mended.extra++;
    if (writes.isFull) return writes.room();
  };
  const sift = (sinceNs: bigint): Promise<void> => {
    const sightings = batch;
    batch = [];
    return (sifting = sifting.then(async () => {
      const touched = await touchedSince(pair, sinceNs, sightings, options.directRead);
      for (const sighting of sightings) {
        const touch = touched.get(sighting.path);
        if (touch === undefined) await mend(sighting);
        else if (touch === 'changed') mended.doubtful++;
      }
    }));
  };

  for (const [index, store] of stores.entries()) {
    if (index > 0) await writes.settle();
    await walkTrees(pair, {
      store,
      signal: writes.signal,
      visit(sighting) {
        if (index === 0 && sighting.source) progress.entriesCompared++;
        if ((index > 0 && !sighting.source) || inspector.isPlainlyRight(sighting)) return;
        if (asOfNs === undefined) return mend(sighting);
        if (batch.push(sighting) >= BATCH_SIGHTINGS) return sift(asOfNs);
      },
    });
    if (asOfNs !== undefined) await sift(asOfNs);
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
