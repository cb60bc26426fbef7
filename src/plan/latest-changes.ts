import type { Operation } from './operation.js';

const REMEMBERED_PATHS = 50_000;

/**
 * When each path last changed, as far as memory goes. A store that comes back passes its old writes on to its
 * peers, so just then the source may itself show the older state, and only the log's order is to be trusted.
 */
export class LatestChanges {
  #recent = new Map<string, bigint>();
  #older = new Map<string, bigint>();

  /** Notes the operation, unless a later change has made it void. */
  admit({ path, from, linkId, removal, timeNs = 0n }: Operation): boolean {
    const isOvertaken = (this.#recent.get(path) ?? this.#older.get(path) ?? 0n) > timeNs;
    // These reach beyond their own path.
    if (isOvertaken) return from !== undefined || linkId !== '' || removal === 'dropped';
    if (this.#recent.size >= REMEMBERED_PATHS) [this.#older, this.#recent] = [this.#recent, new Map<string, bigint>()];
    this.#recent.set(path, timeNs);
    return true;
  }
}
