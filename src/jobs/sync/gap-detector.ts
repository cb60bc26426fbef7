// Looks at both clusters for what their logs cannot tell: restarts, new filers, a root that is gone.
import pLimit from 'p-limit';
import { absentStores, hasRestarts, sourceGaps, targetGaps } from '../../checkpoint/gaps.js';
import { mayPassLateFlushes } from '../../checkpoint/resume.js';
import { describeAggregatedRisk, planStreams, type StreamPlan } from '../../log/log-reader.js';
import { GuardError, RunFailedError } from '../../support/errors.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { RootGoneError } from '../roots.js';
import type { JobState } from './job-state.js';
import { type PrefetchedRoots, look, type Roots } from './look.js';

export class GapDetector {
  readonly #checking = pLimit(1);
  #warnings = new Set<string>();

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    private readonly state: JobState,
  ) {}

  get plans(): StreamPlan[] {
    return planStreams(this.pair.source, this.state.record.stores.length);
  }

  /** A check has found it, and has yet to enter it in the record. */
  get hasUnrecordedStore(): boolean {
    const { stores } = this.state.record;
    return this.pair.source.signatures.some((found) => stores.every(({ signature }) => signature !== found));
  }

  /** One attempt. */
  check(rediscover: boolean, prefetchedRoots?: PrefetchedRoots): Promise<void> {
    return this.#checking(async () => {
      const { source, target } = this.pair;
      const { state, options } = this;
      const { record, checkpoint } = state;
      const cutOff = rediscover ? [...state.cutOff] : [];
      state.expectTargetRoot();
      const looking = async (): Promise<Roots> => (await prefetchedRoots?.()) ?? look(this.pair, rediscover);
      const [{ sourceRoot, targetRoot }] = await Promise.all([looking(), rediscover && state.checkForRewind()]);
      const mended = record.gaps.length > 0 ? await checkpoint.mended() : undefined;
      if (!sourceRoot && !options.allowRootRemoval && !options.until) throw new RootGoneError(source.root);
      state.noteMended(mended);
      // Where the root may be removed, the job itself may have removed the copy.
      if (options.allowRootRemoval && !sourceRoot) record.targetRootSeen = false;
      if (options.allowRootRemoval) record.targetRootCreatedNs = undefined;
      const reasons = [...sourceGaps(state.update(), source), ...targetGaps(record, target, targetRoot)];
      for (const reason of reasons) state.noteGap(reason);
      for (const [signature, filer] of cutOff) {
        state.cutOff.delete(signature);
        const store = source.stores.find((each) => each.signature === signature);
        if (store && store.startedAtNs === undefined) state.noteCutOff(filer);
      }
      state.positions.track(record.stores);
      this.#warn();
      this.refusePruningNewStore();
    });
  }

  /**
   * One attempt, once a filer has answered a subscription. A filer that has crashed streams on as if its log were whole,
   * and `promote` must know of that gap before anything from after it is on the target. A later crash ends the stream.
   */
  async checkForRestart(): Promise<void> {
    if (hasRestarts(this.state.record, await this.pair.source.peekStores())) await this.check(true);
  }

  /** A wiped or replaced filer lacks everything, and none of that is a delete. If it lacks nothing, all is well. */
  refusePruningNewStore(): void {
    const { checkpoint, formerStores, missedDeletes } = this.state;
    if (missedDeletes === 0) return;
    if (!this.options.prune || formerStores.length === 0 || !checkpoint.sourceStores.isReplaced) return;
    throw new GuardError(
      "stopped before --prune: the source's store is not the one that the target was copied from, so what it lacks may be lost rather than deleted. " +
        'Nothing was pruned. Run without --prune to see what only the target has; `repair --prune` removes that',
    );
  }

  /** A one-shot run cannot call the copy whole without every store's log. */
  get storeDownError(): RunFailedError | undefined {
    const down = this.#describeDown();
    if (!down) return undefined;
    return new RunFailedError(
      `${down}; the others' changes are applied. If it is gone for good, run \`weedsync checkpoint reset\``,
    );
  }

  #describeDown(): string | undefined {
    const names = absentStores(this.state.record, this.pair.source).map(({ filers }) => filers[0]);
    return names.length > 0
      ? `source filer ${names.join(', ')} cannot be reached, and no other has its log`
      : undefined;
  }

  /** Says each thing once for as long as it holds. */
  #warn(): void {
    const { source, reporter, progress } = this.pair;
    const { incomplete } = source.topology;
    const down = this.#describeDown();
    const warnings = new Set<string>();
    progress.setTrouble("the source's filers", down);
    if (down && this.options.follow) warnings.add(`${down}; going on with the others`);
    if (incomplete && this.state.record.stores.length === 1) warnings.add(describeAggregatedRisk(incomplete));
    if (source.stores.some((store) => mayPassLateFlushes(source, store))) {
      warnings.add(
        "before 4.44, filers that share a store can pass over one another's events: upgrade them, or run `verify` now and then",
      );
    }
    if (this.options.prune && this.state.formerStores.length > 0 && this.state.missedDeletes > 0) {
      warnings.add(
        'nothing is pruned while a store that the target was copied from is away: if it is gone for good, run `repair --prune`',
      );
    }
    if (this.state.followUps.room('linked name') === 0) {
      warnings.add(
        'the job has more hard links than it watches, so it can miss a write through a name outside its scope: run `repair` now and then',
      );
    }
    for (const warning of warnings) if (!this.#warnings.has(warning)) reporter.warn(warning);
    this.#warnings = warnings;
  }
}
