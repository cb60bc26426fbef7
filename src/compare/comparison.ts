// The comparison behind `verify` and `repair`. Whatever differs gets a second look, so that a change which is
// still on its way is not taken for damage.
import pLimit from 'p-limit';
import { touchedSince } from '../log/log-scan.js';
import { sameVersion } from '../seaweed/present-entry.js';
import type { Store } from '../seaweed/topology.js';
import { TaskGroup } from '../support/task-group.js';
import type { CompareContext, CompareSettings } from './context.js';
import { type Difference, type Finding, PathComparer } from './path-comparer.js';
import { lookUpPair, type PathPair } from './path-pair.js';
import { Walk } from './walk.js';

export interface ComparisonHooks {
  /** The moment after which a change on the source may rightly be missing from the target. Called at most once. */
  lagHorizon(): Promise<bigint>;
  /** Replaces or drops a finding that the second look has confirmed. */
  filter?(finding: Finding): Promise<Finding | undefined>;
  onDifference(difference: Difference): void;
  /** Gets the confirmed findings, in an order in which they can be mended. The comparison waits for the promise. */
  onFindings(findings: readonly Finding[]): Promise<void> | void;
}

const BATCH_FINDINGS = 5000;
const FILES_AT_ONCE = 64;

export class Comparison {
  readonly counts = { missing: 0, extra: 0, different: 0, lagging: 0 };
  readonly #comparer: PathComparer;
  #suspects: Finding[] = [];
  readonly #inTurn = pLimit(1);
  #horizonNs: Promise<bigint> | undefined;
  #walks = 0;

  constructor(
    private readonly context: CompareContext,
    private readonly options: CompareSettings,
    private readonly hooks: ComparisonHooks,
  ) {
    this.#comparer = new PathComparer(context, options);
  }

  /** A further walk, of another store of the source, only looks for what that store alone has. */
  async walk(signal: AbortSignal, store?: Store): Promise<void> {
    const isFirst = this.#walks++ === 0;
    const inspections = new TaskGroup(this.options.concurrency ?? FILES_AT_ONCE);
    const inspect = async (paths: PathPair): Promise<void> => {
      const task = async (): Promise<void> => {
        const finding = await this.#comparer.inspect(paths);
        if (finding) this.#suspects.push(finding);
      };
      // Only two files can need their data read, so only they run in parallel. Other findings stay in order.
      const areFiles = paths.source?.isDirectory === false && paths.target?.isDirectory === false;
      await (areFiles ? inspections.start(task) : task());
      if (this.#suspects.length >= BATCH_FINDINGS) await this.#confirmSuspects();
    };
    const visit = (paths: PathPair): Promise<void> | void => {
      if (isFirst && paths.source) this.context.progress.entriesCompared++;
      const isKnown = !isFirst && (paths.target || !paths.source);
      if (!isKnown && !this.#comparer.isPlainlyRight(paths)) return inspect(paths);
    };
    const sieve = {
      isSettled: (paths: PathPair): boolean => !isFirst || this.#comparer.isPlainlyRight(paths),
      onPassed: (count: number): void => void (this.context.progress.entriesCompared += isFirst ? count : 0),
    };
    await new Walk(this.context, { store, signal, sieve, visit, concurrency: this.options.concurrency }).run();
    await inspections.finish();
    await this.#confirmSuspects();
  }

  #confirmSuspects(): Promise<void> {
    const suspects = this.#suspects;
    this.#suspects = [];
    return this.#inTurn(() => this.#confirm(suspects));
  }

  async #confirm(suspects: readonly Finding[]): Promise<void> {
    if (suspects.length === 0) return;
    const { context, options, hooks, counts } = this;
    const horizonNs = await (this.#horizonNs ??= hooks.lagHorizon());
    const again = await pLimit(options.concurrency ?? 4 * FILES_AT_ONCE).map(suspects, async (suspect) => {
      const finding = await this.#lookAgain(suspect);
      return finding && hooks.filter ? hooks.filter(finding) : finding;
    });
    const confirmed = again.filter((finding) => finding !== undefined);
    const touched = await touchedSince(context, horizonNs, confirmed);
    const findings = confirmed.filter(({ path }) => !touched.has(path));
    counts.lagging += confirmed.length - findings.length;
    for (const finding of findings) {
      if ('error' in finding) continue;
      counts[finding.kind]++;
      hooks.onDifference(finding);
    }
    await context.reporter.room?.();
    await hooks.onFindings(findings);
  }

  async #lookAgain(suspect: Finding): Promise<Finding | undefined> {
    const now = await lookUpPair(this.context, suspect.path);
    const isAsBefore = sameVersion(now.source, suspect.source) && sameVersion(now.target, suspect.target);
    // Reading the same bytes again would find the same.
    if (isAsBefore && ('error' in suspect || suspect.fields.includes('content'))) return suspect;
    return this.#comparer.inspect(now);
  }
}
