// Finds in the log where a client's change raced with a re-wrap. No I/O.
//
// A re-wrap can undo a client's change: a filer can make a write depend on the attributes that an entry had, but not on
// its mode, its times or a new tag. A client can also undo a re-wrap, by writing back an entry that it read earlier.
import { hasEnvelopes } from '../../encryption/envelopes.js';
import { decodeEntry, keyOf, type LogEvent } from '../../log/event.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { NS_PER_SECOND } from '../../support/time.js';
import { Timeline } from '../../support/timeline.js';
import type { Overwrite } from './merge.js';

/** "rkey" in ASCII: the signature that marks the re-wrap's own events. */
const MARK = 0x726b6579;
/** Longer than the time from a lookup to its write, and than the overlap of two readings of the log. */
const KEPT_NS = 120n * NS_PER_SECOND;
const MOST_KEPT = 200_000;

interface ClientChange {
  readonly timeNs: bigint;
  readonly entry: Entry | undefined;
}

export class RekeyRaces {
  /** Paths to look at again, each with the client changes that a re-wrap overwrote. */
  readonly due = new Map<string, Overwrite[]>();
  /** Each path's last event, if that was a client's. */
  readonly #changes = new Timeline<ClientChange>();
  readonly #seen = new Timeline<{ timeNs: bigint }>();
  /** The entry that each restoring write was based on, by the number in the write's signatures. */
  readonly #bases = new Map<number, Entry>();
  /** Entries that were found under the new key, although their last event has the old one. */
  readonly #suspects = new Map<string, { change: ClientChange; found: Entry }>();

  constructor(private readonly hasOldKey: (entry: Entry) => boolean) {}

  /** The signatures for a write that replaces `found`. */
  signaturesFor(found: Entry, isRestoring: boolean): number[] {
    if (!isRestoring) return [MARK];
    this.#bases.set(this.#bases.size + 1, found);
    return [MARK, this.#bases.size];
  }

  add(event: LogEvent, isInside: (path: string) => boolean): void {
    const { before, after, signatures, timeNs } = event;
    if (this.#seen.has(keyOf(event))) return;
    this.#seen.set(keyOf(event), { timeNs });
    for (const timeline of [this.#seen, this.#changes])
      timeline.forgetUntil(timeline.excessUntilNs(MOST_KEPT) ?? timeNs - KEPT_NS);

    const marked = signatures.indexOf(MARK);
    if (after && marked >= 0) {
      const change = this.#changes.get(after.path);
      this.#changes.delete(after.path);
      const base = change && (this.#bases.get(signatures[marked + 1] ?? 0) ?? decodeEntry(after));
      if (base) this.#note(after.path, [{ base, lost: change.entry }]);
      return;
    }
    if (before && before.path !== after?.path) {
      const overwrites = this.due.get(before.path);
      if (overwrites && after && isInside(after.path)) this.#note(after.path, overwrites);
      this.due.delete(before.path);
      this.#changes.set(before.path, { timeNs, entry: undefined });
    }
    if (!after || !isInside(after.path)) return;
    const entry = decodeEntry(after);
    if (!hasEnvelopes(entry)) return void this.#changes.delete(after.path);
    this.#changes.set(after.path, { timeNs, entry });
    if (this.hasOldKey(entry)) this.#note(after.path, []);
  }

  /** Records that a lookup found nothing to re-wrap. */
  noteDone(path: string, found: Entry): void {
    const change = this.#changes.get(path);
    if (change?.entry && this.hasOldKey(change.entry)) this.#suspects.set(path, { change, found });
  }

  /**
   * Call once the log is read past every lookup. If a path's last event is still a client's change that the store does
   * not have, the filer logged two writes in another order than it stored them.
   */
  closeSuspects(): void {
    for (const [path, { change, found }] of this.#suspects) {
      if (this.#changes.get(path) !== change) continue;
      this.#changes.delete(path);
      this.#note(path, [{ base: found, lost: change.entry }]);
    }
    this.#suspects.clear();
  }

  #note(path: string, overwrites: readonly Overwrite[]): void {
    this.due.set(path, [...(this.due.get(path) ?? []), ...overwrites]);
  }
}
