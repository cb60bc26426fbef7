// Starts the processes of one job, and holds each to what it claims.
import { runRepair } from '../../src/jobs/repair.js';
import type { SyncOptions } from '../../src/jobs/options.js';
import type { SyncResult } from '../../src/jobs/results.js';
import { runSync } from '../../src/jobs/sync/sync.js';
import { shardOf } from '../../src/plan/scope.js';
import {
  GuardError,
  JobBusyError,
  RunFailedError,
  ServerError,
  UnresolvedError,
  UsageError,
} from '../../src/support/errors.js';
import { earlier, msToNs } from '../../src/support/time.js';
import { pause } from '../../src/support/waiting.js';
import type { Writer } from './deletes.js';
import type { Dice } from './dice.js';
import type { Trials } from './failover/trials.js';
import type { Job } from './job.js';
import { SimulatedProcess } from './process.js';
import { Restores } from './restores.js';
import type { Weather } from './rough-network.js';
import type { Stall } from './stall.js';
import { readRecord } from './stored-record.js';
import { ensure } from './violation.js';
import type { World } from './world.js';

/** Longer than the longest back-off and the longest hold of an aggregated stream together. */
const CATCH_UP_MS = 420_000;

const isOutage = (error: unknown) => error instanceof RunFailedError || error instanceof ServerError;

export interface Run {
  readonly process: SimulatedProcess;
  readonly covers: (path: string) => boolean;
  /** Undefined if it was killed or gave up. */
  readonly ended: Promise<SyncResult | undefined>;
}

export interface Hazards {
  readonly killAt?: number;
  readonly stall?: Stall;
}

export class Runs {
  readonly restores: Restores | undefined;
  /** The process that saved each shard's record last. */
  readonly #savers = new Map<number, SimulatedProcess>();

  constructor(
    private readonly world: World,
    readonly job: Job,
    private readonly trials: Trials,
    private readonly fail: (error: unknown) => void,
  ) {
    this.restores = job.plan.options.backupFolder ? new Restores(world) : undefined;
  }

  startShards(random: Dice, weather: Weather, flags: Partial<SyncOptions>, hazards: Hazards = {}): Run[] {
    const { world, job } = this;
    const count = job.shards;
    return Array.from({ length: count }, (_, index) => {
      const process = new SimulatedProcess(world.nameProcess('run'), world, random, weather, job.plan, hazards.stall);
      process.life.stepsLeft = hazards.killAt ?? Infinity;
      return this.#start(process, flags, count > 1 ? { index, count } : undefined);
    });
  }

  /** It promises nothing on a source that changes, but it must do no harm. */
  async repair(random: Dice, weather: Weather): Promise<void> {
    const { world, job } = this;
    // A job with no checkpoint would not replay the deletes of what it has copied.
    if (!job.hasEveryRecord) return;
    const process = new SimulatedProcess(world.nameProcess('repair'), world, random, weather);
    this.#watch(process, { name: process.name, job, flags: {}, covers: () => true });
    await pause(random.integer(0, 20 * world.plan.latencyMs));
    world.tell(`${process.name} starts`);
    const endUpset = world.upset();
    await runRepair(process.options, process.context).catch(
      (error) => isOutage(error) || this.#refusesBackupFolder(error) || this.fail(error),
    );
    process.exit();
    endUpset();
    world.tell(`${process.name} ends`);
  }

  /** Runners that have lived through an outage of the source must have left a past state by themselves. */
  checkOutage(sinceAt: number): void {
    const { job } = this;
    const savers = Array.from({ length: job.shards }, (_, shard) => this.#savers.get(shard));
    if (savers.every((saver) => saver?.link.isSoundSince(sinceAt)))
      this.trials.hold(job, 'after a long outage', { isSettled: true });
  }

  /** A follower must get there by itself, with no restart. */
  async awaitCatchUp({ process, covers }: Run): Promise<void> {
    const { world, job } = this;
    const [positionNs, unmendable] = [world.source.nowNs(), world.unmendable()];
    const lasting = ['deleted', 'vacuumed', ...(world.isTargetReadOnly ? ['refused'] : [])];
    const named = () =>
      job.records.flatMap(({ shortfall }) => shortfall.unresolved.filter(({ kind }) => lasting.includes(kind)));
    const leftovers = () => (world.isTargetReadOnly ? job.records.flatMap((record) => record.leftovers) : []);
    const claim = () => {
      return {
        positionNs,
        whole: true,
        gaps: [],
        unresolved: [...unmendable, ...named()],
        leftovers: leftovers(),
        covers,
      };
    };
    for (let waitedMs = 0, stepMs = 100; waitedMs < CATCH_UP_MS; waitedMs += stepMs, stepMs *= 1.5) {
      await Promise.race([pause(stepMs), process.life.death]);
      if (process.life.dead || job.oracle.differences(claim()).length === 0) return;
    }
    job.oracle.checkClaim(claim(), `${process.name} had time to catch up`);
  }

  #start(process: SimulatedProcess, flags: Partial<SyncOptions>, shard): Run {
    const { world, job } = this;
    const { name } = process;
    const { follow, until, delayMs = 0 } = flags;
    const untilNs = until && (until as { atNs: bigint }).atNs;
    const covers = (path: string) => !shard || shardOf(path, shard.count) === shard.index;
    let savedAt = 0;
    const writer = { name, job, flags, covers };
    this.#watch(process, writer, (value) => {
      if (!this.#checkSave(value, writer, shard?.index)) return;
      savedAt = Date.now();
      const former = this.#savers.get(shard?.index ?? 0);
      if (former && former !== process && !former.life.dead && !process.life.dead) former.link.isReplaced = true;
      this.#savers.set(shard?.index ?? 0, process);
    });
    world.tell(`${name} starts for ${job.plan.targetRoot}${describe({ ...flags, shard })}`);
    // With a store for each filer, a write that one has taken may not have reached its peers' trees yet.
    const { sharedStore, replayLagMs = 0 } = world.plan.source;
    const startedAtNs = world.source.nowNs() - msToNs(sharedStore ? 0 : replayLagMs);
    process.onSaying = (line) => {
      if (line.startsWith('another process has taken this job over')) process.link.noteBreak();
      if (!line.startsWith('the target was away')) return;
      process.link.noteBreak();
      job.calm.noteReplay(shard?.index ?? 0);
    };
    const eventsAtStart = world.source.events.length;
    const endUpset = flags.unordered ? job.calm.upset() : undefined;
    const running = runSync({ ...process.options, ...flags, shard }, process.context).then(
      (result) => {
        if (process.life.dead) return undefined;
        world.tell(`${name} ends: ${result.ending} at ${result.positionNs}`);
        if (result.ending !== 'finished' || !job.knowsEveryStore(shard?.index)) return result;
        // The claim is of the target as it was at the last save.
        if (world.replacements.ofTarget.some(({ at }) => at >= savedAt)) return result;
        // It promises the printed position, and that is no earlier than what was asked for.
        const askedNs = untilNs === undefined ? startedAtNs - msToNs(delayMs) : earlier(untilNs, startedAtNs);
        ensure(result.positionNs! >= askedNs, `${name} finished at ${result.positionNs}, before ${askedNs}`);
        const isPast = until !== undefined || delayMs > 0;
        const claim = { ...result, positionNs: result.positionNs!, whole: true, isPast, covers };
        job.oracle.checkClaim(claim, `${name} finished`);
        if (!isPast && world.source.events.length === eventsAtStart) job.calm.noteQuietRun(shard?.index ?? 0);
        this.restores?.note(claim.positionNs, result.unresolved.length + result.gaps.length === 0, covers);
        return result;
      },
      (error) => {
        if (process.life.dead) return undefined;
        const isExpected = (!follow || until) && (isOutage(error) || error instanceof JobBusyError);
        if (!isExpected && !this.#isRightlyGuarded(error, flags, shard?.index)) throw error;
        return void world.tell(`${name} fails: ${error.message}`);
      },
    );
    const killed = process.life.death.then(() => void world.tell(`${name} is gone`));
    const ended = Promise.race([running, killed]).finally(() => {
      process.exit();
      endUpset?.();
    });
    ended.then((result) => {
      if (result?.ending === 'finished') this.trials.holdAtTimes(job, 'finish', name);
      else this.trials.hold(job, `after the end of ${name}`);
    }, this.fail);
    return { process, covers, ended };
  }

  #isRightlyGuarded(error: unknown, { prune, maxDelete }: Partial<SyncOptions>, shard = 0): boolean {
    const { world, job } = this;
    if (this.#refusesBackupFolder(error)) return true;
    if (!(error instanceof GuardError)) return false;
    if (error.message.includes('--max-delete')) return maxDelete !== undefined && world.history.mayHaveDeleted;
    // A wipe gives the source another store, and takes its root for a while.
    if (world.replacements.isSourceWiped) return prune || error.message.includes('--allow-root-removal');
    // Nothing tells a store that is away, and one that was never seen with it, from a filer that was replaced.
    return error.message.includes('before --prune') && !job.knowsEveryStore(shard);
  }

  #refusesBackupFolder(error: unknown): boolean {
    const wasReadOnly = this.world.everReadOnly.has(`${this.job.plan.options.backupFolder}/`);
    return (
      wasReadOnly &&
      (error instanceof UsageError || error instanceof UnresolvedError) &&
      /read.only/.test(error.message)
    );
  }

  #watch(process: SimulatedProcess, writer: Writer, onSave?: (value: Uint8Array) => void): void {
    const { world } = this;
    world.noteReader(process.life);
    // Nothing shows whether such a version was committed, and then moved into the backup folder with its data.
    const excuseReplaced = () => {
      if (this.restores && process.link.wasKilled) world.leaks.excuse(world.pages.replacedChunks());
    };
    void process.life.death.then(excuseReplaced);
    process.onTargetRequest = (operation, detail) => {
      try {
        if (['mutate', 'deleteChunk'].includes(operation))
          for (const { oracle } of world.jobs) oracle.checkStep(writer);
        // Only a sync lists what it has staged.
        const mayLeak = () => process.link.mayHaveLost(detail, onSave !== undefined);
        if (operation === 'upload') world.leaks.noteUpload(detail, { name: process.name, mayLeak });
        if (operation === 'kvPut') world.pages.noteWrite(process);
        if (operation === 'kvPut') onSave?.(detail);
        if (operation === 'kvPut') excuseReplaced();
        if (['mutate', 'deleteChunk', 'kvPut'].includes(operation))
          this.trials.holdAtTimes(writer.job, 'write', writer.name);
      } catch (error) {
        this.fail(error);
      }
    };
  }

  /** False if the value is no record. */
  #checkSave(value: Uint8Array, { name, flags, covers }: Writer, shard = 0): boolean {
    const { world, job } = this;
    const record = readRecord(value, job.plan.sourceRoot);
    if (!record) return false;
    job.noteRecord(shard, record);
    world.noteRewindPoint();
    const { doneUpToNs: positionNs, leftovers, unresolved, missedDeletes, shortfall } = record;
    const retried = [...leftovers, ...unresolved.map(({ path }) => path)];
    if (flags.prune) for (const path of retried) job.leftByPrune.add(path);
    const foreign = [...retried, ...missedDeletes].find((path) => path !== '/' && !covers(path));
    ensure(foreign === undefined, `invariant 13: ${name} has taken on ${foreign}, which is another shard's`);
    if (!record.firstCopyDone || !job.knowsEveryStart(record)) return true;
    const claim = { ...shortfall, positionNs, leftovers, whole: false, covers };
    job.oracle.checkClaim(claim, `invariant 1: ${name} saved a checkpoint that resumes at ${positionNs}`);
    return true;
  }
}

function describe({ follow, shard, prune, until, maxDelete, unordered }: Partial<SyncOptions>): string {
  const parts = [
    follow && 'following',
    shard && `as shard ${shard.index}/${shard.count}`,
    prune && 'pruning',
    unordered && 'unordered',
    until && `until ${(until as { atNs: bigint }).atNs}`,
    maxDelete !== undefined && `deleting at most ${maxDelete}`,
  ];
  return parts.map((part) => (part ? `, ${part}` : '')).join('');
}
