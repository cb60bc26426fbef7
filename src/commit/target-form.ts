// A source's entry as the target must hold it, apart from where its chunks are.
import { createHash } from 'node:crypto';
import type { Allowances } from '../compare/entry-differences.js';
import type { Placement } from '../job/options.js';
import type { Pair } from '../job/pair.js';
import { isExpired, isLinked } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { nameOf, resolveUnder } from '../support/paths.js';

const LINK_ID_RANDOM_BYTES = 16;

export class TargetForm {
  /** Two copies of one link on a cluster must not share an id. The mask is its own inverse, so a copy back restores it. */
  readonly #linkMask: Uint8Array;

  constructor(
    private readonly pair: Pair,
    private readonly placement: Placement,
  ) {
    const digestOf = (root: string): Buffer => createHash('sha256').update(root).digest();
    const other = digestOf(pair.target.root);
    this.#linkMask = digestOf(pair.source.root)
      .subarray(0, LINK_ID_RANDOM_BYTES)
      .map((byte, index) => byte ^ (other[index] as number));
  }

  targetPath(relativePath: string): string {
    return resolveUnder(this.pair.target.root, relativePath);
  }

  /** `flat` has no manifests. Throws an UnresolvedError if its SSE-S3 key cannot be opened. */
  of(flat: Entry, relativePath: string, held: Entry | undefined): Entry {
    const { sse, target, scope } = this.pair;
    const path = this.targetPath(relativePath);
    const entry = { ...(sse ? sse.translate(flat) : flat), name: nameOf(path) };
    if (isLinked(entry)) entry.hardLinkId = this.linkIdOf(entry);
    const ttlSec = this.#ttlSecondsOf(entry);
    if (entry.attributes && entry.attributes.ttlSec !== ttlSec) entry.attributes = { ...entry.attributes, ttlSec };
    const isPlainFolder = entry.isDirectory && entry.extended.size === 0 && entry.content.length === 0;
    // A plain folder that is copied into a bucket must not wipe the bucket's settings.
    if (held?.isDirectory && isPlainFolder && target.isBucket(path) && !scope.isSourceBucket(relativePath)) {
      return { ...entry, extended: held.extended, content: held.content, quota: held.quota };
    }
    return entry;
  }

  linkIdOf({ hardLinkId }: Entry): Uint8Array {
    return Buffer.from(hardLinkId.map((byte, index) => byte ^ (this.#linkMask[index] ?? 0)));
  }

  /** Whether the target would drop the entry at once: by its own TTL, by --ttl, or by a rule of filer.conf. */
  isExpired(entry: Entry, relativePath: string): boolean {
    if (entry.isDirectory || entry.remoteEntry) return false;
    const ttlSeconds = this.#ttlSecondsOf(entry) || this.pair.rules.ttlSecondsOf(this.targetPath(relativePath));
    return ttlSeconds > 0 && isExpired(entry, ttlSeconds, this.pair.clock.nowNs);
  }

  allowances(relativePath: string): Allowances {
    return { ruleTtlSeconds: this.pair.rules.ttlSecondsOf(this.targetPath(relativePath)), sse: this.pair.sse };
  }

  #ttlSecondsOf({ attributes, isDirectory, remoteEntry }: Entry): number {
    return isDirectory || remoteEntry ? 0 : attributes?.ttlSec || (this.placement.ttlSeconds ?? 0);
  }
}
