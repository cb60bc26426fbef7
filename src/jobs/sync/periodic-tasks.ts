// What a running job does now and then, beside applying the log.
import type { WritePath } from '../../apply/write-path.js';
import { positionOf } from '../../checkpoint/record.js';
import { operationFor } from '../../compare/mending-operation.js';
import { PathComparer } from '../../compare/path-comparer.js';
import { touchedSince } from '../../log/log-scan.js';
import type { Operation } from '../../plan/operation.js';
import { isLinked } from '../../seaweed/entry.js';
import { presentEntry } from '../../seaweed/present-entry.js';
import { messageOf, ServerError } from '../../support/errors.js';
import { isWithin, resolveUnder } from '../../support/paths.js';
import { repeat, settleAll } from '../../support/waiting.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import { DEFAULT_BACKUP_FOR_MS } from '../recovery/keeping.js';
import type { GapDetector } from './gap-detector.js';
import type { JobState } from './job-state.js';
import type { Pruner } from './pruner.js';
import { isHistorical } from './start.js';

export interface PeriodicTaskParts {
  readonly pair: Pair;
  readonly options: SyncOptions;
  readonly state: JobState;
  readonly writes: WritePath;
  readonly detector: GapDetector;
  readonly pruner: Pruner;
  onTick(): void;
}

const TICK_MS = 250;
const SAVE_MS = 1000;
const CHECK_MS = 5000;
const SWEEP_MS = 1000;
const REVIEW_MS = 10_000;
const FIRST_RETRY_MS = 5000;
const LONGEST_RETRY_MS = 300_000;

export class PeriodicTasks {
  /** Folders that the source removed, and that hold something of the target's own. */
  foldersKept = 0;
  #retryAfterMs = FIRST_RETRY_MS;
  #retriedAt = performance.now();
  #reviewed = { size: 0, at: 0 };

  constructor(private readonly parts: PeriodicTaskParts) {}

  start(): void {
    const { options, state, detector, onTick } = this.parts;
    this.#every(TICK_MS, 'reviewing the run', () => Promise.resolve(onTick()));
    this.#every(SAVE_MS, 'saving the checkpoint', () => state.save());
    if (!options.follow) return;
    this.#every(CHECK_MS, 'looking at the clusters', () => detector.check(true));
    this.#every(SWEEP_MS, 'removing empty folders', () => this.#sweep());
    this.#every(SWEEP_MS, 'retrying unresolved files', () => this.#retryIfDue());
    this.#every(CHECK_MS, 'looking at the hard links', () => this.#refreshLinks());
    this.#every(SWEEP_MS, 'looking at the missed deletes', () => this.#reviewIfDue());
    if (options.backupFolder) this.#every(CHECK_MS, 'expiring old versions', () => this.#expireIfDue());
  }

  /** For a run that has reached its end. Folders go first, because one may be in an unresolved file's way. */
  async finish(): Promise<void> {
    const { pruner, state, writes } = this.parts;
    await pruner.review();
    // The old name of a mended rename may have been the last thing in such a folder.
    for (let unresolved = Infinity; state.unresolved.size < unresolved;) {
      unresolved = state.unresolved.size;
      await this.#sweep();
      await this.#retryUnresolved();
      await writes.drain();
    }
    await this.#refreshLinks();
    await writes.drain();
    if (writes.expiry) await this.#expireIfDue();
  }

  /** The first shard does it for all. */
  async #expireIfDue(): Promise<void> {
    const { backupForMs = DEFAULT_BACKUP_FOR_MS, shard } = this.parts.options;
    const { expiry } = this.parts.writes;
    if (!shard?.index && expiry?.isDue(backupForMs)) await expiry.run(backupForMs);
  }

  /** A server's failure is only a trouble, since the next round tries again. Any other ends the run. */
  #every(intervalMs: number, what: string, task: () => Promise<void>): void {
    const { pair, writes } = this.parts;
    void repeat(intervalMs, writes.signal, async () => {
      try {
        await task();
        pair.progress.troubles.delete(what);
      } catch (error) {
        if (!(error instanceof ServerError)) return writes.stop(error);
        pair.progress.troubles.set(what, messageOf(error));
        pair.reporter.debug(`${what} failed: ${error.message}`);
      }
    });
  }

  async #sweep(): Promise<void> {
    const { options, state, writes } = this.parts;
    if (state.pendingFolders.size === 0) return;
    const { stores, gaps, comparedAtNs = 0n } = state.update();
    const positionNs = positionOf(stores);
    const removals = state.pendingFolders.removals();
    for (const removal of removals) {
      // The event that made the folder again may have been lost in a gap.
      const mayBeStale = gaps.length > 0 || (removal.timeNs ?? 0n) <= comparedAtNs;
      removal.consultSource = mayBeStale && !isHistorical(options);
      writes.submit(removal);
    }
    await writes.done(removals);
    // The old name of an unresolved rename goes in the end, as may a missed delete, and its folder must then follow.
    const missed = state.missedDeletes.listed;
    for (const { path } of removals) {
      if (state.walk || state.unresolved.keeps(path) || missed.some((each) => isWithin(each.path, path))) continue;
      if (state.pendingFolders.giveUpIfOld(path, positionNs)) this.foldersKept++;
    }
  }

  /** At once after a walk has found some, and then now and then. */
  async #reviewIfDue(): Promise<void> {
    const { state, pruner } = this.parts;
    const { missedDeletes } = state;
    if (state.walk || (missedDeletes.size === this.#reviewed.size && performance.now() - this.#reviewed.at < REVIEW_MS))
      return;
    await pruner.review();
    this.#reviewed = { size: missedDeletes.size, at: performance.now() };
  }

  /** Finds what was written to a hard link through a name that the job does not see. A past state cannot ask. */
  async #refreshLinks(): Promise<void> {
    const { pair, options, state, writes } = this.parts;
    const { source, target, scope, retrier } = pair;
    if (isHistorical(options) || state.links.paths.length === 0) return;
    const comparer = new PathComparer(pair, options);
    const refresh = async (path: string): Promise<Operation | []> => {
      const [present, held] = await retrier.run(`looking at the hard link ${path}`, () =>
        Promise.all([presentEntry(source, path), target.lookup(resolveUnder(target.root, path))]),
      );
      const isInside = present && scope.membership(path, present.isDirectory) === 'inside';
      if (!isInside || !isLinked(present)) state.links.delete(path);
      // A name that the target lacks or has as another file is the log's to write.
      if (
        !isInside ||
        !held ||
        !isLinked(held) ||
        !isLinked(present) ||
        comparer.isPlainlyRight({ path, source: present, target: held })
      )
        return [];
      return operationFor(path, present, held, { cause: 'retry', consultSource: true });
    };
    const operations = (await Promise.all(state.links.paths.map(refresh))).flat();
    for (const operation of operations) writes.submit(operation);
    await writes.done(operations);
  }

  async #retryIfDue(): Promise<void> {
    if (this.parts.state.unresolved.size === 0) this.#retryAfterMs = FIRST_RETRY_MS;
    else if (performance.now() - this.#retriedAt < this.#retryAfterMs) return;
    else {
      await this.#retryUnresolved();
      this.#retryAfterMs = Math.min(LONGEST_RETRY_MS, this.#retryAfterMs * 2);
    }
    this.#retriedAt = performance.now();
  }

  async #retryUnresolved(): Promise<void> {
    const { pair, options, state, writes } = this.parts;
    let retries = state.unresolved.retries();
    if (isHistorical(options)) {
      // The source's present stands in for a past state only where nothing has changed since, so it is read first.
      const ask = async (retry: Operation): Promise<void> => {
        const entry = await pair.retrier.run(`looking at ${retry.path}`, () => presentEntry(pair.source, retry.path));
        retry.answer = { entry };
      };
      await settleAll(retries.map(ask));
      const touched = await touchedSince(pair, positionOf(state.update().stores), retries, options.directRead);
      retries = retries.filter(({ path }) => !touched.has(path));
    }
    for (const retry of retries) writes.submit(retry);
    await writes.done(retries);
  }
}
