// Plays a plan: runs the real engine against the models, and asks the oracle at every turn.
import { type CheckpointRecord, decodeValue } from '../../src/checkpoint/record.js';
import { resumePoint } from '../../src/checkpoint/resume.js';
import { viewOf } from '../../src/checkpoint/view.js';
import { isMarkedAsCopy } from '../../src/compare/copy-mark.js';
import { GuardError, JobBusyError, RunFailedError, ServerError } from '../../src/support/errors.js';
import { runRepair } from '../../src/jobs/repair.js';
import type { SyncResult } from '../../src/jobs/results.js';
import { runSync } from '../../src/jobs/sync/sync.js';
import { runVerify } from '../../src/jobs/verify.js';
import type { UnresolvedFile } from '../../src/checkpoint/unresolved.js';
import type { SyncOptions } from '../../src/jobs/options.js';
import { relativeTo } from '../../src/support/paths.js';
import { shardOf } from '../../src/plan/scope.js';
import { earlier, later, msToNs } from '../../src/support/time.js';
import { pause } from '../../src/support/waiting.js';
import { Dice } from './dice.js';
import { ensure } from './oracle.js';
import type { Episode, Plan } from './plan.js';
import { SimulatedProcess } from './process.js';
import { Restores, withLatestKeeping } from './restores.js';
import type { Weather } from './rough-network.js';
import { inVirtualTime } from './virtual-time.js';
import { World } from './world.js';

/** Longer than the longest back-off and the longest hold of an aggregated stream together. */
const CATCH_UP_MS = 420_000;
const LEASE_MS = 11_000;

const isOutage = (error: unknown) => error instanceof RunFailedError || error instanceof ServerError;

export interface Outcome {
  readonly failure: Error | undefined;
  readonly story: string[];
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
  return { failure, story: simulation.world.story };
}

interface Run {
  readonly process: SimulatedProcess;
  readonly covers: (path: string) => boolean;
  /** Undefined if it was killed or gave up. */
  readonly ended: Promise<SyncResult | undefined>;
}

class Simulation {
  fail!: (error: unknown) => void;
  readonly failure = new Promise<never>((_resolve, reject) => (this.fail = reject));
  /** The target's key-value stores after each save. */
  readonly #saves: Map<string, Uint8Array>[][] = [];
  #runs = 0;
  #untilNs = 0n;

  readonly #restores: Restores | undefined;

  constructor(readonly world: World) {
    this.#restores = world.plan.options.backupFolder ? new Restores(world) : undefined;
  }

  async play(): Promise<void> {
    const { world } = this;
    for (const episode of world.plan.episodes) await this.#playEpisode(episode);

    world.heal();
    await pause(LEASE_MS);
    const random = new Dice(world.plan.seed);
    const calm = { latencyMs: world.plan.latencyMs, faultRate: 0 };
    const { keepDeleted } = world.plan.options;
    // The first must name what the source deleted unseen, and the second must remove it.
    for (const prune of keepDeleted ? [false] : [false, true]) {
      const results = await Promise.all(this.#startShards(random, calm, { prune }).map((run) => run.ended));
      const unresolved = results.flatMap((result) => {
        ensure(result?.ending === 'finished', 'the last run, which met no fault, did not finish');
        ensure(result!.gaps.length === 0, `the last run left a gap: ${result!.gaps}`);
        return result!.unresolved.filter((file) => !this.#isExcused(file));
      });
      if (unresolved.length === 0) break;
      ensure(
        !prune && unresolved.some(({ kind }) => kind === 'deleted'),
        `the last run left unresolved: ${JSON.stringify(unresolved)}`,
      );
    }
    if (!keepDeleted) await this.#verify(new SimulatedProcess('verify', world, random, calm));
    await this.#restores?.check();
  }

  #isExcused({ path, kind, reason }: UnresolvedFile): boolean {
    const { plan } = this.world;
    if (plan.options.keepDeleted) return kind === 'refused' || kind === 'vacuumed';
    return reason.includes('nothing shows') && this.#isOfUnknownOrigin(relativeTo(plan.sourceRoot, path));
  }

  /** Only the target's log tells whose an empty file is, or a parent that the target's filer made by itself. */
  #isOfUnknownOrigin(path: string): boolean {
    const { oracle, hasTargetLostLog } = this.world;
    const entry = oracle.picture.get(path)?.entry;
    return hasTargetLostLog && (oracle.strangers.has(path) || (entry?.isDirectory === true && !isMarkedAsCopy(entry)));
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
    const random = new Dice(episode.seed);
    for (const step of episode.before) await world.take(step);
    if (episode.rewind && this.#saves.length > 0) {
      world.tell('* the checkpoint is put back');
      random.pick(this.#saves).forEach((values, index) => {
        const { store } = world.target.filers[index];
        store.restore(this.#restores ? withLatestKeeping(values, store.values) : values);
      });
    }

    const weather = { latencyMs: world.plan.latencyMs, faultRate: episode.faultRate };
    const { prune, maxDurationMs, killAt } = episode;
    const flags = { ...this.#pastFlags(random), follow: episode.follow, prune };
    const runs = this.#startShards(random, weather, { ...flags, maxDurationMs }, killAt);
    const rivals = episode.beside === 'rival' ? this.#startShards(random, weather, flags) : [];
    const repairing = episode.beside === 'repair' && this.#repair(random, weather);
    const signal = () => [...runs, ...rivals].forEach((run) => run.process.stop.abort());
    if (episode.stopAfterMs !== undefined) setTimeout(signal, episode.stopAfterMs);
    for (const step of episode.during) await world.take(step);
    if (episode.follow) {
      weather.faultRate = 0;
      world.startSourceFilers();
      await repairing;
      // Whichever of the two holds the lease, the one that is not killed must get there.
      const lasting = rivals.length > 0 ? rivals : runs;
      await Promise.all(lasting.map((run) => (flags.until ? run.ended : this.#awaitCatchUp(run))));
      signal();
    } else if (world.source.running.length < world.source.filers.length) {
      setTimeout(() => world.startSourceFilers(), 100_000);
    }
    await Promise.all([...runs, ...rivals].map((run) => run.ended));
    await repairing;
    // What a killed process had sent is still on its way.
    await pause(100 * world.plan.latencyMs);
  }

  #startShards(random: Dice, weather: Weather, flags: Partial<SyncOptions>, killAt = Infinity): Run[] {
    const count = this.world.plan.shards;
    return Array.from({ length: count }, (_, index) => {
      const process = new SimulatedProcess(`run${++this.#runs}`, this.world, random, weather);
      process.life.stepsLeft = killAt;
      return this.#start(process, flags, count > 1 ? { index, count } : undefined);
    });
  }

  #start(process: SimulatedProcess, flags: Partial<SyncOptions>, shard): Run {
    const { world } = this;
    const { follow, until, delayMs = 0 } = flags;
    const covers = (path: string) => !shard || shardOf(path, shard.count) === shard.index;
    this.#watch(process, (value) => this.#checkSave(value, covers, process.name, shard?.index));
    world.tell(
      `${process.name} starts${follow ? ' to follow' : ''}${shard ? ` as shard ${shard.index}` : ''}${flags.prune ? ', pruning' : ''}${until ? ` until ${this.#untilNs}` : ''}`,
    );
    // With a store for each filer, a write that one has taken may not have reached its peers' trees yet.
    const { sharedStore, replayLagMs = 0 } = world.plan.source;
    const startedAtNs = world.source.nowNs() - msToNs(sharedStore ? 0 : replayLagMs);
    const running = runSync({ ...process.options, ...flags, shard }, process.context).then(
      (result) => {
        if (process.life.dead) return undefined;
        world.tell(`${process.name} ends: ${result.ending} at ${result.positionNs}`);
        if (result.ending !== 'finished' || !world.knowsEveryStore(shard?.index)) return result;
        // It promises the printed position, and that is no earlier than what was asked for.
        const askedNs = until ? earlier(this.#untilNs, startedAtNs) : startedAtNs - msToNs(delayMs);
        ensure(result.positionNs! >= askedNs, `${process.name} finished at ${result.positionNs}, before ${askedNs}`);
        const isPast = until !== undefined || delayMs > 0;
        const claim = { ...result, positionNs: result.positionNs!, whole: true, isPast, covers };
        world.oracle.checkClaim(claim, `${process.name} finished`);
        this.#restores?.note(claim.positionNs, result.unresolved.length + result.gaps.length === 0, covers);
        return result;
      },
      (error) => {
        if (process.life.dead) return undefined;
        const expected = (!follow || until) && (isOutage(error) || error instanceof JobBusyError);
        // Nothing tells a store that is away, and one that was never seen with it, from a filer that was replaced.
        const isWary = error instanceof GuardError && error.message.includes('before --prune');
        if (!expected && !(isWary && !world.knowsEveryStore(shard?.index))) throw error;
        return void world.tell(`${process.name} fails: ${error.message}`);
      },
    );
    const killed = process.life.death.then(() => void world.tell(`${process.name} is gone`));
    const ended = Promise.race([running, killed]).finally(process.life.kill);
    ended.catch(this.fail);
    return { process, covers, ended };
  }

  #watch(process: SimulatedProcess, onSave?: (value: Uint8Array) => void): void {
    process.onTargetRequest = (operation, detail) => {
      try {
        if (['mutate', 'deleteChunk'].includes(operation)) this.world.oracle.checkStep();
        if (operation === 'kvPut') onSave?.(detail);
      } catch (error) {
        this.fail(error);
      }
    };
  }

  /** It promises nothing on a source that changes, but it must do no harm. */
  async #repair(random: Dice, weather: Weather): Promise<void> {
    const { world } = this;
    // A job with no checkpoint would not replay the deletes of what it has copied.
    if (world.records.size < world.plan.shards) return;
    const process = new SimulatedProcess(`repair${++this.#runs}`, world, random, weather);
    this.#watch(process);
    await pause(random.integer(0, 20 * world.plan.latencyMs));
    world.tell(`${process.name} starts`);
    await runRepair(process.options, process.context).catch((error) => isOutage(error) || this.fail(error));
    world.tell(`${process.name} ends`);
  }

  #checkSave(value: Uint8Array, covers, name: string, shard = 0): void {
    const { plan, target, oracle, records } = this.world;
    const { record } = decodeValue(value) as { record?: CheckpointRecord };
    if (!record) return;
    this.world.noteRecord(shard, record);
    // A job that loses its checkpoint makes a first copy, which is no replay.
    if (records.size === plan.shards) this.#saves.push(target.filers.map(({ store }) => new Map(store.values)));
    if (!record.firstCopyDone || !this.world.knowsEveryStart(record)) return;
    const { unresolved, gaps } = viewOf(record, plan.sourceRoot);
    const positionNs = record.stores
      .flatMap((store) => [resumePoint(store), store.rereadFromNs ?? []].flat())
      .reduce(earlier);
    const leftovers = record.leftovers.map(({ path }) => path);
    const claim = { positionNs, unresolved, gaps, leftovers, whole: false, covers };
    oracle.checkClaim(claim, `invariant 1: ${name} saved a checkpoint that resumes at ${positionNs}`);
  }

  /** A follower must get there by itself, with no restart. */
  async #awaitCatchUp({ process, covers }: Run): Promise<void> {
    const { oracle, source, records, plan } = this.world;
    const [positionNs, unmendable] = [source.nowNs(), this.world.unmendable()];
    const named = () =>
      [...records.values()].flatMap((record) =>
        viewOf(record, plan.sourceRoot).unresolved.filter(({ kind }) => kind === 'deleted' || kind === 'vacuumed'),
      );
    const claim = () => ({ positionNs, whole: true, gaps: [], unresolved: [...unmendable, ...named()], covers });
    for (let waitedMs = 0, stepMs = 100; waitedMs < CATCH_UP_MS; waitedMs += stepMs, stepMs *= 1.5) {
      await Promise.race([pause(stepMs), process.life.death]);
      if (process.life.dead || oracle.differences(claim()).length === 0) return;
    }
    oracle.checkClaim(claim(), `${process.name} had time to catch up`);
  }

  /** The oracle has found the trees equal, so `verify` must too. */
  async #verify({ options, context }: SimulatedProcess): Promise<void> {
    const { strangers, history } = this.world.oracle;
    await runVerify({ ...options, data: true }, context, ({ kind, path, fields }) => {
      if (this.world.plan.past && history.untold.has(path)) return;
      if (kind !== 'extra' || !(strangers.has(path) || this.#isOfUnknownOrigin(path)))
        this.fail(new Error(`verify finds ${path} ${kind} ${fields}`));
    });
  }
}
