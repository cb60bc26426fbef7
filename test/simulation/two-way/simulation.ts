// Plays a plan: runs the real engine both ways against the models, and asks the ledger whenever all is quiet.
import { type Letter, LETTERS } from '../../../src/jobs/two-way/direction.js';
import { isWithin, relativeTo } from '../../../src/support/paths.js';
import { pause } from '../../../src/support/waiting.js';
import { Dice } from '../dice.js';
import { idOf } from '../model/chunks.js';
import type { Weather } from '../rough-network.js';
import type { StoredRecord } from '../stored-record.js';
import { inVirtualTime } from '../virtual-time.js';
import type { Episode, Plan } from './plan.js';
import { TwoWayProcess, type Watcher } from './process.js';
import { World } from './world.js';

/** Longer than the longest back-off, and than the longest wait of an unresolved file. */
const SETTLE_MS = 420_000;
/** The trees must stay right for this long with no event, so that a late write or an endless echo shows. */
const QUIET_MS = 7000;

export async function simulate(plan: Plan, { detailed = false } = {}) {
  let simulation!: Simulation;
  const fail = (error) => simulation.fail(error);
  process.on('unhandledRejection', fail);
  const failure: Error | undefined = await inVirtualTime(new Dice(plan.seed), async () => {
    simulation = new Simulation(new World(plan, detailed));
    await Promise.race([simulation.play(), simulation.failure]);
    return undefined;
  }).catch((error) => error);
  process.off('unhandledRejection', fail);
  return { failure, story: simulation.world.story };
}

class Simulation implements Watcher {
  fail!: (error: unknown) => void;
  readonly failure = new Promise<never>((_resolve, reject) => (this.fail = reject));
  readonly #records = new Map<Letter, StoredRecord>();
  /** Paths of which a run has said that a change was lost. */
  readonly #mourned: string[] = [];
  #runs = 0;

  constructor(readonly world: World) {}

  async play(): Promise<void> {
    const { plan } = this.world;
    const calm = { seed: plan.seed, before: [], during: [], faultRate: 0, killAt: undefined, stopAfterMs: undefined };
    if (!plan.options.merges) await this.#playEpisode(calm);
    for (const episode of plan.episodes) await this.#playEpisode(episode);
    await this.#playEpisode(calm);
  }

  saved(source: Letter, record: StoredRecord): void {
    this.#records.set(source, record);
    if (LETTERS.every((letter) => this.#records.get(letter)?.firstCopyDone)) this.world.ledger.rankFromNow();
  }

  copied(): void {
    this.world.ledger.rankFromNow();
  }

  warned(source: Letter, line: string): void {
    const path = /^(\S+) was changed on both sides at the same moment, and the later change is lost/.exec(line)?.[1];
    const link = /^(\S+) is a hard link that both sides changed/.exec(line)?.[1];
    const { plan, ledger } = this.world;
    if (path) this.#mourned.push(relativeTo(plan.roots[source], path));
    if (link) ledger.clashedLinks.add(relativeTo(plan.roots[source], link));
  }

  async #playEpisode(episode: Episode): Promise<void> {
    const { world } = this;
    for (const step of episode.before) await world.take(step);
    const weather: Weather = { latencyMs: world.plan.latencyMs, faultRate: episode.faultRate };
    const run = new TwoWayProcess(`run${++this.#runs}`, world, new Dice(episode.seed), weather, this);
    run.life.stepsLeft = episode.killAt ?? Infinity;
    world.tell(`${run.name} starts`);
    const ended = run.run(this.#runs === 1 ? world.plan.options.lateStart : undefined).catch(this.fail);
    if (episode.stopAfterMs !== undefined) setTimeout(() => run.stop.abort(), episode.stopAfterMs);
    for (const step of episode.during) await world.take(step);
    weather.faultRate = 0;
    await this.#awaitSettling(run);
    run.stop.abort();
    await ended;
    // What a killed process had sent is still on its way.
    await pause(100 * world.plan.latencyMs);
  }

  /** A run that lives must get there by itself, with no restart. */
  async #awaitSettling({ name, life, stop, directions }: TwoWayProcess): Promise<void> {
    const { clusters } = this.world;
    const eventCount = () => clusters.a.events.length + clusters.b.events.length;
    const isFollowing = () => LETTERS.every((letter) => directions[letter].context.progress.phase === 'following');
    const deadline = Date.now() + SETTLE_MS;
    let [counted, quietSince] = [eventCount(), Date.now()];
    while (Date.now() < deadline) {
      await Promise.race([pause(1000), life.death]);
      if (stop.signal.aborted) return;
      if (counted !== eventCount() || !isFollowing()) [counted, quietSince] = [eventCount(), Date.now()];
      if (Date.now() - quietSince >= QUIET_MS && this.#faults().length === 0) return;
    }
    throw new Error(`${name} had time to settle, but ${this.#faults()[0] ?? 'it does not come to rest'}`);
  }

  #faults(): string[] {
    const { world } = this;
    const [a, b] = LETTERS.map((on) => world.picture(on));
    const unresolved = [...this.#records.values()].flatMap((record) => record.unresolved);
    // The one conflict that is left to a person: a file on one side, and a folder on the other.
    const clashes = [...a].filter(([path, { isDirectory }]) => b.get(path)?.isDirectory === !isDirectory);
    const named = clashes.map(([path]) => path).filter((clash) => unresolved.some(({ path }) => isWithin(path, clash)));
    const waiting = unresolved.filter(({ path }) => named.some((clash) => isWithin(path, clash)));
    const unexcused = unresolved.filter((file) => !waiting.includes(file) && !this.#mourned.includes(file.path));
    const excused = [...named, ...waiting.flatMap(({ oldNames = [] }) => oldNames.map(({ path }) => path))];
    const missed = [...this.#records.values()].flatMap(({ missedDeletes }) => missedDeletes);
    const isKept = (path: string) => excused.some((name) => isWithin(name, path) || isWithin(path, name));
    return [
      ...world.ledger.faults(a, b, excused, this.#mourned),
      ...LETTERS.flatMap((on) => this.#sharedChunks(on)),
      ...missed.filter((path) => !isKept(path)).map((path) => `${path} stays named as a missed delete`),
      ...unexcused.map(({ path, reason }) => `${path} (${reason}) stays unresolved`),
    ];
  }

  /** Removing either of two files with one chunk would destroy the other. */
  #sharedChunks(on: Letter): string[] {
    const owners = new Map<string, string>();
    return [...this.world.picture(on)].flatMap(([path, { entry, link }]) =>
      this.world.clusters[on].volumes.expand(entry.chunks).flatMap((chunk) => {
        const owner = owners.get(idOf(chunk)) ?? (link || path);
        owners.set(idOf(chunk), owner);
        return owner === (link || path) ? [] : `on ${on}, ${path} and ${owner} share a chunk`;
      }),
    );
  }
}
