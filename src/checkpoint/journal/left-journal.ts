// Reads what the last run has left in its journal.
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { Entry } from '../../seaweed/generated/filer.js';
import type { KeyValueStore } from '../storage.js';
import { decodeWriting, type JournalBatch } from './format.js';
import { type JournalRecord, voided, withMarks } from './journal-record.js';
import { Pages } from './pages.js';

/** Chunks that were copied for the file at a path on the target, and that no entry names. */
export interface LeftData {
  readonly path: string;
  /** See `StagedList`. */
  readonly entry: Entry;
  /** The ids of those of its chunks that are still staged. */
  readonly ids: ReadonlySet<string>;
}

export interface LeftJournal {
  /** As it is once the batches are committed. It has no pages. */
  readonly journal: JournalRecord | undefined;
  /** Those that may not be committed, in their order. */
  readonly batches: readonly JournalBatch[];
  readonly staged: readonly LeftData[];
  /** Deletes the pages. It never rejects, since a page that stays does no harm. */
  drop(): Promise<void>;
}

/** One attempt. `stores` are the target's. */
export async function readLeftJournal(
  values: KeyValueStore,
  jobKey: string,
  stored: JournalRecord | undefined,
  stores: readonly number[],
): Promise<LeftJournal> {
  if (!stored?.pages) return { journal: stored, batches: [], staged: [], drop: () => Promise.resolve() };
  const { id, dropFrom, first, nextBatch, openBatches, isSpent } = stored.pages;
  const pages = new Pages(values, jobKey, id);
  const found = isSpent ? { writings: [], end: first } : await pages.read(first);
  const drop = (): Promise<void> => pages.drop(dropFrom, found.end).catch(() => {});
  const journal = { ...stored, pages: undefined };
  const writings = found.writings.flatMap((bytes) => decodeWriting(bytes) ?? []);
  // The store that is away may be the only one with the last pages, and those may strike what the others list.
  const isWhole = isSpent || stored.pages.stores.every((store) => stores.includes(store));
  if (!isWhole || writings.length < found.writings.length)
    return { journal: voided(journal), batches: [], staged: [], drop };

  const numbered = writings.flatMap(({ firstBatch, batches }) =>
    batches.map((batch, index) => ({ batch, number: firstBatch + index })),
  );
  const wasOpen = new Set(openBatches);
  const open = numbered.filter(({ number }) => number >= nextBatch || wasOpen.has(number));
  const batches = stored.isUnordered ? [] : open.map(({ batch }) => batch);
  // A chunk is listed again when old pages are cleared away.
  const seen = new Set(writings.flatMap(({ struck }) => struck));
  const staged = writings
    .flatMap((writing) => writing.staged)
    .flatMap(({ path, entry: bytes }) => {
      const entry = Entry.decode(bytes);
      const ids = new Set(entry.chunks.map(fileIdOf).filter((chunkId) => !seen.has(chunkId)));
      for (const chunkId of ids) seen.add(chunkId);
      return ids.size > 0 ? { path, entry, ids } : [];
    });
  return { journal: { ...journal, lanes: withMarks(journal.lanes, batches) }, batches, staged, drop };
}
