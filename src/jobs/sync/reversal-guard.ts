// Keeps a job whose two names were swapped from overwriting the original with its own stale copy.
//
// The source of a swapped job is the target of the opposite job. Before a first run writes anything, the guard finds
// the changes that the opposite job has yet to carry, and checks whether this run would undo any of them.
import pLimit from 'p-limit';
import { sourceGaps } from '../../checkpoint/gaps.js';
import { type CheckpointRecord, positionOf } from '../../checkpoint/record.js';
import { resumePoint } from '../../checkpoint/resume.js';
import { Comparison } from '../../compare/comparison.js';
import { isCopy } from '../../compare/copy-mark.js';
import { type Difference, PathComparer } from '../../compare/path-comparer.js';
import { LogReader, planStreams } from '../../log/log-reader.js';
import { Echoes } from '../../plan/echoes.js';
import { rootOf, Scope } from '../../plan/scope.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import { ClusterClock } from '../../seaweed/clock.js';
import { formatEndpoint } from '../../seaweed/endpoint.js';
import { presentEntry } from '../../seaweed/present-entry.js';
import { GuardError } from '../../support/errors.js';
import { relativeIfWithin, resolveUnder } from '../../support/paths.js';
import { Progress } from '../../support/progress.js';
import { NS_PER_SECOND } from '../../support/time.js';
import { childController } from '../../support/waiting.js';
import { findOppositeJobs, type OppositeJob } from '../opposite-jobs.js';
import type { Pair } from '../pair.js';

const MOST_PATHS = 100_000;
const PATHS_AT_ONCE = 64;
/** The message names this many paths, so the search ends once it has them. */
const EXAMPLES = 3;
/** A purge takes whole days of the log, so it may have overtaken a position this old. */
const STALE_NS = 86_400n * NS_PER_SECOND;

export async function refuseReversal(pair: Pair, opposites: readonly OppositeJob[]): Promise<void> {
  for (const job of opposites) {
    const undone = await new ReversalCheck(pair, job).undonePaths();
    if (undone.length > 0) throw reversalError(pair, job, undone);
  }
}

/**
 * Like `refuseReversal`, for a job that is left from before a cutover. Its log has only echoes, but a gap makes it
 * compare the trees, which does as much harm as a first copy.
 */
export async function refuseRevival(pair: Pair, record: CheckpointRecord): Promise<void> {
  const mayCompare =
    !record.firstCopyDone ||
    record.gaps.length + sourceGaps(structuredClone(record), pair.source).length > 0 ||
    pair.clock.nowNs - positionOf(record.stores) > STALE_NS;
  if (!mayCompare) return;
  const successors = (await findOppositeJobs(pair)).filter((job) => job.record.savedAtNs > record.savedAtNs);
  await refuseReversal(pair, successors);
}

/** Paths are relative to the pair's roots. */
class ReversalCheck {
  readonly #scope: Scope;
  /** The paths whose last change came from the target's own clients. */
  readonly #changed = new Set<string>();
  #isLogEnough: boolean;

  constructor(
    private readonly pair: Pair,
    private readonly job: OppositeJob,
  ) {
    const { source, target } = pair;
    const { from, to, record, shard } = job;
    const { exclude, include, copyIam } = record.scope;
    const roots = [
      { ...rootOf(target), path: from },
      { ...rootOf(source), path: to },
    ] as const;
    this.#scope = new Scope(...roots, { exclude, include, copyIam, shard });
    this.#isLogEnough = sourceGaps(record, target).length + record.gaps.length === 0 && !record.missedDeletes?.unlisted;
  }

  async undonePaths(): Promise<string[]> {
    const { pair, job } = this;
    const { unresolved, missedDeletes } = job.record;
    for (const { path } of [...unresolved, ...(missedDeletes?.listed ?? [])])
      this.#note(resolveUnder(job.from, path), false, true);
    await this.#readBacklog();
    await pair.retrier.run("reading the target's filer.conf", () => pair.rules.load());
    const undone = await this.#amongChanged();
    return undone.length > 0 || this.#isLogEnough ? undone : this.#amongCopies();
  }

  async #readBacklog(): Promise<void> {
    const { source, target, retrier, reporter } = this.pair;
    const clock = new ClusterClock(target);
    const nowNs = await retrier.run("reading the target's clock", () => clock.read());
    // What a `repair` has written in this job's direction is no change of the target's own.
    const echoes = new Echoes(target, source, true);
    const { stores } = this.job.record;
    const reader = new LogReader(
      planStreams(target, stores.length),
      (store) => {
        const known = stores.find(({ signature }) => signature === store.signature);
        return { sinceNs: known ? resumePoint(known) : 0n, isCovered: false, logState: known?.log };
      },
      {
        source: target,
        sourceChunks: new ChunkReader(target, true),
        clock,
        retrier,
        reporter,
        progress: new Progress(),
        untilNs: nowNs,
        presentNs: nowNs,
        wants: ({ before, after }) =>
          [before, after].some((entry) => entry && this.#sharedPath(entry.path, entry.isDirectory) !== undefined),
        onGap: () => (this.#isLogEnough = false),
      },
    );
    await reader.forEach((event) => {
      for (const entry of [event.before, event.after])
        if (entry) this.#note(entry.path, entry.isDirectory, echoes.isOwnChange(event));
    });
    retrier.signal.throwIfAborted();
  }

  #note(targetPath: string, isDirectory: boolean, isOwn: boolean): void {
    const path = this.#sharedPath(targetPath, isDirectory);
    if (path === undefined) return;
    if (!isOwn) this.#changed.delete(path);
    else if (this.#changed.size < MOST_PATHS) this.#changed.add(path);
    else this.#isLogEnough = false;
  }

  #sharedPath(targetPath: string, isDirectory: boolean): string | undefined {
    const [ours, theirs] = [relativeIfWithin(this.pair.target.root, targetPath), this.#scope.relative(targetPath)];
    if (ours === undefined || theirs === undefined) return undefined;
    const memberships = [this.pair.scope.membership(ours, isDirectory), this.#scope.membership(theirs, isDirectory)];
    return memberships.every((membership) => membership === 'inside') ? ours : undefined;
  }

  async #amongChanged(): Promise<string[]> {
    const { source, target, retrier } = this.pair;
    const comparer = new PathComparer(this.pair, {});
    const undone: string[] = [];
    await pLimit(PATHS_AT_ONCE).map(this.#changed, async (path) => {
      if (undone.length >= EXAMPLES) return;
      const [wanted, present] = await retrier.run(`looking at ${path}`, () =>
        Promise.all([presentEntry(source, path), target.lookup(resolveUnder(target.root, path))]),
      );
      const finding = await comparer.inspect({ path, source: wanted, target: present });
      if (finding && !('error' in finding) && this.#isUndone(finding)) undone.push(path);
    });
    return undone;
  }

  /** With a gap in the log only the trees can tell: a copy that nobody has touched since, and whose original differs. */
  async #amongCopies(): Promise<string[]> {
    const { pair, job } = this;
    pair.reporter.info('comparing the trees before any write, because the job in the other direction has a gap');
    const search = childController(pair.retrier.signal);
    const undone: string[] = [];
    const onDifference = (difference: Difference): void => {
      const { path, source } = difference;
      if (!source || source.isDirectory || !isCopy(source) || !this.#isUndone(difference)) return;
      if (this.#sharedPath(resolveUnder(pair.target.root, path), false) === undefined) return;
      if (undone.push(path) >= EXAMPLES) search.abort();
    };
    const hooks = { lagHorizon: () => Promise.resolve(job.record.savedAtNs), onDifference, onFindings: () => {} };
    try {
      await new Comparison({ ...pair, progress: new Progress() }, {}, hooks).walk(search.signal);
    } catch (error) {
      if (undone.length < EXAMPLES) throw error;
    } finally {
      search.release();
    }
    return undone;
  }

  /** A first run removes nothing. Filers set a folder's time, and sweep empty ones away, by themselves. */
  #isUndone({ path, source, target, fields }: Difference): boolean {
    if (!source?.isDirectory) return source !== undefined;
    return target ? fields.some((field) => field !== 'mtime') : this.pair.scope.isSourceBucket(path);
  }
}

function reversalError(
  { source, target }: Pair,
  { from, to, shard, record }: OppositeJob,
  undone: string[],
): GuardError {
  const names = [formatEndpoint({ ...target.endpoint, path: from }), formatEndpoint({ ...source.endpoint, path: to })];
  const job = names.join(' ') + (shard.count > 1 ? ` --shard ${shard.index}/${shard.count}` : '');
  const examples = undone.slice(0, EXAMPLES).map((path) => resolveUnder(target.root, path));
  if (record.promotedAtNs !== undefined) {
    const back = [source, target].map(({ endpoint }) => formatEndpoint(endpoint)).join(' ');
    return new GuardError(
      `this run would undo writes that the old source took and the promoted copy never got, as to ${examples.sort().join(', ')}. ` +
        `Nothing was written. "weedsync verify ${job} --lost-writes" lists them. ` +
        `To give them up, run "weedsync repair ${back} --prune", and then this again`,
    );
  }
  return new GuardError(
    `a job copies the other way, and this run would undo changes that it has not carried, as to ${examples.sort().join(', ')}. ` +
      `Nothing was written. If SOURCE and TARGET are swapped, or for a cutover, run "weedsync sync ${job}" with its usual flags. ` +
      `To give those changes up, run "weedsync checkpoint reset ${job}", and then this again`,
  );
}
