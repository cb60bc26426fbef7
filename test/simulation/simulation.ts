// Plays a plan: runs the real engine against the models, and asks the oracle at every turn.
import type { SyncOptions } from '../../src/jobs/options.js';
import { later, msToNs } from '../../src/support/time.js';
import { pause } from '../../src/support/waiting.js';
import { Dice } from './dice.js';
import { type Tally, Trials } from './failover/trials.js';
import { LastRuns } from './last-runs.js';
import { checkChunkOwners } from './leaks.js';
import type { Episode, Plan } from './plan.js';
import { rewound } from './rewind.js';
import { type Run, Runs } from './runs.js';
import { Stall } from './stall.js';
import { recordsOn } from './stored-record.js';
import { inVirtualTime } from './virtual-time.js';
import { World } from './world.js';

const LEASE_MS = 11_000;

export interface Outcome {
  readonly failure: Error | undefined;
  readonly story: string[];
  readonly hardships: string[];
  readonly tally: Tally;
}

export async function simulate(plan: Plan, { detailed = false } = {}): Promise<Outcome> {
  let simulation!: Simulation;
  const fail = (error) => simulation.fail(error);
  process.on('unhandledRejection', fail);
  const failure = await inVirtualTime(new Dice(plan.seed), () => {
    simulation = new Simulation(new World(plan, detailed));
    return Promise.race([simulation.play(), simulation.failure]);
  }).catch((error) => error);
  process.off('unhandledRejection', fail);
  const { world, trials } = simulation;
  return { failure, story: world.story, hardships: [...world.hardships], tally: trials.tally };
}

class Simulation {
  fail!: (error: unknown) => void;
  readonly failure = new Promise<never>((_resolve, reject) => (this.fail = reject));
  readonly trials: Trials;
  /** The plan's own job comes first. */
  readonly #jobs: Runs[];
  readonly #stalls: Stall[] = [];
  #untilNs = 0n;

  constructor(readonly world: World) {
    this.trials = new Trials(world, this.fail);
    this.#jobs = world.jobs.map((job) => new Runs(world, job, this.trials, this.fail));
    world.onLongOutage = (sinceAt) => this.#jobs.forEach((runs) => runs.checkOutage(sinceAt));
  }

  async play(): Promise<void> {
    const { world } = this;
    for (const episode of world.plan.episodes) await this.#playEpisode(episode);
    await this.#awaitStalls();
    world.heal();
    await pause(LEASE_MS);
    const earlier = recordsOn(world.target);
    for (const runs of this.#jobs) await new LastRuns(world, runs).play();
    await this.trials.done;
    const latest = recordsOn(world.target);
    const mayBeSuperseded = world.hardships.has('shards changed') || world.replacements.isSourceWiped;
    const isSuperseded = (key: string) => mayBeSuperseded && latest.get(key)?.resumeNs === earlier.get(key)?.resumeNs;
    world.leaks.excuse(world.pages.chunksOf(isSuperseded, { andListed: true }));
    world.leaks.check();
    world.pages.check(isSuperseded);
    checkChunkOwners(world.target);
    await this.#jobs[0].restores?.check();
  }

  /** The flags for a past moment, which never goes back. */
  #pastFlags(random: Dice): Partial<SyncOptions> {
    const { plan, source, history } = this.world;
    if (plan.past === 'delay') return { delayMs: new Dice(plan.seed).pick([50, 3000, 30_000]) };
    if (plan.past !== 'until') return {};
    const agoNs = msToNs(random.pick([0, 20, 200, 5000]) * Math.max(1, plan.latencyMs / 2));
    this.#untilNs = later(this.#untilNs, history.momentBefore(source.nowNs() - agoNs));
    return { until: { atNs: this.#untilNs } };
  }

  async #playEpisode(episode: Episode): Promise<void> {
    const { world } = this;
    const [own, ...neighbours] = this.#jobs;
    const random = new Dice(episode.seed);
    for (const step of episode.before) await world.take(step);
    if (episode.shards) world.changeShards(episode.shards);
    if (episode.rewind) this.#rewind(random);

    const weather = { latencyMs: world.plan.latencyMs, faultRate: episode.faultRate };
    const { follow, prune, maxDelete, maxDurationMs, killAt, unordered = world.plan.options.unordered } = episode;
    const flags = { ...this.#pastFlags(random), follow, prune, maxDelete, unordered };
    const stall = episode.stall && new Stall(world, episode.stall);
    if (stall) this.#stalls.push(stall);
    const runs = own.startShards(random, weather, { ...flags, maxDurationMs }, { killAt, stall });
    const rivals = episode.beside === 'rival' ? own.startShards(random, weather, flags, { stall }) : [];
    // A wipe takes the checkpoint, without which no `repair` is started.
    const isWiped = episode.during.some(({ does }) => does === 'wipeTarget');
    const repairing = episode.beside === 'repair' && !isWiped && own.repair(random, weather);
    // Whichever of the two holds the lease, the one that is not killed must get there.
    const lasting = new Map<Runs, Run[]>([[own, rivals.length > 0 ? rivals : runs]]);
    for (const job of neighbours) lasting.set(job, job.startShards(random, weather, flags));
    const all = new Set([...runs, ...[...lasting.values()].flat()]);
    const signal = () => all.forEach((run) => run.process.stop.abort());
    const catchUp = () =>
      Promise.all(
        [...lasting].flatMap(([job, its]) => its.map((run) => (flags.until ? run.ended : job.awaitCatchUp(run)))),
      );

    if (episode.stopAfterMs !== undefined) setTimeout(signal, episode.stopAfterMs);
    for (const step of episode.during) await world.take(step);
    if (follow) {
      weather.faultRate = 0;
      world.startSourceFilers();
      await repairing;
      await catchUp();
      if (await this.#awaitStalls()) await catchUp();
      signal();
    } else if (world.source.running.length < world.source.filers.length) {
      setTimeout(() => world.startSourceFilers(), 100_000);
    }
    await Promise.all([...all].map((run) => run.ended));
    await repairing;
    // What a killed process had sent is still on its way.
    await pause(100 * world.plan.latencyMs);
  }

  #rewind(random: Dice): void {
    const { world } = this;
    if (world.rewindPoints.length === 0) return;
    world.tell('* the checkpoint is put back');
    world.noteVoidedJournals();
    random.pick(world.rewindPoints).forEach((values, index) => {
      const { store } = world.target.filers[index];
      store.restore(rewound(values, store.values));
    });
  }

  /** False if none has struck since the last call. */
  async #awaitStalls(): Promise<boolean> {
    const struck = this.#stalls.splice(0).flatMap((stall) => (stall.disarm(), stall.over ?? []));
    await Promise.all(struck);
    return struck.length > 0;
  }
}
