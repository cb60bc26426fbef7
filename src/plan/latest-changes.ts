import { later } from '../support/time.js';
import { type Change, howRemoved, vacating } from './change.js';

const REMEMBERED_PATHS = 50_000;

/**
 * When each path last changed, as far as memory goes. A store that comes back passes its old writes on to its
 * peers, so just then the source may itself show the older state, and only the log's order is to be trusted.
 */
export class LatestChanges {
  #recent = new Map<string, bigint>();
  #older = new Map<string, bigint>();

  /** Changes up to `unknownUpToNs` may have been applied by an earlier run. */
  constructor(private unknownUpToNs = 0n) {}

  /** Whether `admit` alone can tell if a later change has superseded this one. */
  canJudge({ path, movedFrom, linkId, evidence, timeNs = 0n }: Change): boolean {
    const isIntact = movedFrom === undefined || [path, movedFrom].every((each) => this.#timeOf(each) <= timeNs);
    return timeNs > this.unknownUpToNs && isIntact && linkId === '' && howRemoved(evidence) !== 'bucket dropped';
  }

  /** Of a rename, only the half that no later change has superseded. */
  trimmed(change: Change): Change {
    const { path, movedFrom, linkId, timeNs = 0n } = change;
    if (movedFrom === undefined || linkId !== '' || timeNs <= this.unknownUpToNs) return change;
    if (this.#timeOf(movedFrom) > timeNs) return { ...change, movedFrom: undefined };
    return this.#timeOf(path) > timeNs ? vacating(change, movedFrom) : change;
  }

  /** Notes the change, unless a later one has superseded it. */
  admit({ path, movedFrom, linkId, evidence, timeNs = 0n }: Change): boolean {
    const dropsBucket = howRemoved(evidence) === 'bucket dropped';
    // A rename, a hard link and a dropped bucket reach beyond their own path.
    if (this.#timeOf(path) > timeNs) return movedFrom !== undefined || linkId !== '' || dropsBucket;
    if (this.#recent.size >= REMEMBERED_PATHS) this.#forgetOlder();
    if (dropsBucket) this.unknownUpToNs = later(this.unknownUpToNs, timeNs);
    if (movedFrom !== undefined && this.#timeOf(movedFrom) < timeNs) this.#recent.set(movedFrom, timeNs);
    this.#recent.set(path, timeNs);
    return true;
  }

  #timeOf(path: string): bigint {
    return this.#recent.get(path) ?? this.#older.get(path) ?? 0n;
  }

  #forgetOlder(): void {
    this.unknownUpToNs = [...this.#older.values()].reduce(later, this.unknownUpToNs);
    [this.#older, this.#recent] = [this.#recent, new Map<string, bigint>()];
  }
}
