// The comparison behind `verify` and `repair`. Whatever differs gets a second look, so that a change which is
// still on its way is not taken for damage.
import { presentEntry, sameVersion } from '../commit/source-tree.js';
import type { CompareOptions } from '../job/options.js';
import type { Pair } from '../job/pair.js';
import type { CompareResult, Difference } from '../job/results.js';
import { touchedSince } from '../read/log-scan.js';
import type { Store } from '../seaweed/topology.js';
import { resolveUnder } from '../support/paths.js';
import { TaskGroup } from '../support/task-group.js';
import { type Finding, Inspector } from './inspector.js';
import { lagHorizon } from './lag-horizon.js';
import { type Sighting, walkTrees } from './walk.js';

export interface ComparisonHooks {
  onDifference(difference: Difference): void;
  /** Gets what is confirmed, in an order in which it can be mended. The comparison waits for it. */
  onFindings(findings: readonly Finding[]): Promise<void> | void;
}

const BATCH_FINDINGS = 5000;
const FILES_AT_ONCE = 64;

export class Comparison {
  readonly counts = { missing: 0, extra: 0, different: 0, lagging: 0 };
  readonly #inspector: Inspector;
  #suspects: Finding[] = [];
  #confirming: Promise<void> = Promise.resolve();
  #horizonNs: Promise<bigint> | undefined;
  #walks = 0;

  constructor(
    private readonly pair: Pair,
    private readonly options: CompareOptions,
    private readonly beganAtNs: bigint,
    private readonly hooks: ComparisonHooks,
  ) {
    this.#inspector = new Inspector(pair, options);
  }

  /** A further walk, of another store of the source, only looks for what that store alone has. */
  async walk(signal: AbortSignal, store?: Store): Promise<void> {
    const isFirst = this.#walks++ === 0;
    const inspections = new TaskGroup(this.options.concurrency ?? FILES_AT_ONCE);
    const visit = async (sighting: Sighting): Promise<void> => {
      if (isFirst && sighting.source) this.pair.progress.entriesCompared++;
      if ((!isFirst && (sighting.target || !sighting.source)) || this.#inspector.isPlainlyRight(sighting)) return;
      const inspect = async (): Promise<void> => {
        const finding = await this.#inspector.inspect(sighting);
        if (finding) this.#suspects.push(finding);
      };
      // Only two files can need reading. All else keeps its place in the order.
      const areFiles = sighting.source?.isDirectory === false && sighting.target?.isDirectory === false;
      await (areFiles ? inspections.start(inspect) : inspect());
      if (this.#suspects.length >= BATCH_FINDINGS) await this.#confirmSuspects();
    };
    await walkTrees(this.pair, { store, signal, visit });
    await inspections.finish();
    await this.#confirmSuspects();
  }

  result(stopped: boolean, unresolved: CompareResult['unresolved']): CompareResult {
    return { ...this.counts, stopped, unresolved };
  }

  #confirmSuspects(): Promise<void> {
    const suspects = this.#suspects;
    this.#suspects = [];
    return (this.#confirming = this.#confirming.then(() => this.#confirm(suspects)));
  }

  async #confirm(suspects: readonly Finding[]): Promise<void> {
    if (suspects.length === 0) return;
    const { pair, options, hooks, counts } = this;
    const horizonNs = await (this.#horizonNs ??= lagHorizon(pair, options.shard, this.beganAtNs));
    const looks = new TaskGroup(options.concurrency ?? 4 * FILES_AT_ONCE);
    const again = new Array<Finding | undefined>(suspects.length);
    for (const [index, suspect] of suspects.entries())
      await looks.start(async () => void (again[index] = await this.#lookAgain(suspect)));
    await looks.finish();

    const standing = again.filter((finding) => finding !== undefined);
    const touched = await touchedSince(pair, horizonNs, standing);
    const findings = standing.filter(({ path }) => !touched.has(path));
    counts.lagging += standing.length - findings.length;
    for (const finding of findings) {
      if ('error' in finding) continue;
      const { kind, path, fields, source: sourceEntry, target: targetEntry } = finding;
      counts[kind]++;
      hooks.onDifference({ kind, path, fields, sourceEntry, targetEntry });
    }
    await hooks.onFindings(findings);
  }

  async #lookAgain(suspect: Finding): Promise<Finding | undefined> {
    const { source, target, retrier } = this.pair;
    const { path } = suspect;
    const [present, held] = await retrier.run(`looking again at ${path}`, () =>
      Promise.all([presentEntry(source, path), target.ask((filer) => filer.lookup(resolveUnder(target.root, path)))]),
    );
    const isAsBefore = sameVersion(present, suspect.source) && sameVersion(held, suspect.target);
    // Reading the same bytes again would find the same.
    if (isAsBefore && ('error' in suspect || suspect.fields.includes('content'))) return suspect;
    return this.#inspector.inspect({ path, source: present, target: held });
  }
}
