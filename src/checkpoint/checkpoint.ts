// Finds, reads and writes one job's record. Each method is one attempt.
import { UsageError } from '../errors.js';
import type { Shard } from '../job/options.js';
import type { Pair } from '../job/pair.js';
import { Keys, mendedKeyOf, WHOLE_JOB } from './keys.js';
import { type CheckpointRecord, isWhole, type ScopeRecord } from './record.js';
import { Shelf, type Shelved } from './shelf.js';

/** A record, a pointer to one, or neither after a reset. */
interface Slot extends Shelved {
  readonly writer?: string;
  readonly record?: CheckpointRecord;
  readonly see?: string;
}

interface Family extends Shelved {
  readonly counts: readonly number[];
}

/** What a `repair` has covered. */
export interface Mended extends Shelved {
  readonly upToNs: bigint;
  readonly scope: ScopeRecord;
}

/** `Checkpoint.find`, with retries. */
export function findCheckpoint(pair: Pair, shard: Shard | undefined): Promise<Checkpoint> {
  return pair.retrier.run('reading the checkpoint', () => Checkpoint.find(pair, shard));
}

export class Checkpoint {
  readonly #shelf: Shelf;
  readonly #keys: Keys;
  #slot: Slot | undefined;
  #sequence = 0;
  /** The keys that this process has made point to the record. */
  #announced = '';

  private constructor(
    private readonly pair: Pair,
    readonly shard: Shard,
    /** Also the name of the job's lease. */
    public key: string,
  ) {
    this.#shelf = new Shelf(pair.target);
    this.#keys = new Keys(pair.source, pair.target.root);
  }

  static async find(pair: Pair, shard = WHOLE_JOB): Promise<Checkpoint> {
    const checkpoint = new Checkpoint(pair, shard, '');
    const keys = checkpoint.#keys.ofJob(shard);
    const slots = await Promise.all(keys.map((key) => checkpoint.#shelf.get<Slot>(key)));
    const index = Math.max(0, slots.findIndex(Boolean));
    checkpoint.key = slots[index]?.see ?? (keys[index] as string);
    if (slots[index]?.see) await checkpoint.reload();
    else checkpoint.#hold(slots[index]);
    return checkpoint;
  }

  /** As last read. */
  get record(): CheckpointRecord | undefined {
    const { record, isDamaged } = this.#slot ?? {};
    if (!isDamaged && (!record || isWhole(record))) return record;
    throw new UsageError(
      "this job's checkpoint is damaged: run `weedsync checkpoint reset`, and the next run compares the trees",
    );
  }

  /** True if the job has neither run nor been reset. */
  get isUnused(): boolean {
    return this.#slot === undefined;
  }

  get exists(): boolean {
    return this.#slot?.record !== undefined || this.#slot?.isDamaged === true;
  }

  async reload(): Promise<void> {
    this.#hold(await this.#shelf.get<Slot>(this.key));
  }

  async lastWriter(): Promise<string | undefined> {
    return (await this.#shelf.get<Slot>(this.key))?.writer;
  }

  /** With no record, this resets the job. */
  async save(record: CheckpointRecord | undefined, writer: string): Promise<void> {
    await this.#shelf.put<Slot>(this.key, { sequence: ++this.#sequence, writer, record });
    await this.#announce();
  }

  /** The record of a source that had this address before, with another identity. */
  async predecessor(): Promise<CheckpointRecord | undefined> {
    const key = (await this.#shelf.get<Slot>(this.#keys.ofAddress(this.shard)))?.see;
    const record = key === undefined ? undefined : (await this.#shelf.get<Slot>(key))?.record;
    return record && isWhole(record) ? record : undefined;
  }

  /** Every way in which the job has been split, each as all its shards. */
  async families(): Promise<Checkpoint[][]> {
    const find = (count: number): Promise<Checkpoint>[] =>
      Array.from({ length: count }, (_, index) => Checkpoint.find(this.pair, { index, count }));
    return Promise.all((await this.#shardCounts()).map((count) => Promise.all(find(count))));
  }

  async mended(): Promise<Mended | undefined> {
    const { upToNs, scope } = (await this.#shelf.get<Mended>(mendedKeyOf(this.key))) ?? {};
    return upToNs !== undefined && scope ? { upToNs, scope } : undefined;
  }

  noteMended(mended: Mended): Promise<void> {
    return this.#shelf.put(mendedKeyOf(this.key), { ...mended, sequence: this.#sequence });
  }

  runner(): Promise<string | undefined> {
    return this.pair.target.ask((filer) => filer.lockOwner(this.key));
  }

  #hold(slot: Slot | undefined): void {
    this.#slot = slot;
    this.#sequence = Math.max(this.#sequence, slot?.sequence ?? 0);
  }

  async #shardCounts(): Promise<number[]> {
    const families = await Promise.all(this.#keys.ofFamily().map((key) => this.#shelf.get<Family>(key)));
    return [...new Set(families.flatMap((family) => family?.counts ?? []))];
  }

  async #announce(): Promise<void> {
    const pointers = [...this.#keys.ofJob(this.shard), this.#keys.ofAddress(this.shard)].filter(
      (key) => key !== this.key,
    );
    if (pointers.join() === this.#announced) return;
    const pointing = pointers.map((key) => this.#shelf.put<Slot>(key, { sequence: this.#sequence, see: this.key }));
    await Promise.all([...pointing, this.#joinFamily()]);
    this.#announced = pointers.join();
  }

  async #joinFamily(): Promise<void> {
    const counts = [...new Set([...(await this.#shardCounts()), this.shard.count])];
    await Promise.all(
      this.#keys.ofFamily().map((key) => this.#shelf.put<Family>(key, { sequence: counts.length, counts })),
    );
  }
}
