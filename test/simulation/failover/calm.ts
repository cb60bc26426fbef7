// When `promote` has no reason for a doubt, so that it cannot pass its trials by always doubting.
import { msToNs } from '../../../src/support/time.js';
import type { Job } from '../job.js';
import type { StoredRecord } from '../stored-record.js';

export class Calm {
  /** When something was last done to the job or its clusters that may leave a copy in doubt. */
  #upsetAt = -Infinity;
  #upsetsUnderWay = 0;
  /** When a shard last had something on its record that it has to mend from the source's present. */
  readonly #mendingAt = new Map<number, number>();
  readonly #mending = new Set<number>();

  constructor(private readonly job: Job) {}

  /** Gives the function to call when it is over. */
  upset(): () => void {
    this.#upsetsUnderWay++;
    return () => {
      this.#upsetsUnderWay--;
      this.#upsetAt = Date.now();
    };
  }

  /** A new job cannot know how late a state the target holds already, even with --since. */
  noteRecord(shard: number, record: StoredRecord, isFirst: boolean): void {
    if (this.#mending.delete(shard) || isFirst) this.#mendingAt.set(shard, Date.now());
    if (!isClean(record)) this.#mending.add(shard);
  }

  /** A runner that has lost touch with the target cannot tell whether that has lost writes. */
  noteReplay(shard: number): void {
    this.#mending.add(shard);
  }

  /** A run has finished, and the source has not changed since it began, so it has copied nothing from later on. */
  noteQuietRun(shard: number): void {
    this.#mendingAt.delete(shard);
  }

  /** Whether a job on one filer has caught up with the last of its troubles. */
  owesExactness(): boolean {
    const { plan, records, hasEveryRecord } = this.job;
    if (plan.source.filers! > 1 || plan.options.keepDeleted || plan.options.unordered) return false;
    if (this.#upsetsUnderWay > 0 || !hasEveryRecord) return false;
    return records.every((record, shard) => {
      const troubledAt = Math.max(0, this.#upsetAt, this.#mendingAt.get(shard) ?? 0);
      const troubledNs = msToNs(troubledAt + 1 + (plan.source.clockOffsetMs ?? 0));
      // A look at a hard link's names may copy a write that the log has yet to bring, or never will.
      const { history } = this.job.oracle;
      if (
        [...history.everLinked].some(
          (path) => history.everUntold.has(path) || history.changedAfter(path, record.shortfall.positionNs ?? 0n),
        )
      )
        return false;
      return isClean(record) && !this.#mending.has(shard) && record.shortfall.positionNs! > troubledNs;
    });
  }
}

function isClean({ firstCopyDone, shortfall: { gaps, unresolved, walk } }: StoredRecord): boolean {
  return firstCopyDone && !walk && gaps.length + unresolved.length === 0;
}
