// A source's entry as the target must store it, apart from where its chunks are.
import { createHash } from 'node:crypto';
import type { Recoder } from '../encryption/recoder.js';
import type { Encryptor } from '../encryption/replica/encryptor.js';
import type { SseTranslator } from '../encryption/sse-translator.js';
import type { Scope } from '../plan/scope.js';
import type { ClusterClock } from '../seaweed/clock.js';
import type { Cluster } from '../seaweed/cluster.js';
import { isExpired, isLinked } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import type { PathRules } from '../seaweed/path-rules.js';
import { nameOf, resolveUnder } from '../support/paths.js';
import type { Allowances } from './entry-differences.js';
import { unstamped } from './since-stamp.js';

const LINK_ID_RANDOM_BYTES = 16;

export interface FormRules {
  readonly target: Pick<Cluster, 'root' | 'isBucket' | 'has'>;
  readonly scope: Scope;
  /** The source's clock. */
  readonly clock: ClusterClock;
  readonly rules: PathRules;
  readonly sse: SseTranslator | undefined;
  readonly recoder?: Recoder | undefined;
  /** The TTL for a file that has none. */
  readonly ttlSeconds: number | undefined;
}

export class TargetForm {
  readonly recoder: Recoder | undefined;
  readonly encryptor: Encryptor | undefined;
  /** Hears of each file whose copy gets a TTL that it lacks itself. All that is written or compared passes `isExpired`. */
  onAddedTtl: (() => void) | undefined;
  /** Two copies of one link on a cluster must not share an id. The mask is its own inverse, so a copy back restores it. */
  readonly #linkMask: Uint8Array;

  constructor(
    private readonly options: FormRules,
    linkMask = linkMaskOf(options.scope.source.path, options.target.root),
  ) {
    this.recoder = options.recoder;
    this.encryptor = options.recoder?.encryptor;
    this.#linkMask = linkMask;
  }

  /** For a part of a tree, whose hard links are to get the ids that a copy between these roots would give them. */
  withLinksBetween(sourceRoot: string, targetRoot: string): TargetForm {
    return new TargetForm(this.options, linkMaskOf(sourceRoot, targetRoot));
  }

  targetPath(relativePath: string): string {
    return resolveUnder(this.options.target.root, relativePath);
  }

  /** `flat` has no manifests. Throws an UnresolvedError if an encryption key is missing. */
  of(flat: Entry, relativePath: string, targetEntry: Entry | undefined): Entry {
    const { sse, recoder, target, scope } = this.options;
    const path = this.targetPath(relativePath);
    const recoded = recoder ? recoder.recode(flat, relativePath) : sse ? sse.translate(flat) : flat;
    const entry = { ...unstamped(recoded), name: nameOf(path) };
    if (isLinked(entry)) entry.hardLinkId = this.linkIdOf(entry);
    const ttlSec = this.#ttlSecondsOf(entry);
    if (entry.attributes && entry.attributes.ttlSec !== ttlSec) entry.attributes = { ...entry.attributes, ttlSec };
    if (entry.attributes?.mtimeNs && !target.has('preciseMtime'))
      entry.attributes = { ...entry.attributes, mtimeNs: 0 };
    const isPlainFolder = entry.isDirectory && entry.extended.size === 0 && entry.content.length === 0;
    // A plain folder that is copied into a bucket must not wipe the bucket's settings.
    if (targetEntry?.isDirectory && isPlainFolder && target.isBucket(path) && !scope.isSourceBucket(relativePath)) {
      return { ...entry, extended: targetEntry.extended, content: targetEntry.content, quota: targetEntry.quota };
    }
    return entry;
  }

  linkIdOf({ hardLinkId }: Entry): Uint8Array {
    return masked(hardLinkId, this.#linkMask);
  }

  /** Whether the target would drop the entry at once: by its own TTL, by --ttl, or by a rule of filer.conf. */
  isExpired(entry: Entry, relativePath: string): boolean {
    if (entry.isDirectory || entry.remoteEntry) return false;
    const ttlSeconds = this.#ttlSecondsOf(entry) || this.options.rules.ttlSecondsOf(this.targetPath(relativePath));
    if (ttlSeconds > 0 && !entry.attributes?.ttlSec) this.onAddedTtl?.();
    return ttlSeconds > 0 && isExpired(entry, ttlSeconds, this.options.clock.nowNs);
  }

  allowances(relativePath: string): Allowances {
    return { ruleTtlSeconds: this.options.rules.ttlSecondsOf(this.targetPath(relativePath)), sse: this.options.sse };
  }

  #ttlSecondsOf({ attributes, isDirectory, remoteEntry }: Entry): number {
    return isDirectory || remoteEntry ? 0 : attributes?.ttlSec || (this.options.ttlSeconds ?? 0);
  }
}

function linkMaskOf(sourceRoot: string, targetRoot: string): Uint8Array {
  const digestOf = (root: string): Buffer => createHash('sha256').update(root).digest();
  return masked(digestOf(sourceRoot).subarray(0, LINK_ID_RANDOM_BYTES), digestOf(targetRoot));
}

function masked(bytes: Uint8Array, mask: Uint8Array): Uint8Array {
  return Buffer.from(bytes.map((byte, index) => byte ^ (mask[index] ?? 0)));
}
