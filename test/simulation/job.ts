import { shardOf } from '../../src/plan/scope.js';
import { formatAddress } from '../../src/seaweed/endpoint.js';
import { earlier } from '../../src/support/time.js';
import { Calm } from './failover/calm.js';
import type { History } from './history.js';
import type { ModelCluster } from './model/cluster.js';
import { Oracle } from './oracle.js';
import type { Plan } from './plan.js';
import type { StoredRecord } from './stored-record.js';

/** What a job has stored on the target, by shard, for every number of shards that it has had. */
interface Stored {
  readonly records: Map<string, StoredRecord>;
  readonly filersSeen: Set<string>;
}

/** One pair of paths, and the rig's knowledge of its checkpoints. */
export class Job {
  readonly oracle: Oracle;
  readonly calm = new Calm(this);
  /** Paths that a run with --prune has left on the checkpoint, for any later run to remove. */
  readonly leftByPrune = new Set<string>();
  shards: number;
  stored: Stored = { records: new Map(), filersSeen: new Set() };

  constructor(
    readonly plan: Plan,
    history: History,
    readonly source: ModelCluster,
    target: ModelCluster,
  ) {
    this.shards = plan.shards;
    this.oracle = new Oracle(this, history, target);
  }

  /** The last checkpoint of each present shard that has one. */
  get records(): StoredRecord[] {
    return Array.from({ length: this.shards }, (_, shard) => this.#recordAt(shard) ?? []).flat();
  }

  get hasEveryRecord(): boolean {
    return this.records.length === this.shards;
  }

  /** From when a run would replay the path's events, if it began now. It reads again from a filer's start that is new. */
  replaysFromNs(path: string): bigint | undefined {
    const record = this.#recordAt(shardOf(path, this.shards));
    return record && this.unseenStarts(record).reduce(earlier, record.resumeNs);
  }

  copyOfStored(): Stored {
    return { records: new Map(this.stored.records), filersSeen: new Set(this.stored.filersSeen) };
  }

  noteRecord(shard: number, record: StoredRecord): void {
    const key = this.#keyOf(shard);
    this.calm.noteRecord(shard, record, !this.stored.records.has(key));
    this.stored.records.set(key, record);
    for (const name of record.stores.flatMap(({ filers }) => filers)) this.stored.filersSeen.add(`${key} ${name}`);
  }

  /** A job cannot know of a store, or of a peer, whose filer has been down whenever it looked. */
  knowsEveryStore(shard = 0): boolean {
    const known = this.#recordAt(shard)?.stores.map(({ signature }) => signature);
    return this.source.filers.every(
      ({ store, up, address }) =>
        known?.includes(store.signature) &&
        (up || this.stored.filersSeen.has(`${this.#keyOf(shard)} ${formatAddress(address)}`)),
    );
  }

  /** Until a job has seen that a filer has started, it may not be reading that filer's events. */
  knowsEveryStart(record: StoredRecord): boolean {
    return this.unseenStarts(record).length === 0;
  }

  unseenStarts({ stores }: StoredRecord): bigint[] {
    return this.source.filers.flatMap(({ store, startedAtNs }) =>
      stores.some((known) => known.signature === store.signature && known.startedAtNs! >= startedAtNs)
        ? []
        : startedAtNs,
    );
  }

  #recordAt(shard: number): StoredRecord | undefined {
    return this.stored.records.get(this.#keyOf(shard));
  }

  #keyOf(shard: number): string {
    return `${shard}/${this.shards}`;
  }
}
