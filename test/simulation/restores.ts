// With --backup-dir, each finished run's position must be restorable at the end, whatever has happened since.
import { runRestore } from '../../src/jobs/recovery/restore.js';
import { UsageError } from '../../src/support/errors.js';
import { relativeTo } from '../../src/support/paths.js';
import { Dice } from './dice.js';
import { ModelCluster } from './model/cluster.js';
import { type Picture, pictureOf } from './picture.js';
import { SimulatedProcess } from './process.js';
import { ensure } from './violation.js';
import type { World } from './world.js';

interface State {
  readonly notedAt: number;
  readonly positionNs: bigint;
  /** The target as the run left it, which the oracle has held against the source. */
  readonly picture: Picture;
  /** The run may have been ahead of its position for these. */
  readonly unsettled: ReadonlySet<string>;
  readonly isWhole: boolean;
  covers(path: string): boolean;
}

export class Restores {
  /** No version of these was kept. */
  readonly removedByHand = new Set<string>();
  readonly #states: State[] = [];

  constructor(private readonly world: World) {}

  note(positionNs: bigint, isWhole: boolean, covers: State['covers']): void {
    const { history, jobs } = this.world;
    const { picture } = jobs[0].oracle;
    const paths = [...picture.keys(), ...history.now.keys(), ...history.everRemoved];
    const unsettled = new Set(paths.filter((path) => history.changedAfter(path, positionNs)));
    this.#states.push({ notedAt: Date.now(), positionNs, picture, unsettled, isWhole, covers });
  }

  async check(): Promise<void> {
    const { target, replacements } = this.world;
    target.volumes.vacuum();
    // A target that goes back loses the versions that it has kept since.
    const isLost = ({ notedAt }: State) =>
      replacements.ofTarget.some(({ at, backTo }) => backTo <= notedAt && notedAt <= at);
    // A later run may make a position whole, and a restore then gives that run's tree.
    const isMended = (state: State, index: number) =>
      !state.isWhole && this.#states.slice(index + 1).some(({ positionNs }) => positionNs === state.positionNs);
    for (const [index, state] of this.#states.entries())
      if (!isLost(state) && !isMended(state, index)) await this.#restore(state);
  }

  async #restore({ positionNs, picture, unsettled, isWhole, covers }: State): Promise<void> {
    const { world } = this;
    const { plan, history } = world;
    const dest = new ModelCluster('dest', { clockOffsetMs: plan.target.clockOffsetMs });
    const process = new SimulatedProcess('restore', world, new Dice(plan.seed), { latencyMs: 0, faultRate: 0 });
    const sides = { source: process.options.target, target: process.sideOn(dest, '/restored') };
    const options = { ...sides, backupFolder: plan.options.backupFolder!, at: { atNs: positionNs } };
    world.tell(`restore at ${positionNs}`);
    // Another shard may have been behind, and a job that makes no first copy has no known start.
    const isPromised =
      isWhole && plan.shards === 1 && plan.episodes.every(({ shards = 1 }) => shards === 1) && !plan.options.since;
    const result = await runRestore(options, process.context, () => {}).catch((error) => {
      const wasAbsent =
        error.message.includes('did not exist') &&
        [...picture.keys()].every((path) => path === '/' || unsettled.has(path));
      if ((isPromised && !wasAbsent) || !(error instanceof UsageError)) throw error;
    });
    process.life.kill();
    if (!result) return;
    ensure(!isPromised || result.gaps.length === 0, `the restore at ${positionNs} doubts a whole copy: ${result.gaps}`);
    const named = result.unresolved.map(({ path }) => relativeTo(plan.targetRoot, path));
    const restored = pictureOf(dest.filers[0], '/restored');
    for (const path of new Set([...picture.keys(), ...restored.keys()])) {
      const [wanted, actual] = [picture.get(path), restored.get(path)];
      if (!covers(path) || unsettled.has(path) || wanted?.text === actual?.text) continue;
      if (this.removedByHand.has(path)) continue;
      if (!actual && history.everExpiring.has(path)) continue;
      const reason = result.unresolved[named.indexOf(path)]?.reason ?? 'and says nothing';
      const texts = `\n  then: ${wanted?.text ?? 'absent'}\n  restored: ${actual?.text ?? 'absent'}`;
      ensure(
        result.gaps.length > 0 && !isPromised,
        `the restore at ${positionNs} gets ${path} wrong, ${reason}${texts}`,
      );
    }
  }
}
