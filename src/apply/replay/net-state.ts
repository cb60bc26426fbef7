// Folds a lane's journalled batches into the state that each path has after the last. Any part of them may be committed
// already, and a step that was done again could free data that a later one needs. No I/O.
import type { JournalBatch, JournalItem } from '../../checkpoint/journal/format.js';
import { isLinked } from '../../seaweed/entry.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { toHex } from '../../support/bytes.js';
import { isWithin } from '../../support/paths.js';

export interface PathState extends Omit<JournalItem, 'entry'> {
  readonly entry: Entry | undefined;
}

export interface NetState {
  readonly states: readonly PathState[];
  /** The last write to a hard link, where that was through a name which has since been given another state. */
  readonly linkWrites: readonly PathState[];
  readonly failures: readonly JournalItem[];
  /** The entries that a later state has replaced. */
  readonly superseded: readonly PathState[];
}

export function netStateOf(batches: readonly JournalBatch[]): NetState {
  const states = new Map<string, PathState>();
  const failures = new Map<string, JournalItem>();
  const links = new Map<string, PathState>();
  const superseded: PathState[] = [];
  const replace = (path: string): PathState | undefined => {
    const earlier = states.get(path);
    if (earlier?.entry) superseded.push(earlier);
    states.delete(path);
    failures.delete(path);
    return earlier;
  };
  for (const batch of batches) {
    for (const item of batch.items) {
      const { path, failure, removal } = item;
      if (failure) {
        failures.set(path, item);
        continue;
      }
      if (removal === 'bucket dropped') {
        for (const each of [...states.keys(), ...failures.keys()]) if (isWithin(each, path)) replace(each);
        for (const [id, write] of links) if (isWithin(write.path, path)) links.delete(id);
        // Nothing is staged for a bucket before its drop is committed, and a second drop would take that data.
        if (batch !== batches.at(-1)) continue;
      }
      const entry = item.entry && Entry.decode(item.entry);
      const state = { ...item, entry, keepsData: replace(path)?.keepsData || item.keepsData };
      states.set(path, state);
      if (entry && isLinked(entry)) links.set(toHex(entry.hardLinkId), state);
    }
  }
  const withLatestContent = (state: PathState): PathState => {
    const latest = state.entry && links.get(toHex(state.entry.hardLinkId))?.entry;
    return latest ? { ...state, entry: { ...latest, name: (state.entry as Entry).name } } : state;
  };
  const named = new Set([...states.values()].map(({ entry }) => entry && toHex(entry.hardLinkId)));
  return {
    states: [...states.values()].map(withLatestContent),
    linkWrites: [...links].flatMap(([id, write]) => (named.has(id) ? [] : write)),
    failures: [...failures.values()],
    superseded,
  };
}
