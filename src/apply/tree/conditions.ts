// A request can arrive long after its sender looked at the entry, and after another runner has written there. So it
// carries what was seen, and the filer refuses it if that has changed.
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { Entry, WriteCondition, WriteConditionClause, WriteConditionKind } from '../../seaweed/generated/filer.js';
import { sameBytes } from '../../support/bytes.js';

export type Condition = WriteCondition | undefined;

const { IF_NOT_EXISTS, IF_EXISTS, IF_CHUNKS_EQUAL, IF_ENTRY_EQUAL } = WriteConditionKind;

export const IF_ABSENT = conditionOf({ kind: IF_NOT_EXISTS });

/** A filer may pass a conditional write to a peer, whose own store could be behind. */
export function takesConditions(target: Cluster): boolean {
  return target.isAtLeast(4, 44) && target.stores.length === 1;
}

export function isConditionUnmet(refusal: string): boolean {
  return refusal.includes('precondition failed');
}

/**
 * Sends a request on the condition that the path still has the entry `seen`, and gives the filer's error text. No two
 * uploads have the same id, so chunks tell the versions of a file apart. An entry with none is compared in full.
 */
export async function whileUnchanged(
  target: Cluster,
  path: string,
  seen: Entry,
  send: (condition: Condition) => Promise<string>,
): Promise<string> {
  if (!takesConditions(target)) return send(undefined);
  const sameChunks = { kind: IF_CHUNKS_EQUAL, fids: seen.chunks.map(fileIdOf) };
  if (seen.chunks.length > 0) return send(conditionOf(sameChunks));
  const refusal = target.has('entryConditions') ? await ifEntryEqual(target, path, seen, send) : undefined;
  return refusal ?? send(conditionOf({ kind: IF_EXISTS }, sameChunks));
}

/** Undefined, with nothing changed, if the filer gives this entry out in another form than it compares. */
export async function ifEntryEqual(
  cluster: Cluster,
  path: string,
  seen: Entry,
  send: (condition: Condition) => Promise<string>,
): Promise<string | undefined> {
  const refusal = await send(conditionOf({ kind: IF_ENTRY_EQUAL, expectedEntry: seen }));
  const now = isConditionUnmet(refusal) ? await cluster.lookup(path) : undefined;
  return now && sameBytes(canonical(now), canonical(seen)) ? undefined : refusal;
}

function conditionOf(...clauses: Partial<WriteConditionClause>[]): WriteCondition {
  return WriteCondition.create({ clauses: clauses.map((clause) => WriteConditionClause.create(clause)) });
}

function canonical(entry: Entry): Uint8Array {
  const extended = new Map([...entry.extended].sort(([a], [b]) => (a < b ? -1 : 1)));
  const chunks = entry.chunks.map((chunk) => ({ ...chunk, fileId: fileIdOf(chunk) }));
  return Entry.encode({ ...entry, extended, chunks });
}
