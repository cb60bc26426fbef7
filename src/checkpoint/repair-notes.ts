// How late a state of the source a `repair` may have written. It has no record of its own, and `promote` must know.
import { underListLock } from './list-lock.js';
import { decodeValue, encodeValue } from './record.js';
import type { Services } from './storage.js';

export interface RepairNote {
  /** Tells repairs of one path apart, so that one that ends does not speak for one that goes on. */
  readonly id: string;
  readonly targetRoot: string;
  /** By the source's clock. */
  readonly untilNs: bigint;
}

const KEY = 'weedsync.repairs';
const MOST_NOTES = 100;

/** One attempt. */
export async function readRepairNotes({ values }: Services): Promise<RepairNote[]> {
  const lists = (await values.get(KEY)).map((bytes) => decodeValue(bytes) as { notes?: RepairNote[] } | undefined);
  return [...new Map(lists.flatMap((list) => list?.notes ?? []).map((note) => [note.id, note])).values()];
}

/** One attempt. */
export function noteRepair(services: Services, note: RepairNote): Promise<void> {
  return underListLock(services, { key: KEY, owner: note.id, what: 'repairs' }, async () => {
    const others = (await readRepairNotes(services)).filter(({ id }) => id !== note.id);
    await services.values.put(KEY, encodeValue({ notes: [...others, note].slice(-MOST_NOTES) }));
  });
}
