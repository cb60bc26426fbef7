// The keys of a job's values in the target filer's KV. Stored records are found by them, so they must never change.
import { createHash } from 'node:crypto';
import type { Shard } from '../plan/scope.js';
import type { Cluster } from '../seaweed/cluster.js';
import { formatAddress } from '../seaweed/endpoint.js';

export const WHOLE_JOB: Shard = { index: 0, count: 1 };

export class Keys {
  constructor(
    private readonly source: Pick<Cluster, 'root' | 'endpoint' | 'stores'>,
    private readonly targetRoot: string,
  ) {}

  get names(): { readonly sourceFilers: string; readonly sourceRoot: string; readonly targetRoot: string } {
    const { source, targetRoot } = this;
    return {
      sourceFilers: source.endpoint.filers.map(formatAddress).sort().join(),
      sourceRoot: source.root,
      targetRoot,
    };
  }

  /** One for each source store, the lowest signature first. The record is at one, and the others point to it. */
  ofJob({ index, count }: Shard): string[] {
    return this.signatures().map((signature) => this.#key('job', signature, index, count));
  }

  /** A pointer to the record, which shows when a source of another identity has taken the address. */
  ofAddress({ index, count }: Shard): string {
    return this.#key('address', this.names.sourceFilers, index, count);
  }

  /** Lists the source stores whose copies the target may have, whatever their address. */
  ofSourceStores({ index, count }: Shard): string {
    return this.#key('origins', index, count);
  }

  /** Lists the shard counts that the job has been run with. */
  ofShardCounts(): string[] {
    return this.signatures().map((signature) => this.#key('shards', signature));
  }

  signatures(): number[] {
    return this.source.stores.map(({ signature }) => signature).sort((a, b) => a - b);
  }

  #key(kind: string, ...parts: (string | number)[]): string {
    const identity = JSON.stringify([this.source.root, this.targetRoot, ...parts]);
    return `weedsync.${kind}.${createHash('sha256').update(identity).digest('hex').slice(0, 32)}`;
  }
}

/** Where `repair` notes what it has covered. A repair has no lease, so it may not write the record. */
export function mendedKeyOf(jobKey: string): string {
  return `${jobKey}.mended`;
}
