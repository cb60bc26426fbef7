// Before 4.44 a filer streams again what is in its memory, from as far back as the minute of its newest log file.
import { later, NS_PER_SECOND } from '../../support/time.js';
import { type LogEvent, subjectOf } from '../event.js';

/** A filer gives an event its time just before it adds it to the log, so it can follow one that is a little newer. */
export const STAMP_DISORDER_NS = 2n * NS_PER_SECOND;
const GENERATION_EVENTS = 100_000;

/**
 * Tells the events that one reading has had already, or that lie before its start. Time alone cannot: it would
 * also drop an event that was logged out of order.
 */
export class Repeats {
  #recent = new Set<string>();
  #older = new Set<string>();
  #latestNs = 0n;
  #olderLatestNs = 0n;
  /** No event up to here is remembered. */
  #forgottenNs = 0n;
  /** Whether the stream has come to the start, since it last went back. */
  #hasReachedStart = false;

  constructor(private readonly sinceNs: bigint) {}

  /** The stream is about to go back. */
  rewind(): void {
    this.#hasReachedStart = false;
  }

  /** Must see every streamed event, wanted or not. */
  isBeforeStart({ timeNs }: LogEvent): boolean {
    if (timeNs <= this.#forgottenNs) return true;
    const followsStart = this.#hasReachedStart && timeNs > this.sinceNs - STAMP_DISORDER_NS;
    this.#hasReachedStart ||= timeNs >= this.sinceNs;
    return timeNs <= this.sinceNs && !followsStart;
  }

  /** True the first time that it is asked about an event. */
  isNew(event: LogEvent): boolean {
    const key = `${event.timeNs} ${subjectOf(event).path}`;
    if (this.#recent.has(key) || this.#older.has(key)) return false;
    if (this.#recent.size >= GENERATION_EVENTS) {
      [this.#forgottenNs, this.#olderLatestNs] = [this.#olderLatestNs, this.#latestNs];
      [this.#older, this.#recent] = [this.#recent, new Set<string>()];
    }
    this.#recent.add(key);
    this.#latestNs = later(this.#latestNs, event.timeNs);
    return true;
  }
}
