// Finds the paths whose events do not chain. No I/O.
import { MiB } from '../../support/bytes.js';
import { NS_PER_SECOND } from '../../support/time.js';
import type { EntrySketch, LogEvent } from '../event.js';
import { versionHash } from './version-hash.js';

/** The longest that a filer is taken to need from writing an entry to logging it. */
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
  /** Earlier writes that no event has named as its old entry. The store may have taken any of them last. */
  rivals: readonly Write[];
}

const NONE: readonly never[] = [];

/**
 * A filer reads a path's old entry, writes the new one, and logs both, and another request can come between any two
 * of these steps. A write is known to be overwritten only once an event has it as its old entry.
 */
export class RecentWrites {
  #recent = new Map<string, Write | 'passed over'>();
  #older = new Map<string, Write | 'passed over'>();
  #bytes = 0;
  #endsAtNs = 0n;

  /** Takes a detached event, and its old entry with the bytes. Gives those of its writes that have rivals. */
  note(event: LogEvent, before: EntrySketch | undefined): readonly Write[] {
    const { after, timeNs } = event;
    if (this.#bytes >= GENERATION_BYTES || timeNs > this.#endsAtNs) {
      [this.#older, this.#recent] = [this.#recent, new Map<string, Write | 'passed over'>()];
      [this.#bytes, this.#endsAtNs] = [0, timeNs + RACE_NS];
    }
    const isInPlace = before?.path === after?.path;
    const left = before && !isInPlace ? this.#add(before.path, before, undefined, event) : undefined;
    const arrived = after && this.#add(after.path, isInPlace ? before : undefined, after, event);
    return left || arrived ? [left, arrived].filter((write) => write !== undefined) : NONE;
  }

  /** An event that is not noted has changed the path, so the next one cannot be expected to chain with what is known. */
  passOver(path: string): void {
    if (this.#latest(path)) this.#recent.set(path, 'passed over');
  }

  isLatest(write: Write): boolean {
    return (this.#latest(write.path) ?? write) === write;
  }

  #latest(path: string): Write | 'passed over' | undefined {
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

/** Of a write and its rivals, those that are recent and are not `old`. The rivals pass from it to its successor. */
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

/** A delete that was logged before its own file's create seems to chain with it, since one absence is like another. */
function removedIt(earlier: LogEvent, next: LogEvent): boolean {
  if (earlier.after || !earlier.before || next.before || !next.after) return false;
  return versionHash(earlier.before.bytes) === versionHash(next.after.bytes);
}
