// The job that copies the other way after a cutover. Its checkpoints are on the old source.
import { Checkpoint } from '../../../checkpoint/checkpoint.js';
import { type JobRoots, readFence } from '../../../checkpoint/fence.js';
import { newRecord, storeRecordOf } from '../../../checkpoint/gaps.js';
import { IN_ORDER } from '../../../checkpoint/journal/journal-record.js';
import { type CheckpointRecord, noteBucketsFolder, positionOf, type ScopeRecord } from '../../../checkpoint/record.js';
import { type Storage, storageOfJob } from '../../../checkpoint/storage.js';
import type { Shard } from '../../../plan/scope.js';
import { settleAll } from '../../../support/waiting.js';
import { leaseOn, type Pair } from '../../pair.js';
import { checkpointsBetween, retire } from '../../recovery/former-jobs.js';
import { lift } from '../../recovery/reset.js';

export class ReverseJob {
  readonly #access: Pick<Pair, 'retrier' | 'reporter' | 'progress'> & { readonly storage: Storage };
  readonly #roots: JobRoots;

  constructor(private readonly pair: Pair) {
    const { source, target, retrier, reporter, progress } = pair;
    this.#access = { storage: storageOfJob(target, source), retrier, reporter, progress };
    this.#roots = { sourceRoot: target.root, targetRoot: source.root };
  }

  /** `cutOverAtNs` is set if a cutover gave it its position, and it may run. It is by the old source's clock. */
  read(): Promise<{ cutOverAtNs: bigint | undefined; runner: string | undefined }> {
    const { storage, retrier } = this.#access;
    return retrier.run('looking for a job in the other direction', async () => {
      const [families, fence] = await Promise.all([Checkpoint.familiesIn(storage), readFence(storage, this.#roots)]);
      const shards = families.flat();
      const runners = await Promise.all(shards.map((shard) => shard.runner()));
      const record = shards.find(({ intactRecord }) => intactRecord?.isFromCutover)?.intactRecord;
      const cutOverAtNs =
        record && fence.state !== 'promoted' ? (record.equalAtNs ?? this.pair.clock.nowNs) : undefined;
      return { cutOverAtNs, runner: runners.find(Boolean) };
    });
  }

  /**
   * Its first record, at this moment. Call it after the catch-up's last write: a filer logs what it does on that write's
   * behalf, such as making a parent, without the signature that marks an echo.
   */
  async recordAtPresent(scope: ScopeRecord, equalAtNs: bigint): Promise<CheckpointRecord> {
    const { target, retrier } = this.pair;
    const stores = await retrier.run("reading the target's clock", async () => {
      await target.rediscover();
      return Promise.all(
        target.stores.map(async (store) => storeRecordOf(store, await target.ask((filer) => filer.nowNs(), store))),
      );
    });
    const nowNs = positionOf(stores);
    const record = {
      ...newRecord(target, scope, nowNs, nowNs),
      stores,
      firstCopyDone: true,
      equalAtNs,
      isFromCutover: true,
    };
    noteBucketsFolder(record, target.configuration.dirBuckets);
    return record;
  }

  /** Replaces all that the old source has stored of this job, and lifts its promotion. */
  async begin(record: CheckpointRecord, shards: readonly Shard[]): Promise<void> {
    const access = this.#access;
    const { storage, retrier } = access;
    const [own, listed] = await retrier.run('reading the checkpoints', () =>
      Promise.all([
        Promise.all(shards.map((shard) => Checkpoint.find(storage, shard))),
        checkpointsBetween(storage, this.#roots),
      ]),
    );
    await retire(
      access,
      listed.filter((job) => own.every(({ key }) => key !== job.key)),
    );
    await settleAll(own.map((checkpoint) => this.#save(checkpoint, record)));
    await lift(access, this.#roots);
  }

  async #save(checkpoint: Checkpoint, record: CheckpointRecord): Promise<void> {
    const lease = leaseOn(this.#access, checkpoint);
    try {
      await lease.acquire(false);
      await this.pair.retrier.run('saving the checkpoint', async () => {
        await checkpoint.reload();
        // With no `keeping`, because nothing kept what this side's own clients have replaced.
        await checkpoint.save(record, lease.owner, { journal: IN_ORDER });
        // The trees are equal, so the guard on --prune need no longer know of a source store that was replaced.
        await checkpoint.keepSourceStores(this.pair.target.signatures);
      });
    } finally {
      await lease.release();
    }
  }
}
