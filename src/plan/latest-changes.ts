import { later } from '../support/time.js';
import type { Operation } from './operation.js';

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

  /** Whether `admit` alone can tell if a later change has made the operation void. */
  canJudge({ path, from, linkId, removal, timeNs = 0n }: Operation): boolean {
    const isWhole = from === undefined || [path, from].every((each) => this.#timeOf(each) <= timeNs);
    return timeNs > this.unknownUpToNs && isWhole && linkId === '' && removal !== 'dropped';
  }

  /** Leaves of a rename only the half that no later change has made void. */
  trimRename(operation: Operation): void {
    const { path, from, linkId, timeNs = 0n } = operation;
    if (from === undefined || linkId !== '' || timeNs <= this.unknownUpToNs) return;
    if (this.#timeOf(from) > timeNs) operation.from = undefined;
    else if (this.#timeOf(path) > timeNs)
      Object.assign(operation, { path: from, from: undefined, entry: undefined, size: 0, removal: 'renamed' });
  }

  /** Notes the operation, unless a later change has made it void. */
  admit({ path, from, linkId, removal, timeNs = 0n }: Operation): boolean {
    const isOvertaken = this.#timeOf(path) > timeNs;
    // These reach beyond their own path.
    if (isOvertaken) return from !== undefined || linkId !== '' || removal === 'dropped';
    if (this.#recent.size >= REMEMBERED_PATHS) this.#forgetOlder();
    if (removal === 'dropped') this.unknownUpToNs = later(this.unknownUpToNs, timeNs);
    if (from !== undefined && this.#timeOf(from) < timeNs) this.#recent.set(from, timeNs);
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
