// A run's walks, one at a time and beside the log, and the gaps that call for them.
import { completeWalk } from '../../checkpoint/saved-walk.js';
import { QUOTAS } from '../../plan/follow-ups.js';
import type { RunParts } from './follow-up-runner.js';
import type { GapDetector } from './gap-detector.js';
import { JobWalk } from './job-walk.js';
import type { RunFacts } from './next-step.js';

/** How long a follower waits before it looks again for files that a list, which is still full, had no room for. */
const OVERFLOW_WALK_MS = 3_600_000;

export class Walks {
  count = 0;
  /** Set until the walk has visited everything. It never rejects: a failure stops the write path. */
  running: Promise<void> | undefined;
  /** Settles when the record has the latest walk's end. */
  recorded: Promise<void> = Promise.resolve();
  /** Kept after its end, for its figures and for changes that were stuck. */
  latest: JobWalk | undefined;
  #endedAt = -Infinity;

  constructor(
    private readonly parts: RunParts & { readonly detector: GapDetector },
    private readonly onEnd: () => void,
  ) {}

  facts(): Pick<RunFacts, 'walk' | 'needsFirstCopy' | 'gaps' | 'hasLogGap' | 'walks'> {
    const { state } = this.parts;
    const { record, readPositionNs } = state;
    const hasRoomAgain = (['failure', 'waiting removal', 'missed delete'] as const).every(
      (reason) => state.followUps.count(reason) < QUOTAS[reason] / 2,
    );
    const isOverflowDue = hasRoomAgain || performance.now() - this.#endedAt > OVERFLOW_WALK_MS;
    const gaps = record.gaps.filter(
      ({ isInWalk, isOverflow, comparedAtPositionNs = -1n }) =>
        !(isInWalk && state.walk) && (!isOverflow || isOverflowDue) && comparedAtPositionNs < readPositionNs,
    );
    const passed = gaps.filter(({ noticedAtNs }) => noticedAtNs <= readPositionNs).length;
    return {
      walk: this.running ? 'running' : record.walk && this.count === 0 ? 'saved' : 'none',
      needsFirstCopy: !record.firstCopyDone && this.count === 0,
      gaps: gaps.length === 0 ? 'none' : passed === gaps.length ? 'all passed' : passed > 0 ? 'some passed' : 'ahead',
      hasLogGap: gaps.some(({ isOverflow }) => !isOverflow),
      walks: this.count,
    };
  }

  begin(): void {
    const { pair, state, writes, pruner, detector } = this.parts;
    const { record } = state;
    // A walk whose last changes are stuck gives way to a new one.
    if (this.count++ > 0) record.walk = undefined;
    const reasons = record.gaps.map(({ reason }) => reason).join('; ');
    if (record.walk)
      pair.reporter.info(
        `going on with the ${record.firstCopyDone ? 'comparison' : 'first copy'} after ${record.walk.compared} entries`,
      );
    else if (record.firstCopyDone) pair.reporter.info(`comparing the trees, because ${reasons}`);
    const walk = (state.walk = this.latest = new JobWalk(this.parts));
    const complete = async (): Promise<void> => {
      await walk.finished();
      if (state.walk !== walk) return;
      state.walk = undefined;
      // A walk for a past state takes the present of any path whose later events a gap has swallowed.
      const isExact =
        state.policy.isPast && record.gaps.every(({ noticedAtNs }) => noticedAtNs <= walk.toRecord().positionNs);
      state.noteAhead(isExact ? state.readPositionNs : pair.clock.nowNs);
      if (record.firstCopyDone) pair.reporter.info(`the comparison is done, after ${walk.compared} entries`);
      completeWalk(record, walk.toRecord(), state.policy.isPast);
      await pruner.noteComparison();
    };
    const stop = (error: unknown): void => writes.stop(error);
    // The log tells a walk for a past state which paths have changed since, and a crash meanwhile may have lost that.
    const lookForRestart = (): Promise<void> =>
      pair.retrier.withSignal(writes.signal).run('looking at the clusters', () => detector.checkForRestart());
    this.running = walk
      .run()
      .then(() => (state.policy.isPast && state.journal ? lookForRestart() : undefined))
      .then(() => {
        this.recorded = complete().catch(stop);
        this.running = undefined;
        this.#endedAt = performance.now();
        this.onEnd();
      })
      .catch(stop);
  }
}
