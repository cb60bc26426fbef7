import { createOperation, type Operation } from '../plan/operation.js';
import { NS_PER_SECOND } from '../support/time.js';
import type { PendingFolder } from './record.js';

const MOST_FOLDERS = 10_000;
/** How far the log must have gone on before what is still inside counts as the target's own. */
const PATIENCE_NS = 60n * NS_PER_SECOND;

/**
 * Folders that the source removed, and that were not empty on the target at that point. The log names a
 * renamed folder before what it holds, so most become empty moments later.
 */
export class PendingFolders {
  readonly #times: Map<string, bigint>;

  constructor(recorded: readonly PendingFolder[] = []) {
    this.#times = new Map(recorded.map(({ path, timeNs }) => [path, timeNs]));
  }

  get size(): number {
    return this.#times.size;
  }

  has(path: string): boolean {
    return this.#times.has(path);
  }

  add(path: string, timeNs: bigint): void {
    if (this.#times.size < MOST_FOLDERS) this.#times.set(path, timeNs);
  }

  delete(path: string): void {
    if (this.#times.size > 0) this.#times.delete(path);
  }

  /** The deepest first. */
  removals(): Operation[] {
    return [...this.#times]
      .sort(([a], [b]) => b.length - a.length)
      .map(([path, timeNs]) => createOperation(path, { isDirectory: true, cause: 'pending folder', timeNs }));
  }

  /** Called after a removal that began once all up to `positionNs` was applied. True if it gives the folder up. */
  giveUpIfOld(path: string, positionNs: bigint): boolean {
    const timeNs = this.#times.get(path);
    return timeNs !== undefined && timeNs + PATIENCE_NS < positionNs && this.#times.delete(path);
  }

  toRecord(): PendingFolder[] {
    return [...this.#times].map(([path, timeNs]) => ({ path, timeNs }));
  }
}
