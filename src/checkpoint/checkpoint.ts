// Finds, reads and writes one job's record. Each method is one attempt.
import type { Shard } from '../plan/scope.js';
import { JobBusyError, UsageError } from '../support/errors.js';
import { areNested } from '../support/paths.js';
import { settleAll } from '../support/waiting.js';
import { enterJob, type ListedJob, listJobs } from './job-list.js';
import type { JournalRecord } from './journal/journal-record.js';
import type { Keeping } from './keeping.js';
import { Keys, mendedKeyOf, WHOLE_JOB } from './keys.js';
import {
  type CheckpointRecord,
  decodeValue,
  encodeValue,
  isIntact,
  lastRunNsOf,
  type MissedDeletesRecord,
  type ScopeRecord,
  versionOf,
} from './record.js';
import type { Services, Storage } from './storage.js';

/** Of the copies of a value, the one with the highest sequence counts. */
interface StoredValue {
  readonly sequence?: number;
  readonly isDamaged?: boolean;
}

/** What is saved beside a record. A release that does not know one of these drops it. */
export interface Companions {
  readonly keeping?: Keeping | undefined;
  readonly journal?: JournalRecord | undefined;
  /** Set with no record: the job is not expected to run again. It stays listed, because a restore must know of it. */
  readonly isRetired?: boolean | undefined;
}

/** A record, a pointer to one, or neither after a reset. */
interface Slot extends StoredValue, Companions {
  readonly writer?: string;
  readonly record?: CheckpointRecord;
  readonly see?: string;
  /** Of the record that a reset removed. */
  readonly lastRunNs?: bigint;
}

interface Family extends StoredValue {
  readonly counts: readonly number[];
}

interface SourceStores extends StoredValue {
  readonly signatures: readonly number[];
  /** One of them first appeared while an earlier one was away, so it may have taken its place. */
  readonly isReplaced?: boolean;
}

/** What a `repair` has covered. */
export interface Mended extends StoredValue {
  readonly upToNs: bigint;
  readonly scope: ScopeRecord;
  /** What it found and kept. */
  readonly missedDeletes?: MissedDeletesRecord;
  /** When it began, if it has left no copy with a TTL that its original lacks. */
  readonly lastingAtNs?: bigint;
}

export class Checkpoint {
  /** The source stores whose copies the target may hold. Known after the first save. */
  sourceStores: Omit<SourceStores, 'sequence'> = { signatures: [] };
  /** When the record was last read, by `performance.now()`. */
  readAt = -Infinity;
  #slot: Slot | undefined;
  /** Of the latest record that is known to have been stored. */
  #storedSequence: number | undefined;
  #sequence = 0;
  /** The keys that this process has made point to the record. */
  #announced = '';

  private constructor(
    private readonly storage: Storage,
    readonly shard: Shard,
    /** Also the name of the job's lease. */
    public key: string,
    private readonly listed?: ListedJob,
  ) {}

  static async find(storage: Storage, shard = WHOLE_JOB): Promise<Checkpoint> {
    const checkpoint = new Checkpoint(storage, shard, '');
    const keys = storage.keys.ofJob(shard);
    const [slots, runners] = await Promise.all([
      Promise.all(keys.map((key) => checkpoint.#get<Slot>(key))),
      checkpoint.#runnersAt(keys.length > 1 ? keys : []),
    ]);
    // A runner that could not reach every source store may have begun at another key than the first.
    const index = Math.max(0, (runners.some(Boolean) ? runners : slots).findIndex(Boolean));
    checkpoint.key = slots[index]?.see ?? (keys[index] as string);
    checkpoint.#adopt(slots[index]?.see ? await checkpoint.#get<Slot>(checkpoint.key) : slots[index]);
    return checkpoint;
  }

  /** Like `families`, but it reads no record that is not needed. */
  static familiesIn(storage: Storage): Promise<Checkpoint[][]> {
    return new Checkpoint(storage, WHOLE_JOB, '').families();
  }

  /** These three need no source. What they give can be read and overwritten, but not saved. */
  static async listedIn(services: Services, isWanted: (job: ListedJob) => boolean): Promise<Checkpoint[]> {
    const jobs = (await listJobs(services)).filter(isWanted);
    const checkpoints = await Promise.all(jobs.map((job) => Checkpoint.ofListed(services, job)));
    return checkpoints.filter((checkpoint) => !checkpoint.#slot?.see);
  }

  static async ofListed(services: Services, job: ListedJob): Promise<Checkpoint> {
    const keys = new Keys({ root: job.sourceRoot, endpoint: { filers: [], path: '/' }, stores: [] }, job.targetRoot);
    const checkpoint = new Checkpoint({ ...services, keys }, job.shard, job.key, job);
    checkpoint.#adopt(await checkpoint.#get<Slot>(job.key));
    return checkpoint;
  }

  static async atAddress(storage: Storage, shard: Shard): Promise<Checkpoint | undefined> {
    const checkpoint = new Checkpoint(storage, shard, '');
    checkpoint.key = (await checkpoint.#get<Slot>(storage.keys.ofAddress(shard)))?.see ?? '';
    if (checkpoint.key === '') return undefined;
    checkpoint.#adopt(await checkpoint.#get<Slot>(checkpoint.key));
    return checkpoint;
  }

  get listing(): ListedJob {
    return this.listed ?? { key: this.key, ...this.storage.keys.names, shard: this.shard };
  }

  /** As last read. Unset unless the latest run had --backup-dir. */
  get keeping(): Keeping | undefined {
    return this.#slot?.keeping;
  }

  /** As last read. Unset unless the latest run was a one-way run of a release that keeps a journal. */
  get journal(): JournalRecord | undefined {
    return this.#slot?.journal;
  }

  get lastRunNs(): bigint {
    const { record, lastRunNs = 0n } = this.#slot ?? {};
    return record && isIntact(record) ? lastRunNsOf(record) : lastRunNs;
  }

  /** As last read. */
  get record(): CheckpointRecord | undefined {
    const { record, isDamaged } = this.#slot ?? {};
    if (!isDamaged && (!record || isIntact(record))) return record;
    throw new UsageError(
      "this job's checkpoint is damaged: run `weedsync checkpoint reset`, and the next run compares the trees",
    );
  }

  /** Like `record`, but undefined for a damaged one. */
  get intactRecord(): CheckpointRecord | undefined {
    const record = this.#slot?.record;
    return record && isIntact(record) ? record : undefined;
  }

  get isRetired(): boolean {
    return this.#slot?.isRetired === true;
  }

  /** True if the job has neither run nor been reset. */
  get isUnused(): boolean {
    return this.#slot === undefined;
  }

  get exists(): boolean {
    return this.#slot?.record !== undefined || this.#slot?.isDamaged === true;
  }

  /** Whether the key of another source store has a record of this job. */
  async liesElsewhere(): Promise<boolean> {
    const others = this.storage.keys.ofJob(this.shard).filter((key) => key !== this.key);
    return (await Promise.all(others.map((key) => this.#get<Slot>(key)))).some((slot) => slot?.record);
  }

  async reload(): Promise<void> {
    const slot = await this.#get<Slot>(this.key);
    if (slot?.see !== undefined && slot.see !== this.#slot?.see)
      throw new JobBusyError('another process has begun this job meanwhile');
    this.#adopt(slot);
  }

  /** How the stored record compares with the last one that this process read or saved. */
  async standing(): Promise<'current' | 'older' | 'gone'> {
    const known = this.#storedSequence;
    if (known === undefined) return 'current';
    const { record, sequence = 0 } = (await this.#get<Slot>(this.key)) ?? {};
    if (record && sequence >= known) return 'current';
    // The pointers and the list of jobs have gone back with it.
    [this.#announced, this.sourceStores] = ['', { signatures: [] }];
    if (record) return 'older';
    this.#storedSequence = undefined;
    return 'gone';
  }

  async lastWriter(): Promise<string | undefined> {
    return (await this.#get<Slot>(this.key))?.writer;
  }

  /** Like `save`, for a job that has run: it leaves the pointers and lists alone, so it needs no source. */
  async overwrite(record: CheckpointRecord | undefined, writer: string, companions: Companions): Promise<void> {
    const sequence = ++this.#sequence;
    const slot = { sequence, writer, record, ...companions, lastRunNs: record ? undefined : this.lastRunNs };
    await this.#put<Slot>(this.key, slot, versionOf(record));
    this.#storedSequence = sequence;
  }

  /**
   * With no record, this resets the job. `onStored` may be called before the end, once the tree may be written to.
   * After a JobBusyError the record is stored.
   */
  async save(
    record: CheckpointRecord | undefined,
    writer: string,
    companions: Companions,
    onStored?: () => void,
  ): Promise<void> {
    const write = (): Promise<void> => this.overwrite(record, writer, companions);
    const { keys } = this.storage;
    const others = keys.ofJob(this.shard).filter((key) => key !== this.key);
    const pointers = [...others, keys.ofAddress(this.shard)];
    const hasNewStore = keys.signatures().some((signature) => !this.sourceStores.signatures.includes(signature));
    if (!hasNewStore && pointers.join() === this.#announced) return write();

    const listing = listJobs(this.storage);
    const [sourceStores, pointed, counts, jobs] = await Promise.all([
      hasNewStore ? this.#joinedSourceStores(listing) : undefined,
      Promise.all(pointers.map((key) => this.#get<Slot>(key))),
      this.#shardCounts(),
      listing,
    ]);
    const steps = [async () => sourceStores?.store(), write, () => this.#announce(pointers, counts)];
    // The record, and the pointers to an earlier one, may be all that names a former store until that list is saved.
    const replacesAny = sourceStores?.hasFormer || pointed.some((pointer) => pointer && pointer.see !== this.key);
    if (replacesAny) for (const step of steps) await step();
    else await settleAll(steps.map((step) => step()));
    // After the pointers, so that a process that takes such a lease later finds one when it reloads.
    const rival = (await this.#runnersAt(others)).find(Boolean);
    if (rival !== undefined) throw new JobBusyError(`another process runs this job: ${rival}`);
    // A restore must know of every job that has written where old versions are kept.
    if (!companions.keeping && !jobs.some((job) => this.#sharesTargetWith(job))) onStored?.();
    await enterJob(this.storage, this.listing, writer, jobs);
    this.#announced = pointers.join();
  }

  /** The record of a source that had this address before, with another identity. */
  async predecessor(): Promise<CheckpointRecord | undefined> {
    const key = (await this.#get<Slot>(this.storage.keys.ofAddress(this.shard)))?.see;
    const record = key === undefined ? undefined : (await this.#get<Slot>(key))?.record;
    return record && isIntact(record) ? record : undefined;
  }

  /** Every way in which the job has been split, each as all its shards. With `except`, all but that number of shards. */
  async families(except?: number): Promise<Checkpoint[][]> {
    const find = (count: number): Promise<Checkpoint>[] =>
      Array.from({ length: count }, (_, index) => Checkpoint.find(this.storage, { index, count }));
    return Promise.all(
      (await this.#shardCounts()).flatMap((count) => (count === except ? [] : Promise.all(find(count)))),
    );
  }

  async mended(): Promise<Mended | undefined> {
    const { upToNs, scope, missedDeletes, lastingAtNs } = (await this.#get<Mended>(mendedKeyOf(this.key))) ?? {};
    return upToNs !== undefined && scope ? { upToNs, scope, missedDeletes, lastingAtNs } : undefined;
  }

  noteMended(mended: Mended): Promise<void> {
    return this.#put(mendedKeyOf(this.key), { ...mended, sequence: this.#sequence }, versionOf(mended));
  }

  /** For when a comparison has found no copy that the source lacks. */
  async keepSourceStores(signatures: readonly number[], isReplaced?: boolean): Promise<void> {
    const sourceStores = { sequence: ++this.#sequence, signatures, isReplaced };
    await this.#put<SourceStores>(this.storage.keys.ofSourceStores(this.shard), sourceStores);
    this.sourceStores = sourceStores;
  }

  runner(): Promise<string | undefined> {
    return this.storage.locks.lockOwner(this.key);
  }

  async #get<T extends StoredValue>(key: string): Promise<Partial<T> | undefined> {
    const copies = await this.storage.values.get(key);
    const values = copies.map((bytes) => (decodeValue(bytes) ?? { isDamaged: true }) as Partial<T>);
    return values.sort((a, b) => (b.sequence ?? 0) - (a.sequence ?? 0))[0];
  }

  #put<T extends StoredValue>(key: string, value: T, version?: number): Promise<void> {
    return this.storage.values.put(key, encodeValue(value, version));
  }

  #adopt(slot: Slot | undefined): void {
    this.#slot = slot;
    this.readAt = performance.now();
    this.#storedSequence = slot?.record && (slot.sequence ?? 0);
    this.#sequence = Math.max(this.#sequence, slot?.sequence ?? 0);
  }

  #runnersAt(keys: readonly string[]): Promise<(string | undefined)[]> {
    return Promise.all(keys.map((key) => this.storage.locks.lockOwner(key)));
  }

  async #shardCounts(): Promise<number[]> {
    const families = await Promise.all(this.storage.keys.ofShardCounts().map((key) => this.#get<Family>(key)));
    return [...new Set(families.flatMap((family) => family?.counts ?? []))];
  }

  #sharesTargetWith({ key, targetRoot }: ListedJob): boolean {
    const own = this.listing.targetRoot;
    return key !== this.key && areNested(own, targetRoot);
  }

  async #announce(pointers: readonly string[], knownCounts: readonly number[]): Promise<void> {
    const counts = [...new Set([...knownCounts, this.shard.count])];
    await settleAll([
      ...pointers.map((key) => this.#put<Slot>(key, { sequence: this.#sequence, see: this.key })),
      ...this.storage.keys.ofShardCounts().map((key) => this.#put<Family>(key, { sequence: counts.length, counts })),
    ]);
  }

  #sourceStoresOfOtherSplits(jobs: readonly ListedJob[]): Promise<(Partial<SourceStores> | undefined)[]> {
    const own = this.listing;
    const isOtherSplit = ({ sourceRoot, targetRoot, shard }: ListedJob): boolean =>
      sourceRoot === own.sourceRoot && targetRoot === own.targetRoot && shard.count !== this.shard.count;
    return Promise.all(
      jobs.filter(isOtherSplit).map(({ shard }) => this.#get<SourceStores>(this.storage.keys.ofSourceStores(shard))),
    );
  }

  /** Reads the list of source stores, and adds the present ones. */
  async #joinedSourceStores(
    listing: Promise<ListedJob[]>,
  ): Promise<{ readonly hasFormer: boolean; store(): Promise<void> }> {
    const { keys } = this.storage;
    const own = this.#slot?.record;
    const [stored, record] = await Promise.all([
      this.#get<SourceStores>(keys.ofSourceStores(this.shard)),
      own ?? this.predecessor(),
    ]);
    // A shard has no list yet if an older release ran it, or if the job was split in another way until now.
    const others = stored ? [] : await this.#sourceStoresOfOtherSplits(await listing);
    const known = [
      ...(record?.stores ?? []).map(({ signature }) => signature),
      ...others.flatMap((each) => each?.signatures ?? []),
    ];
    const earlier = stored?.signatures ?? [...new Set(known)];
    const signatures = [...new Set([...earlier, ...keys.signatures()])];
    this.#sequence = Math.max(this.#sequence, stored?.sequence ?? 0);
    const hasFormer = earlier.some((each) => !keys.signatures().includes(each));
    const isReplaced =
      [stored, ...others].some((each) => each?.isReplaced) || (hasFormer && signatures.length > earlier.length);
    const store = async (): Promise<void> => {
      if (signatures.length === stored?.signatures?.length) this.sourceStores = { ...stored, signatures };
      else await this.keepSourceStores(signatures, isReplaced);
    };
    return { hasFormer, store };
  }
}
