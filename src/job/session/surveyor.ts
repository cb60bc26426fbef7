// Looks at both clusters for what their logs cannot tell: restarts, new filers, a root that is gone.
import { mayPassLateFlushes } from '../../checkpoint/resume.js';
import { absentStores, dropMendedGaps, surveySource, surveyTarget } from '../../checkpoint/survey.js';
import { RunFailedError } from '../../errors.js';
import { describeAggregatedRisk, planStreams, type StreamPlan } from '../../read/log-reader.js';
import { KeyedMutex } from '../../support/keyed-mutex.js';
import { settleAll } from '../../support/waiting.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { lookUpRoot, RootGoneError } from '../roots.js';
import type { Books } from './books.js';

const DOWN_SUBJECT = "the source's filers";

export class Surveyor {
  readonly #surveying = new KeyedMutex();
  #warnings = new Set<string>();

  constructor(
    private readonly pair: Pair,
    private readonly options: SyncOptions,
    private readonly books: Books,
  ) {}

  /** A job that has read several stores knows the layout, even while some filer cannot be reached. */
  get plans(): StreamPlan[] {
    const { source } = this.pair;
    return planStreams(source, !source.topology.incomplete || this.books.record.stores.length > 1);
  }

  /** One attempt. */
  survey(rediscover: boolean): Promise<void> {
    return this.#surveying.run('', async () => {
      const { source, target, rules, clock } = this.pair;
      const { books, options } = this;
      const { record, checkpoint } = books;
      if (rediscover) await settleAll([source.rediscover(), target.rediscover()]);
      const [sourceRoot, targetRoot, mended] = await Promise.all([
        lookUpRoot(source),
        lookUpRoot(target),
        record.gaps.length > 0 ? checkpoint.mended() : undefined,
        rules.load(),
        clock.read(),
      ]);
      if (!sourceRoot && !options.allowRootRemoval && !options.until) throw new RootGoneError(source.root);
      dropMendedGaps(record, mended);
      // Where the root may be removed, the job itself may have removed the copy.
      if (options.allowRootRemoval && !sourceRoot) record.targetRootSeen = false;
      if (options.allowRootRemoval) record.targetRootCreatedNs = undefined;
      const reasons = [...surveySource(books.update(), source), ...surveyTarget(record, target, targetRoot)];
      for (const reason of reasons) books.noteGap(reason);
      books.ledger.track(record.stores);
      this.#warn();
    });
  }

  /** A one-shot run cannot call the copy whole without every store's log. */
  throwIfStoreIsDown(): void {
    const down = this.#describeDown();
    if (down)
      throw new RunFailedError(
        `${down}; the others' changes are applied. If it is gone for good, run \`weedsync checkpoint reset\``,
      );
  }

  #describeDown(): string | undefined {
    const names = absentStores(this.books.record, this.pair.source).map(({ filers }) => filers[0]);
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
    if (down) progress.troubles.set(DOWN_SUBJECT, down);
    else progress.troubles.delete(DOWN_SUBJECT);
    if (down && this.options.follow) warnings.add(`${down}; going on with the others`);
    if (incomplete && this.books.record.stores.length === 1) warnings.add(describeAggregatedRisk(incomplete));
    if (source.stores.some((store) => mayPassLateFlushes(source, store))) {
      warnings.add(
        "before 4.44, filers that share a store can pass over one another's events: upgrade them, or run `verify` now and then",
      );
    }
    for (const warning of warnings) if (!this.#warnings.has(warning)) reporter.warn(warning);
    this.#warnings = warnings;
  }
}
