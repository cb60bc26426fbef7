// Holds a copy to what `promote` says of it: each lane is as the source had it at the lane's moment.
import type { PromotedJob, PromoteResult } from '../../../src/jobs/failover/promote.js';
import { formatAddress } from '../../../src/seaweed/endpoint.js';
import { isWithin, relativeTo, resolveUnder } from '../../../src/support/paths.js';
import { earlier, msToNs } from '../../../src/support/time.js';
import type { Job } from '../job.js';
import { shardOf } from '../../../src/plan/scope.js';
import type { ModelCluster } from '../model/cluster.js';
import type { ModelFiler } from '../model/filer.js';
import { bucketOf, BUCKETS } from '../model/mutations.js';
import { isExpired } from '../model/store.js';
import type { Moment } from '../history.js';
import { type Picture, pictureOf } from '../picture.js';
import { Scope } from '../scope.js';
import type { StoredRecord } from '../stored-record.js';
import { ensure } from '../violation.js';

const TREE = '/';
/** These name a path, and leave the claim standing for all others. */
const OF_ONE_PATH = ['unresolved', 'missed delete'];
/** These leave each shard's own claim standing. */
const OF_THE_SPLIT = ['shards apart', 'missing shard'];

export class PastState {
  readonly #picture: Picture;
  readonly #scope: Scope;
  readonly #shards: PromotedJob[];
  /** One for each of those. */
  readonly #records: (StoredRecord | undefined)[];
  /** The paths that are named, and the old names that are kept for them. */
  readonly #named: string[];
  readonly #waitingFolders: string[];

  /** `records` are those that `promote` has left, by their keys. */
  constructor(
    private readonly job: Job,
    target: ModelCluster,
    result: PromoteResult,
    records: Map<string, StoredRecord>,
  ) {
    const { targetRoot } = job.plan;
    this.#picture = pictureOf(target.filers[0], targetRoot);
    this.#scope = new Scope(job.plan);
    this.#shards = result.jobs.filter(({ isSuperseded }) => !isSuperseded);
    this.#records = this.#shards.map(({ key }) => records.get(key));
    const own = this.#records.flatMap((record) => record ?? []);
    const named = this.#shards.flatMap(({ doubts }) => doubts).filter(({ kind }) => OF_ONE_PATH.includes(kind));
    const oldNames = own.flatMap(({ unresolved }) => unresolved).flatMap(({ oldNames = [] }) => oldNames);
    this.#named = [...named.map(({ path }) => relativeTo(targetRoot, path)), ...oldNames.map(({ path }) => path)];
    this.#waitingFolders = own.flatMap(({ leftovers }) => leftovers);
  }

  /** `stored` are the records from before `promote`. */
  check(who: string, stored: Map<string, StoredRecord>): void {
    const shards = this.#shards;
    ensure(shards.length > 0, `${who} takes every record for superseded`);
    for (const each of shards) {
      const { key, shard, momentNs, lanes, doubts } = each;
      ensure(momentNs !== undefined || doubts.length > 0, `${who} has neither a moment nor a doubt`);
      if (momentNs === undefined) continue;
      const positionNs = stored.get(key)!.shortfall.positionNs!;
      for (const ns of new Set([momentNs, ...lanes.map((lane) => lane.momentNs)])) {
        ensure(ns >= positionNs, `${who} gives the moment ${ns}, before the position ${positionNs}`);
        const isClaimed = (path: string) =>
          shardOf(path, shard.count) === shard.index &&
          momentOf(each, this.#laneOf(path)) === ns &&
          !this.#isDoubted(path, each, OF_THE_SPLIT);
        this.#compare(who, ns, isClaimed);
      }
    }
    // The tree is one lane, however many shards write it.
    if (shards.length === 1 || this.job.plan.sourceRoot === BUCKETS) return;
    if (shards.some(({ momentNs }) => momentNs === undefined)) return;
    const isClaimed = (path: string) =>
      this.#laneOf(path) === TREE && !shards.some((each) => this.#isDoubted(path, each));
    this.#compare(`${who}, of all shards,`, shards.map((each) => momentOf(each, TREE)).reduce(earlier), isClaimed);
  }

  #compare(who: string, ns: bigint, isClaimed: (path: string) => boolean): void {
    const difference = this.#differenceAt(ns, isClaimed);
    const isState = !difference || this.#momentsJustBefore(ns).some((each) => !this.#differenceAt(each, isClaimed));
    ensure(isState, `${who} shows no state of the source: ${difference}`);
  }

  #differenceAt(ns: bigint, isClaimed: (path: string) => boolean): string | undefined {
    const moment = this.job.oracle.history.exactlyAt(ns);
    for (const path of new Set([...moment.picture.keys(), ...this.#picture.keys()])) {
      const [wanted, actual] = [moment.picture.get(path), this.#picture.get(path)];
      if (wanted?.text === actual?.text || !isClaimed(path)) continue;
      if (this.#mayBeUnread(path, ns) || this.#isExcused(path, moment)) continue;
      return `${path} differs at ${ns}\n  source: ${wanted?.text ?? 'absent'}\n  target: ${actual?.text ?? 'absent'}`;
    }
    return undefined;
  }

  /** A peer's events reach an aggregated stream late, so the position can be a little ahead of them. */
  #momentsJustBefore(ns: bigint): bigint[] {
    const { events, layout } = this.job.source;
    const fromNs = ns - msToNs(layout.replayLagMs ?? 0);
    return this.#hasPeers ? events.flatMap(({ tsNs }) => (tsNs >= fromNs && tsNs <= ns ? tsNs - 1n : [])) : [];
  }

  get #hasPeers(): boolean {
    return this.job.source.filers.length > 1;
  }

  #isExcused(path: string, { picture: source, untold }: Moment): boolean {
    const { oracle, plan } = this.job;
    const [wanted, actual] = [source.get(path), this.#picture.get(path)];
    if (oracle.strangers.has(path) || untold.has(path)) return true;
    if (!this.#scope.takes(path)) return !actual || (actual.isDirectory && this.#scope.mayLeadThrough(path));
    if (this.#named.some((name) => isWithin(path, name))) return true;
    if (!actual) return isExpired(wanted!.entry, plan.target.clockOffsetMs);
    if (wanted?.isDirectory) return oracle.keepsBucketSettings(path, wanted, actual);
    // A folder stays while it holds something, which is judged by itself.
    const staying = [...this.#named, ...(wanted ? [] : [...this.#waitingFolders, ...oracle.strangers.keys()])];
    return actual.isDirectory && staying.some((other) => isWithin(other, path) && this.#picture.has(other));
  }

  /**
   * Among several filers, one may have started and taken writes before the job has looked again. One with a store of its
   * own may also have been down whenever the job looked, however late its last start was.
   */
  #mayBeUnread(path: string, ns: bigint): boolean {
    const { job } = this;
    if (!this.#hasPeers) return false;
    const record = this.#records[this.#shards.findIndex(({ shard }) => shardOf(path, shard.count) === shard.index)];
    if (!record) return false;
    const named = record.stores.flatMap(({ filers }) => filers);
    const isUnknown = ({ address }: ModelFiler) => !named.includes(formatAddress(address));
    if (!job.plan.source.sharedStore && job.source.filers.some(isUnknown)) return true;
    return job.unseenStarts(record).some((startNs) => startNs <= ns);
  }

  #isDoubted(path: string, { doubts }: PromotedJob, ignored: string[] = []): boolean {
    const absolute = resolveUnder(this.job.plan.targetRoot, path);
    return doubts.some(
      (doubt) => !OF_ONE_PATH.includes(doubt.kind) && !ignored.includes(doubt.kind) && isWithin(absolute, doubt.path),
    );
  }

  #laneOf(path: string): string {
    const { sourceRoot } = this.job.plan;
    const bucket = bucketOf(resolveUnder(sourceRoot, path));
    return bucket && isWithin(BUCKETS, sourceRoot) ? relativeTo(sourceRoot, `${BUCKETS}/${bucket}`) : TREE;
  }
}

function momentOf({ lanes, momentNs }: PromotedJob, lane: string): bigint {
  return lanes.find((each) => each.lane === lane)?.momentNs ?? momentNs!;
}
