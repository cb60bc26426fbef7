// One shard of a job, taken from its runner with the target alone.
import type { TargetContext } from '../../apply/context.js';
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { dropMendedGaps, targetGaps } from '../../checkpoint/gaps.js';
import type { ListedJob } from '../../checkpoint/job-list.js';
import type { Lease } from '../../checkpoint/lease.js';
import type { CheckpointRecord } from '../../checkpoint/record.js';
import { servicesOn } from '../../checkpoint/storage.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import { PathRules } from '../../seaweed/path-rules.js';
import { latestStartNs } from '../../seaweed/topology.js';
import { JobBusyError } from '../../support/errors.js';
import type { Retrier } from '../../support/retry.js';
import { nsToMs } from '../../support/time.js';
import { connect } from '../connect.js';
import type { JobContext, Side } from '../options.js';
import { leaseOn } from '../pair.js';
import { readRoot } from '../roots.js';
import { type FinishedJournal, finishJournal } from './finish-journal.js';
import type { JobFacts } from './judgement.js';

export interface FinishedJob extends JobFacts {
  readonly changes: number;
}

export class HeldJob {
  #lease: Lease | undefined;

  private constructor(
    private readonly context: TargetContext,
    private readonly checkpoint: Checkpoint,
  ) {}

  /** Each job has a connection of its own, because each has its own root and may prefer another store. */
  static async open(side: Side, job: ListedJob, retrier: Retrier, context: JobContext): Promise<HeldJob> {
    const endpoint = { ...side.endpoint, path: job.targetRoot };
    const { cluster: target, clock } = await connect('target', { ...side, endpoint }, retrier);
    try {
      const targetChunks = new ChunkReader(target, false);
      const rules = new PathRules(targetChunks);
      const [checkpoint] = await retrier.run('reading the checkpoint', () =>
        Promise.all([Checkpoint.ofListed(servicesOn(target), job), rules.load()]),
      );
      target.prefer(checkpoint.intactRecord?.targetStore);
      const { reporter, progress } = context;
      const { roundTripMs } = clock;
      return new HeldJob({ target, targetChunks, rules, clock, roundTripMs, retrier, reporter, progress }, checkpoint);
    } catch (error) {
      target.close();
      throw error;
    }
  }

  get facts(): JobFacts {
    const { listing, intactRecord: record, journal } = this.checkpoint;
    return { ...listing, record, journal };
  }

  /** The fence must be up, so that the runner leaves and no standby takes its place. */
  async take(): Promise<void> {
    const { checkpoint } = this;
    const { target, clock, retrier, reporter } = this.context;
    const lease = leaseOn({ storage: servicesOn(target), retrier, reporter }, checkpoint);
    this.#lease = lease;
    const giveUpAt = performance.now() + retrier.limitMs;
    for (;;) {
      try {
        await lease.acquire(false);
        break;
      } catch (error) {
        if (!(error instanceof JobBusyError)) throw error;
        if (performance.now() > giveUpAt)
          throw new JobBusyError(
            `${error.message}. It does not stop when asked, as an older release would not: end it, and run this again`,
          );
      }
    }
    await this.#reload();
    const savedAgoMs = nsToMs(clock.nowNs - (checkpoint.intactRecord?.savedAtNs ?? 0n));
    if (await lease.outlastRunner(savedAgoMs, nsToMs(clock.nowNs - latestStartNs(target.stores)))) await this.#reload();
  }

  /** Without `take` this is a dry run. */
  async finish(isSuperseded: boolean, promotedAtNs: bigint): Promise<FinishedJob> {
    const { context, checkpoint } = this;
    const lease = this.#lease;
    const { intactRecord: stored } = checkpoint;
    if (!stored) return { ...this.facts, changes: 0 };
    // Clients may be at work since an earlier `promote`, so a second one must not touch the tree.
    const finished =
      stored.promotedAtNs === undefined
        ? await this.#finishOnce(stored, isSuperseded, promotedAtNs)
        : { record: stored, journal: checkpoint.journal, changes: 0, cleanUp: () => Promise.resolve() };
    const { journal, changes } = finished;
    const record = { ...finished.record, promotedAtNs };
    if (lease) {
      await context.retrier.run('saving the checkpoint', () => {
        lease.permit();
        return checkpoint.overwrite(record, lease.owner, { keeping: checkpoint.keeping, journal });
      });
      await finished.cleanUp();
    }
    dropMendedGaps(record, await context.retrier.run('reading the checkpoint', () => checkpoint.mended()));
    return { ...this.facts, record, journal, changes };
  }

  async close(): Promise<void> {
    await this.#lease?.release();
    this.context.target.close();
  }

  async #finishOnce(stored: CheckpointRecord, isSuperseded: boolean, noticedAtNs: bigint): Promise<FinishedJournal> {
    const { context, checkpoint } = this;
    // Before the journal, which would make the root again.
    const reasons = targetGaps(structuredClone(stored), context.target, await readRoot(context, context.target));
    const finished = await finishJournal(context, checkpoint, this.#lease, isSuperseded);
    const { gaps } = finished.record;
    for (const reason of reasons) if (gaps.every((gap) => gap.reason !== reason)) gaps.push({ reason, noticedAtNs });
    return finished;
  }

  #reload(): Promise<void> {
    return this.context.retrier.run('reading the checkpoint', () => this.checkpoint.reload());
  }
}
