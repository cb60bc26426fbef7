import { type Letter, LETTERS } from '../../../src/jobs/two-way/direction.js';
import { resolveUnder } from '../../../src/support/paths.js';
import { pause } from '../../../src/support/waiting.js';
import { Dice } from '../dice.js';
import { ModelCluster } from '../model/cluster.js';
import { type Picture, pictureOf } from '../picture.js';
import { OPERATIONS, Workload } from '../workload.js';
import { Ledger } from './ledger.js';
import type { Mishap, Plan, Step } from './plan.js';

/** It says that it is too old for conditional writes, so the engine makes none. */
class OldCluster extends ModelCluster {
  override configurationOf(filer) {
    return { ...super.configurationOf(filer), version: '30GB 4.30', minorVersion: 30 };
  }
}

/** The two clusters of one plan, and all that happens to them apart from weedsync. */
export class World implements Record<Mishap, (on: Letter, random: Dice) => unknown> {
  readonly clusters: Record<Letter, ModelCluster>;
  readonly ledger: Ledger;
  readonly story: string[] = [];
  readonly #startedAt = Date.now();

  constructor(
    readonly plan: Plan,
    /** The story tells of every request. */
    readonly detailed: boolean,
  ) {
    const Cluster = plan.options.isOld ? OldCluster : ModelCluster;
    this.clusters = { a: new Cluster('east', plan.source), b: new Cluster('west', plan.target) };
    this.ledger = new Ledger(plan);
    for (const on of LETTERS.filter((side) => side !== plan.options.rootlessSide)) {
      this.#change(on, new Dice(plan.seed), (workload) => workload.areas.map((area) => workload.makeFolder(area)));
    }
  }

  tell(text: string): void {
    // A lease's owner has a random mark, which no seed decides.
    const line = text.replaceAll(/pid \d+ \(\w+\)/g, 'a process');
    this.story.push(`${((Date.now() - this.#startedAt) / 1000).toFixed(3).padStart(9)} ${line}`);
  }

  picture(on: Letter): Picture {
    return pictureOf(this.clusters[on].filers[0], this.plan.roots[on]);
  }

  /** A client's event has its own filer's signature alone. */
  isLastEventACopy(on: Letter): boolean {
    const event = this.clusters[on].events.at(-1);
    const isInside = (path: string) => path.startsWith(`${this.plan.roots[on]}/`);
    return event !== undefined && event.message.eventNotification!.signatures.length > 1 && event.paths.some(isInside);
  }

  /** A change takes about a quarter of a second to cross, so the pauses are both shorter and longer than that. */
  async take({ on, does, seed }: Step): Promise<void> {
    const random = new Dice(seed);
    await pause(random.pick([1, 1, 3, 10, 40, 100, 250, 400]) + random.integer(0, this.plan.latencyMs));
    if (!(does in OPERATIONS)) {
      this.tell(`* ${on}: ${does}`);
      return this[does](on, random);
    }
    if (!this.clusters[on].filers[0].store.find(this.plan.roots[on])) return;
    const line = this.#change(on, random, (workload) => workload[does]());
    if (line) this.tell(`* ${on}: ${line}`);
  }

  wait(_on: Letter, random: Dice) {
    return pause(random.pick([300, 300, 2000, 2000, 6000]));
  }

  flush(on: Letter, random: Dice) {
    const [filer] = this.clusters[on].filers;
    filer.flush();
    if (random.chance(0.5)) filer.evict();
  }

  vacuum(on: Letter) {
    this.clusters[on].volumes.vacuum();
  }

  async restartFiler(on: Letter, random: Dice) {
    const [filer] = this.clusters[on].filers;
    filer.flush();
    filer.crash();
    await pause(random.pick([10, 1000, 8000]));
    filer.start();
  }

  #change<T>(on: Letter, random: Dice, make: (workload: Workload) => T): T {
    const { events, filers, volumes } = this.clusters[on];
    const areas = this.plan.areas.map((area) => resolveUnder(this.plan.roots[on], area));
    const [before, logged] = [this.picture(on), events.length];
    const result = make(new Workload(filers[0], areas, random));
    this.ledger.note(on, before, this.picture(on), events.slice(logged), volumes);
    return result;
  }
}
