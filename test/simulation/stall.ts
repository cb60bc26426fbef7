// A runner's link to the target stops as it sends a change, and that change arrives long afterwards.
import { isDeepStrictEqual } from 'node:util';
import { joinPath, relativeIfWithin, resolveUnder } from '../../src/support/paths.js';
import { pause } from '../../src/support/waiting.js';
import type { StallPlan } from './plan.js';
import type { Lifeline, Stalling } from './rough-network.js';
import type { World } from './world.js';

const TIMEOUT_MS = 5000;

/** It strikes once, at whichever of an episode's runners first sends the chosen request. */
export class Stall implements Stalling {
  /** Set once it has struck. */
  over: Promise<void> | undefined;
  #victim: Lifeline | undefined;
  #left: number;

  constructor(
    private readonly world: World,
    private readonly plan: StallPlan,
  ) {
    this.#left = plan.at;
  }

  disarm(): void {
    this.#left = Infinity;
  }

  hold(life: Lifeline, operation: string, detail, land: () => void): Promise<void> | undefined {
    if (life === this.#victim) return pause(TIMEOUT_MS);
    if (this.over || operation !== 'mutate') return undefined;
    const steps = stepsOf(detail);
    const chosen = steps.find(({ entry }) => (this.plan.on === 'delete') === !entry);
    if (!chosen || --this.#left > 0) return undefined;
    this.#victim = life;
    this.over = this.#play(pathOf(chosen), steps.map(pathOf), land);
    if (this.plan.dies) life.kill();
    return pause(TIMEOUT_MS);
  }

  async #play(path: string, paths: string[], land: () => void): Promise<void> {
    const { world, plan } = this;
    const { filers } = world.target;
    const look = () => paths.map((each) => filers[0].store.find(each));
    const [sent, processes] = [look(), filers.map(({ id }) => id)];
    world.tell(`* a link stalls at the ${plan.on} of ${path}`);
    const relative = relativeIfWithin(world.plan.targetRoot, path);
    if (plan.rewrites && relative) {
      await pause(1000);
      await world.take({ does: 'rewrite', seed: plan.at, args: [resolveUnder(world.plan.sourceRoot, relative)] });
    }
    await pause(plan.forMs);
    // A filer's restart ends the connection.
    const isConnected = filers.every(({ id, up }, index) => up && id === processes[index]);
    // No condition can turn a request away from an entry that is still, or again, as its sender saw it.
    const canBeRefused = look().every((entry, index) => !isDeepStrictEqual(entry, sent[index]));
    world.tell(`* the stalled request ${isConnected && canBeRefused ? 'arrives' : 'is lost'}`);
    if (isConnected && canBeRefused) {
      world.hardships.add('late request');
      land();
    }
    this.#victim = undefined;
  }
}

/** None for a rename. It takes no condition, so no client could make a late one harmless. */
function stepsOf({ transaction, create, update, delete: removal }) {
  return transaction?.mutations ?? [create ?? update ?? removal ?? []].flat();
}

function pathOf({ directory, name, entry }): string {
  return joinPath(directory, entry?.name ?? name);
}
