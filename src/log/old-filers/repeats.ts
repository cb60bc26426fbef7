// Before 4.44 a filer streams again what is in its memory, from as far back as the minute of its newest log file.
import { later, NS_PER_SECOND } from '../../support/time.js';
import { type LogEvent, subjectOf } from '../event.js';

/** A filer stamps an event just before it logs it, so an event can follow one that is up to this much newer. */
export const STAMP_DISORDER_NS = 2n * NS_PER_SECOND;
const GENERATION_EVENTS = 100_000;

/**
 * Recognises events that were already delivered, or that lie before the start. Dropping by time alone would also drop
 * an event that was logged out of order.
 */
export class Repeats {
  #recent = new Set<string>();
  #older = new Set<string>();
  #latestNs = 0n;
  #olderLatestNs = 0n;
  /** No event up to here is remembered. */
  #forgottenNs = 0n;
  /** Whether the stream has reached `sinceNs` since the last `rewind`. */
  #hasReachedStart = false;

  constructor(private readonly sinceNs: bigint) {}

  /** Call before the stream starts again from an earlier time. */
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

  /** True the first time that an event is seen. */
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
