// A trial fail-over: the real `promote` on a copy of the target, with no source, while the world stands still.
import { isDeepStrictEqual } from 'node:util';
import { promote, type PromoteResult } from '../../../src/jobs/failover/promote.js';
import { Dice } from '../dice.js';
import type { Job } from '../job.js';
import { checkChunkOwners } from '../leaks.js';
import type { ModelCluster } from '../model/cluster.js';
import { cloneOf } from '../model/disks.js';
import { SimulatedProcess } from '../process.js';
import { hasBegun, recordsOn } from '../stored-record.js';
import { ensure } from '../violation.js';
import { aside } from '../virtual-time.js';
import type { World } from '../world.js';
import { PastState } from './past-state.js';

/** Every crash and every stop has its trial. TRIALS=1 adds one after each write, and after each finished run. */
const SHARES = { write: Number(process.env.TRIALS ?? 0.005), finish: process.env.TRIALS ? 1 : 0.25 };

export interface Tally {
  trials: number;
  /** Those that had no doubt. */
  exact: number;
  /** Those that were allowed none. */
  owed: number;
  /** Those that held a living runner to a past state. */
  outages: number;
}

export class Trials {
  readonly tally: Tally = { trials: 0, exact: 0, owed: 0, outages: 0 };
  /** Settles after the latest trial. */
  done: Promise<unknown> = Promise.resolve();
  readonly #random: Dice;
  readonly #due = new Set<Job>();

  constructor(
    private readonly world: World,
    private readonly fail: (error: unknown) => void,
  ) {
    this.#random = new Dice(`${world.plan.seed} trials`);
  }

  /** As if all runners died at this moment. */
  holdAtTimes(job: Job, after: keyof typeof SHARES, runner: string): void {
    if (this.world.plan.triesEveryWrite || this.#random.chance(SHARES[after]))
      this.hold(job, `after a ${after} of ${runner}`);
  }

  /** With `isSettled`, the target must be a past state even before `promote`. */
  hold(job: Job, occasion: string, { isSettled = false } = {}): void {
    if (this.#due.has(job)) return;
    this.#due.add(job);
    // So that a trial takes the same course whichever others are held.
    const random = new Dice(`${this.world.plan.seed} ${Date.now()}`);
    this.done = aside(random, () => this.#try(job, occasion, isSettled, random)).catch(this.fail);
  }

  async #try(job: Job, occasion: string, isSettled: boolean, random: Dice): Promise<void> {
    const { world, tally } = this;
    this.#due.delete(job);
    if (!hasBegun(world.target, job.plan.targetRoot)) return;
    const copy = cloneOf(world.target);
    const stored = recordsOn(copy);
    const isOwed = job.calm.owesExactness();
    const untouched = isSettled ? cloneOf(copy) : undefined;
    world.tell(`a trial begins ${occasion}`);
    if (random.chance(0.15)) await this.#promote(job, copy, random, random.integer(5, 60)).catch(() => {});
    const result = await this.#promote(job, copy, random);
    const doubts = result.jobs.flatMap((each) => each.doubts);
    world.tell(`the trial ends: ${result.jobs.map(describe).join('; ')}`);
    tally.trials++;
    tally.exact += Number(result.isExact);
    tally.outages += Number(isSettled);
    tally.owed += Number(isOwed);

    const who = `promote ${occasion}`;
    checkChunkOwners(copy, `${who}: `);
    new PastState(job, copy, result, recordsOn(copy)).check(who, stored);
    if (untouched) new PastState(job, untouched, result, recordsOn(copy)).check(`the runner ${occasion}`, stored);
    // Shards keep no common order, so they may stop apart however calm all was.
    const needless = doubts.find(({ kind }) => kind !== 'shards apart');
    ensure(!isOwed || !needless, `${who} doubts for no reason: ${needless?.kind}, ${needless?.reason}`);

    const before = contentsOf(copy);
    const again = await this.#promote(job, copy, random);
    ensure(isDeepStrictEqual(contentsOf(copy), before), `a second ${who} changes the target`);
    const [said, saysNow] = [result, again].map(({ jobs }) => jobs.map(describe).join('; '));
    ensure(said === saysNow, `a second ${who} says otherwise\n  first: ${said}\n  second: ${saysNow}`);
  }

  async #promote(job: Job, copy: ModelCluster, random: Dice, killAt = Infinity): Promise<PromoteResult> {
    const weather = { latencyMs: random.pick([0, 0, 0, 2]), faultRate: 0 };
    const process = new SimulatedProcess('promote', this.world, random, weather, job.plan);
    process.life.stepsLeft = killAt;
    try {
      const running = promote({ target: process.sideOn(copy, job.plan.targetRoot) }, process.context);
      return await running;
    } finally {
      process.exit();
      copy.leases.clear();
    }
  }
}

function describe({ shard, isSuperseded, momentNs, lanes, doubts }: PromoteResult['jobs'][number]): string {
  const parts = [
    `shard ${shard.index}/${shard.count} ${isSuperseded ? 'is superseded' : `at ${momentNs}`}`,
    ...lanes.map((each) => `${each.lane} at ${each.momentNs}`),
    ...doubts.map(({ kind, path }) => `doubts ${path} (${kind})`),
  ];
  return parts.join(', ');
}

/** Every change of an entry is logged. */
function contentsOf({ events, volumes }: ModelCluster) {
  return [events.length, [...volumes.needles].flatMap(([fileId, { deleted }]) => (deleted ? [] : fileId))];
}
