// Once every fault is over, an operator follows the manual until the copy is whole.
import type { UnresolvedFile } from '../../src/checkpoint/unresolved.js';
import { isMarkedAsCopy } from '../../src/compare/copy-mark.js';
import { runVerify } from '../../src/jobs/verify.js';
import { isWithin, relativeTo, resolveUnder } from '../../src/support/paths.js';
import { Dice } from './dice.js';
import { mutate } from './model/mutations.js';
import { deletion } from './model/requests.js';
import { SimulatedProcess } from './process.js';
import type { Runs } from './runs.js';
import { ensure } from './violation.js';
import type { World } from './world.js';

type Shortfall = ReadonlyArray<UnresolvedFile>;

export class LastRuns {
  readonly #random: Dice;
  readonly #calm;

  constructor(
    private readonly world: World,
    private readonly runs: Runs,
  ) {
    this.#random = new Dice(world.plan.seed);
    this.#calm = { latencyMs: world.plan.latencyMs, faultRate: 0 };
  }

  async play(): Promise<void> {
    const { keepDeleted } = this.world.plan.options;
    // The first run must name what the source deleted unseen, and the second must remove it.
    let left = await this.#sync(false);
    if (!keepDeleted && left.some(({ kind }) => kind === 'deleted')) {
      const { isSourceWiped } = this.world.replacements;
      if (isSourceWiped) await this.#removeByHand(left);
      left = await this.#sync(!isSourceWiped);
      // A named folder was not empty while a logged removal waited in it.
      if (isSourceWiped && left.length > 0) left = await this.#removeByHand(left).then(() => this.#sync(false));
    }
    ensure(left.length === 0, `the last run left unresolved: ${JSON.stringify(left)}`);
    if (!keepDeleted) await this.#verify();
  }

  async #sync(prune: boolean): Promise<Shortfall> {
    const results = await Promise.all(this.#start(prune));
    return results.flatMap((result) => {
      ensure(result?.ending === 'finished', 'the last run, which met no fault, did not finish');
      ensure(result!.gaps.length === 0, `the last run left a gap: ${result!.gaps}`);
      return result!.unresolved.filter((file) => !this.#isExcused(file));
    });
  }

  #start(prune: boolean) {
    return this.runs.startShards(this.#random, this.#calm, { prune }).map((run) => run.ended);
  }

  /** --prune must leave what a wipe took from the source, so the operator removes the paths that were named. */
  async #removeByHand(named: Shortfall): Promise<void> {
    const { plan, oracle } = this.runs.job;
    await Promise.all(this.#start(true));
    const paths = named.flatMap(({ path, kind }) => (kind === 'deleted' ? relativeTo(plan.sourceRoot, path) : []));
    this.world.tell(`* the operator removes ${paths.join(', ')}`);
    for (const path of paths.sort().reverse()) {
      const isFull = [...oracle.picture.keys()].some((other) => other.startsWith(`${path}/`));
      if (isFull) continue;
      mutate(this.world.target.filers[0], deletion(resolveUnder(plan.targetRoot, path)));
      this.runs.restores?.removedByHand.add(path);
    }
    oracle.noteOutsideChange();
  }

  #isExcused({ path, kind, reason }: UnresolvedFile): boolean {
    const { plan } = this.world;
    if (plan.options.keepDeleted) return kind === 'refused' || kind === 'vacuumed';
    return reason.includes('nothing shows') && this.#isOfUnknownOrigin(relativeTo(plan.sourceRoot, path));
  }

  /** Only the target's log tells whose an empty file is, or a parent that the target's filer made by itself. */
  #isOfUnknownOrigin(path: string): boolean {
    const { oracle } = this.runs.job;
    const entry = oracle.picture.get(path)?.entry;
    const isUnmarked = entry?.isDirectory === true && !isMarkedAsCopy(entry);
    return this.world.hasTargetLostLog && (oracle.strangers.has(path) || isUnmarked);
  }

  /** The oracle has found the trees equal, so `verify` must too. */
  async #verify(): Promise<void> {
    const { world } = this;
    const { plan, oracle } = this.runs.job;
    const { options, context } = new SimulatedProcess('verify', world, this.#random, this.#calm, plan);
    const found: string[] = [];
    await runVerify({ ...options, data: true }, context, ({ kind, path, fields }) => {
      if (plan.past && world.history.untold.has(path)) return;
      if (
        kind !== 'extra' ||
        !([...oracle.strangers.keys()].some((own) => isWithin(own, path)) || this.#isOfUnknownOrigin(path))
      )
        found.push(`${path} ${kind} ${fields}`);
    });
    ensure(found.length === 0, `verify finds ${found[0]}`);
  }
}
