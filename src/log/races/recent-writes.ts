// Finds the paths whose events do not chain: an event's old entry is not the previous event's new one. No I/O.
import { MiB } from '../../support/bytes.js';
import { NS_PER_SECOND } from '../../support/time.js';
import type { EntrySketch, LogEvent } from '../event.js';
import { versionHash } from './version-hash.js';

/** The longest that a filer is assumed to take between storing an entry and logging it. */
export const RACE_NS = 10n * NS_PER_SECOND;
const GENERATION_BYTES = 16 * MiB;
const WRITE_OVERHEAD_BYTES = 500;
const MOST_RIVALS = 64;

/** The state that an event gave to one path. */
export interface Write {
  readonly path: string;
  /** Undefined for absent. */
  readonly entry: EntrySketch | undefined;
  readonly event: LogEvent;
  /** Earlier writes that no event has named as its old entry. Any of them may have reached the store last. */
  rivals: readonly Write[];
}

const NONE: readonly never[] = [];

/**
 * A filer reads a path's old entry, writes the new one, and logs both, and another request can come between any two
 * of these steps. A write is known to be overwritten only once an event has it as its old entry.
 */
export class RecentWrites {
  #recent = new Map<string, Write | 'unknown'>();
  #older = new Map<string, Write | 'unknown'>();
  #bytes = 0;
  #endsAtNs = 0n;

  /** Returns the event's writes that have rivals. `event` must be detached, and `before` must still have its bytes. */
  note(event: LogEvent, before: EntrySketch | undefined): readonly Write[] {
    const { after, timeNs } = event;
    if (this.#bytes >= GENERATION_BYTES || timeNs > this.#endsAtNs) {
      [this.#older, this.#recent] = [this.#recent, new Map<string, Write | 'unknown'>()];
      [this.#bytes, this.#endsAtNs] = [0, timeNs + RACE_NS];
    }
    const isInPlace = before?.path === after?.path;
    const left = before && !isInPlace ? this.#add(before.path, before, undefined, event) : undefined;
    const arrived = after && this.#add(after.path, isInPlace ? before : undefined, after, event);
    return left || arrived ? [left, arrived].filter((write) => write !== undefined) : NONE;
  }

  /** Forgets the path's last write, because an event that was not noted has replaced it and broken the chain. */
  forget(path: string): void {
    if (this.#latest(path)) this.#recent.set(path, 'unknown');
  }

  isLatest(write: Write): boolean {
    return (this.#latest(write.path) ?? write) === write;
  }

  #latest(path: string): Write | 'unknown' | undefined {
    return this.#recent.get(path) ?? this.#older.get(path);
  }

  /** Gives the write if it has rivals. */
  #add(path: string, old: EntrySketch | undefined, entry: EntrySketch | undefined, event: LogEvent): Write | undefined {
    const previous = this.#latest(path);
    const write = { path, entry, event, rivals: typeof previous === 'object' ? survivors(previous, old, event) : NONE };
    this.#recent.set(path, write);
    this.#bytes += WRITE_OVERHEAD_BYTES + ((entry ?? event.before)?.bytes.length ?? 0);
    return write.rivals.length > 0 ? write : undefined;
  }
}

/** The rivals of `next`: those of `previous`, and `previous` itself, that are recent and are not `old`. */
function survivors(previous: Write, old: EntrySketch | undefined, next: LogEvent): readonly Write[] {
  const oldHash = old && versionHash(old.bytes);
  const survives = ({ entry, event }: Write): boolean =>
    event.timeNs >= next.timeNs - RACE_NS &&
    ((entry && versionHash(entry.bytes)) !== oldHash || removedIt(event, next));
  if (previous.rivals.length === 0) return survives(previous) ? [previous] : NONE;
  const rivals = [previous, ...previous.rivals].filter(survives).slice(0, MOST_RIVALS);
  previous.rivals = NONE;
  return rivals;
}

/** Detects a delete that was logged before the create of its own file. The two seem to chain: absences are alike. */
function removedIt(earlier: LogEvent, next: LogEvent): boolean {
  if (earlier.after || !earlier.before || next.before || !next.after) return false;
  return versionHash(earlier.before.bytes) === versionHash(next.after.bytes);
}
