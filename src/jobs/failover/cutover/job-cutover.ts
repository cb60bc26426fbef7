// The steps of a cutover, for one job with all its shards.
import { Checkpoint } from '../../../checkpoint/checkpoint.js';
import { PromotedError, readFence } from '../../../checkpoint/fence.js';
import type { CheckpointRecord } from '../../../checkpoint/record.js';
import { scopeRecordOf } from '../../../checkpoint/scope-record.js';
import { servicesOn } from '../../../checkpoint/storage.js';
import type { Shard } from '../../../plan/scope.js';
import { UsageError } from '../../../support/errors.js';
import { Progress } from '../../../support/progress.js';
import { compareNs, later, nsToMs } from '../../../support/time.js';
import { pause, settleAll } from '../../../support/waiting.js';
import { likeliestCause } from '../../missing-job.js';
import { type JobContext, rootsOf, type SyncOptions } from '../../options.js';
import type { Pair } from '../../pair.js';
import { checkpointsBetween } from '../../recovery/former-jobs.js';
import { readStatus } from '../../status.js';
import { runSync } from '../../sync/sync.js';
import { promote, type PromoteResult } from '../promote.js';
import { Claim } from './claim.js';
import { ClientWrites } from './client-writes.js';
import { ttlObstacles } from './expiring-copies.js';
import { lastingDoubts, type Obstacle, refuseOtherFlags, statusObstacles, writeObstacles } from './obstacles.js';
import { ReverseJob } from './reverse-job.js';
import { lackingS3Users } from './s3-users.js';

export interface CutoverOptions extends SyncOptions {
  /** No client may have written to the source for this long. */
  readonly idleForMs?: number;
}

export interface JobReport {
  readonly shardCount: number;
  readonly obstacles: readonly Obstacle[];
  /** The source's S3 users that cannot sign in to the target. */
  readonly lackingUsers: readonly string[];
  /** Set once the target is promoted. */
  readonly promotion: PromoteResult | undefined;
}

const DEFAULT_IDLE_FOR_MS = 10_000;
const MOST_CATCH_UPS = 5;
const CATCH_UP_PAUSE_MS = 1000;
const NAMED_USERS = 5;

export class JobCutover {
  readonly obstacles: Obstacle[] = [];
  readonly #claim: Claim;
  readonly #reverse: ReverseJob;
  readonly #writes: { readonly source: ClientWrites; readonly target: ClientWrites };
  readonly #idleForMs: number;
  #shards: Shard[] = [];
  #lackingUsers: string[] = [];
  /** An earlier cutover got as far as the promotion. */
  #isRepeat = false;
  /** How long before this one that cutover began. */
  #repeatedAfterMs = 0;
  /** Paths on the target that its own clients have written. */
  #earlyWrites: string[] = [];
  #reverseRecord: CheckpointRecord | undefined;
  #promotion: PromoteResult | undefined;

  constructor(
    private readonly pair: Pair,
    private readonly options: CutoverOptions,
    private readonly context: JobContext,
  ) {
    this.#claim = new Claim(pair, rootsOf(options));
    this.#reverse = new ReverseJob(pair);
    this.#writes = {
      source: new ClientWrites(pair, 'source', options),
      target: new ClientWrites(pair, 'target', options),
    };
    this.#idleForMs = options.idleForMs ?? DEFAULT_IDLE_FOR_MS;
  }

  get report(): JobReport {
    const { obstacles } = this;
    return { shardCount: this.#shards.length, obstacles, lackingUsers: this.#lackingUsers, promotion: this.#promotion };
  }

  /** Writes nothing. */
  async check(): Promise<void> {
    const { pair, options, obstacles } = this;
    const { source, storage, retrier, reporter } = pair;
    const fence = await retrier.run('reading the checkpoint', () => readFence(storage, rootsOf(options)));
    const reverse = await this.#reverse.read();
    if (fence.state === 'promoted' && reverse.cutOverAtNs === undefined)
      throw new PromotedError(rootsOf(options), fence.atNs);
    const split = await this.#findSplit();
    for (const checkpoint of split) refuseOtherFlags(options, checkpoint);
    this.#shards = split.map(({ shard }) => shard);
    await this.#warn();
    this.#isRepeat = fence.state === 'promoted';
    if (this.#isRepeat) {
      this.#repeatedAfterMs = nsToMs(this.#writes.source.beganAtNs - (reverse.cutOverAtNs as bigint));
      return reporter.info('the target is already promoted, and the other direction has its position');
    }
    if (reverse.runner !== undefined) {
      const reason = `${reverse.runner} runs a job in the other direction: stop it`;
      obstacles.push({ kind: 'reverse job', path: source.root, reason });
    }
    const look = async (shard: Shard): Promise<Obstacle[]> =>
      statusObstacles(await readStatus({ ...options, shard }, this.#ownContext()), shard, source.root);
    obstacles.push(...(await settleAll(this.#shards.map(look))).flat());
    obstacles.push(...(await ttlObstacles(pair, options.ttlSeconds, split)));
    const written = await this.#writes.source.awaitIdle(obstacles.length > 0 ? 0 : this.#idleForMs);
    obstacles.push(...writeObstacles(written, 'a client still writes to the source'));
  }

  /** Takes the job from its runners, which stand by. Changes only what a run of the job would. */
  async catchUp(): Promise<void> {
    if (this.#isRepeat) return;
    const { retrier, reporter } = this.pair;
    await this.#claim.take();
    reporter.info('catching up');
    for (let round = 1; ; round++) {
      await settleAll(this.#shards.map((shard) => this.#run(shard)));
      const doubts = (await this.#promote(true)).jobs.flatMap((job) => job.doubts);
      const mayPass = doubts.length > 0 && doubts.every(({ kind }) => kind === 'ahead');
      if (!mayPass || round === MOST_CATCH_UPS) return void this.obstacles.push(...doubts);
      await pause(CATCH_UP_PAUSE_MS, retrier.signal);
    }
  }

  async checkAgain(): Promise<void> {
    if (this.#isRepeat) return;
    const record = (this.#reverseRecord = await this.#reverse.recordAtPresent(
      scopeRecordOf(this.options),
      this.#writes.source.beganAtNs,
    ));
    const [late, early] = await Promise.all([this.#writes.source.paths(), this.#writes.target.paths(this.#idleForMs)]);
    this.obstacles.push(...writeObstacles(late, 'a client wrote to the source during the cutover'));
    this.#earlyWrites = early;
    if (early.length === 0) return;
    const reason = `clients wrote to the new source before the cutover, as to ${early.join(', ')}`;
    this.pair.reporter.warn(`${reason}: the job in the other direction will begin by comparing the trees`);
    record.gaps.push({ reason, noticedAtNs: record.savedAtNs });
  }

  /** Comes before the promotion, because it is harmless without it. A failure between the two leaves the job running. */
  async prepareReverse(): Promise<void> {
    if (this.#reverseRecord) await this.#reverse.begin(this.#reverseRecord, this.#shards);
  }

  async finish(): Promise<void> {
    await this.#claim.stopRenewing();
    this.#promotion = await this.#promote(false);
    const missed = await this.#writes.source.paths(this.#repeatedAfterMs);
    this.obstacles.push(
      ...this.#promotion.jobs.flatMap(({ doubts }) => doubts),
      ...writeObstacles(missed, 'a client wrote to the source after the last check, and the target may lack that'),
      ...writeObstacles(
        this.#earlyWrites,
        'a client wrote to the target before the cutover, so it differs there from the source',
      ),
    );
  }

  /** Never rejects. Unless the target is promoted, the job's followers go on. */
  release(): Promise<void> {
    return this.#claim.withdraw();
  }

  /** The shards of the split that ran last. */
  async #findSplit(): Promise<Checkpoint[]> {
    const { storage, retrier } = this.pair;
    const families = await retrier.run('reading the checkpoint', () => Checkpoint.familiesIn(storage));
    const savedAtNs = (shards: readonly Checkpoint[]): bigint =>
      shards.map(({ record }) => record?.savedAtNs ?? 0n).reduce(later, 0n);
    const [latest] = families.sort((a, b) => compareNs(savedAtNs(b), savedAtNs(a)));
    if (latest && savedAtNs(latest) > 0n) return latest;
    const cause = await likeliestCause(this.options, this.context);
    throw new UsageError(`a cutover needs a job that has run, and the target has no checkpoint of this one: ${cause}`);
  }

  async #warn(): Promise<void> {
    const { source, reporter } = this.pair;
    if (!source.has('mutationStream'))
      reporter.warn('the source is too old to be written to: upgrade it before you run the job in the other direction');
    if (typeof this.options.conversion === 'object')
      reporter.warn(
        'with --sse the copies are converted, and the job in the other direction converts each original that it changes or compares. ' +
          "Give that job an --sse of its own, or give the old source's gateway the new keys",
      );
    const users = (this.#lackingUsers = await lackingS3Users(this.pair));
    if (users.length === 0) return;
    const more = users.length > NAMED_USERS ? ` and ${users.length - NAMED_USERS} more` : '';
    reporter.warn(
      `the target lacks S3 users of the source, or their keys, so these would be locked out: ${users.slice(0, NAMED_USERS).join(', ')}${more}. ` +
        'To copy them, run "weedsync sync" with /etc/iam as both paths',
    );
  }

  async #run(shard: Shard): Promise<void> {
    const toPresent = {
      follow: false,
      since: undefined,
      until: undefined,
      delayMs: undefined,
      maxDurationMs: undefined,
    };
    const own = { shard: shard.count > 1 ? shard : undefined, cutover: this.#claim.owner };
    await runSync({ ...this.options, ...toPresent, ...own }, this.#ownContext());
    this.context.stop.throwIfAborted();
  }

  async #promote(dryRun: boolean): Promise<PromoteResult> {
    const { target, retryForMs } = this.options;
    const result = await promote({ target, retryForMs, dryRun }, this.#ownContext(), (cluster) =>
      checkpointsBetween(servicesOn(cluster), rootsOf(this.options)),
    );
    const jobs = result.jobs.map((job) => ({ ...job, doubts: lastingDoubts(job.doubts) }));
    return { ...result, jobs, isExact: jobs.every(({ doubts }) => doubts.length === 0) };
  }

  /** Shards run side by side, and each run reads its own figures back. */
  #ownContext(): JobContext {
    return { ...this.context, progress: new Progress() };
  }
}
