import { GetFilerConfigurationResponse, type LockRequest, LockResponse } from '../../../src/seaweed/generated/filer.js';
import { Condition } from '../../../src/support/waiting.js';
import { ModelFiler } from './filer.js';
import type { LoggedEvent } from './log-files.js';
import { BUCKETS } from './mutations.js';
import { Store } from './store.js';
import { Volumes } from './volumes.js';

export interface Layout {
  readonly filers?: number;
  readonly sharedStore?: boolean;
  readonly replicas?: number;
  /** How long a filer's events take to reach its peers. */
  readonly replayLagMs?: number;
  readonly clockOffsetMs?: number;
  readonly listsBackwards?: boolean;
  /** A bucket's deletion logs no children, and needs no `is_recursive`. */
  readonly dropsBucketsWhole?: boolean;
  /** A real filer folds 10,000 chunks into a manifest. */
  readonly manifestBatch?: number;
  readonly recordsPerLogChunk?: number;
  readonly gzipsLog?: boolean;
}

/** A SeaweedFS cluster in memory. `contract.test.ts` holds it to the real one. */
export class ModelCluster {
  readonly filers: ModelFiler[] = [];
  readonly volumes: Volumes;
  readonly leases = new Map<string, { owner: string; token: string; expiresAt: number }>();
  /** Every event of every filer, also those that the log has lost. */
  readonly events: LoggedEvent[] = [];
  /** What each log file holds, which spares the model a decoder of its own. */
  readonly flushedEvents = new Map<string, LoggedEvent[]>();
  /** Rings for each event and each crash. */
  readonly changed = new Condition();
  /** Called as a subscription with no bound arrives, before a filer takes it. */
  onFollower: () => void = () => {};
  /** Called when an aggregated stream passes over the events of a file that has lost a chunk. */
  onSkipped: (events: LoggedEvent[]) => void = () => {};
  #lastNs = 0n;

  constructor(
    readonly name: string,
    readonly layout: Layout = {},
  ) {
    const identity = Buffer.from(name.padEnd(4)).readInt32BE();
    const servers = Array.from({ length: layout.replicas ?? 1 }, (_, index) => `${name}-volume${index}.test:8080`);
    this.volumes = new Volumes(servers, identity);
    for (let index = 0; index < (layout.filers ?? 1); index++) {
      const shared = layout.sharedStore ? this.filers[0]?.store : undefined;
      const store =
        shared ??
        new Store(index % 2 ? -identity - index : identity + index, layout.listsBackwards, layout.clockOffsetMs);
      this.filers.push(new ModelFiler(this, `${name}-filer${index}.test:8888`, store));
    }
  }

  get running(): ModelFiler[] {
    return this.filers.filter((filer) => filer.up);
  }

  /** Never the same twice. */
  nowNs(): bigint {
    const clockNs = BigInt(Date.now() + (this.layout.clockOffsetMs ?? 0)) * 1_000_000n;
    return (this.#lastNs = clockNs > this.#lastNs ? clockNs : this.#lastNs + 1n);
  }

  configurationOf({ store }: ModelFiler): GetFilerConfigurationResponse {
    return GetFilerConfigurationResponse.create({
      masters: [`${this.name}-master.test:9333`],
      dirBuckets: BUCKETS,
      signature: store.signature,
      version: '30GB 4.48',
      majorVersion: 4,
      minorVersion: 48,
    });
  }

  leaseOn(name: string) {
    const lease = this.leases.get(name);
    return lease && lease.expiresAt >= Date.now() ? lease : undefined;
  }

  /** Each renewal gives a new token, so one whose answer is lost leaves its holder locked out. */
  lock({ name, owner, renewToken, secondsToLock }: LockRequest): LockResponse {
    const held = this.leaseOn(name);
    const lockOwner = held?.owner ?? '';
    if (renewToken !== (held?.token ?? '')) {
      const stale = held ? 'lock: token mismatch' : 'lock: non-empty token on a new lock';
      return LockResponse.create({ lockOwner, error: renewToken ? stale : `lock already owned by ${lockOwner}` });
    }
    const token = `token-${this.nowNs()}`;
    this.leases.set(name, { owner, token, expiresAt: Date.now() + secondsToLock * 1000 });
    return LockResponse.create({ lockOwner, renewToken: token });
  }
}
