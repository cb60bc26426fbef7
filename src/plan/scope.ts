import { LOG_FOLDER } from '../seaweed/log-folder.js';
import type { Cluster } from '../seaweed/cluster.js';
import { keyOfFolder, versionAt } from '../seaweed/object-versions.js';
import { stableHash } from '../support/hash.js';
import {
  areNested,
  isWithin,
  joinPath,
  parentOf,
  relativeIfWithin,
  relativeTo,
  resolveUnder,
} from '../support/paths.js';
import { Patterns } from './patterns.js';

/** One side's root, and where that cluster keeps its buckets. */
export interface Root {
  readonly path: string;
  readonly bucketsFolder: string;
}

export interface Shard {
  readonly index: number;
  readonly count: number;
}

export interface ScopeOptions {
  readonly exclude?: readonly string[];
  readonly include?: readonly string[];
  readonly shard?: Shard;
  /** Also copy /etc/iam, which holds the S3 gateway's secrets. */
  readonly copyIam?: boolean;
  /** A further test on a path relative to the source root. What lies below an excluded folder is excluded too. */
  readonly excludeWhere?: { readonly description: string; matches(relativePath: string): boolean };
}

export type Membership =
  | 'inside'
  /** A folder that is not copied for its own sake, but may hold what is. */
  | 'passage'
  /** In the job, but left to another shard. */
  | 'other shard'
  | 'outside';

export const TREE_LANE = '/';

/** Each cluster keeps these for itself. Copied, they would corrupt the target's log, keys or configuration. */
const CLUSTER_LOCAL = [
  LOG_FOLDER,
  '/etc/s3/sse_kek',
  '/etc/s3/lifecycle',
  '/etc/s3/circuit_breaker.json',
  '/etc/seaweedfs/filer.conf',
  '/etc/remote',
];
/** A filer makes these for its log, with no event, so they differ between any two clusters. */
const LOG_PARENTS = ['/topics', '/topics/.system'];
const IAM_FOLDER = '/etc/iam';

/** Which paths a job covers. It does no I/O. */
export class Scope {
  readonly #exclude: Patterns;
  readonly #include: Patterns;
  /** Those that spell out `.versions`, and so mean the path under which a version is stored. */
  readonly #stored: { readonly exclude: Patterns; readonly include: Patterns };
  /** Only those whose root may hold something that a cluster keeps for itself. */
  readonly #sides: readonly (Root & { readonly local: readonly string[] })[];

  /** How the relative paths of buckets begin. Undefined unless the root is at or above the buckets folder. */
  readonly #bucketsPrefix: string | undefined;

  constructor(
    readonly source: Root,
    target: Root,
    private readonly options: ScopeOptions,
  ) {
    const buckets = relativeIfWithin(source.path, source.bucketsFolder);
    this.#bucketsPrefix = buckets && joinPath(buckets, '');
    this.#exclude = new Patterns(options.exclude ?? []);
    this.#include = new Patterns(options.include ?? []);
    const stored = (patterns: readonly string[] = []): Patterns =>
      new Patterns(patterns.filter((pattern) => pattern.includes('.versions')));
    this.#stored = { exclude: stored(options.exclude), include: stored(options.include) };
    const copyIam = options.copyIam || isWithin(source.path, IAM_FOLDER);
    this.#sides = [source, target].flatMap((root) => {
      const overlaps = (path: string): boolean => areNested(path, root.path);
      const local = [...CLUSTER_LOCAL, `${root.bucketsFolder}/.system`, ...(copyIam ? [] : [IAM_FOLDER])];
      return [root.bucketsFolder, ...local].some(overlaps) ? [{ ...root, local: local.filter(overlaps) }] : [];
    });
  }

  /** The path relative to the root, or undefined if it is not at or below it. */
  relative(sourcePath: string): string | undefined {
    return relativeIfWithin(this.source.path, sourcePath);
  }

  isSourceBucket(relativePath: string): boolean {
    const path = resolveUnder(this.source.path, relativePath);
    return path !== '/' && parentOf(path) === this.source.bucketsFolder;
  }

  /** The source's bucket that the path is or lies in, relative to the root. All else is in the tree's lane. */
  laneOf(relativePath: string): string {
    const prefix = this.#bucketsPrefix;
    if (prefix === undefined || !relativePath.startsWith(prefix)) return TREE_LANE;
    const end = relativePath.indexOf('/', prefix.length);
    return end < 0 ? relativePath : relativePath.slice(0, end);
  }

  membership(relativePath: string, isDirectory: boolean): Membership {
    let isPassage = false;
    for (const side of this.#sides) {
      const path = resolveUnder(side.path, relativePath);
      if (side.local.some((local) => isWithin(path, local)) || isUpload(path, side.bucketsFolder)) return 'outside';
      // A filer's root has no entry of its own to read or write.
      isPassage ||= path === '/' || (isDirectory && LOG_PARENTS.includes(path));
    }
    if (relativePath === '/') return isPassage ? 'passage' : 'inside';
    const matched = this.#byPatterns(relativePath, isDirectory);
    if (matched === 'outside' || this.#isExcludedByTest(relativePath)) return 'outside';
    isPassage ||= matched === 'passage';
    const { shard } = this.options;
    if (shard && shardOf(relativePath, shard.count) !== shard.index) return 'other shard';
    return isPassage ? 'passage' : 'inside';
  }

  /** Whether the job copies the path, or makes it for what lies below. */
  reaches(relativePath: string, isDirectory: boolean): boolean {
    const membership = this.membership(relativePath, isDirectory);
    return membership === 'inside' || membership === 'passage';
  }

  /** A versioned object is matched by its key, and all its versions go with it. */
  #byPatterns(path: string, isDirectory: boolean): Membership {
    if (this.#exclude.isEmpty && this.#include.isEmpty) return 'inside';
    const key = isDirectory ? keyOfFolder(path) : versionAt(path)?.key;
    if (key === undefined || !this.#isInBucket(key)) return this.#byPath(path, isDirectory);
    if (this.#stored.exclude.matches(path, isDirectory)) return 'outside';
    const isIncluded =
      this.#include.isEmpty || this.#include.matches(key, false) || this.#stored.include.matches(path, isDirectory);
    if (isIncluded && !this.#exclude.matches(key, false)) return 'inside';
    // It may be an ordinary folder with such a name.
    return isDirectory && this.#byPath(path, true) !== 'outside' ? 'passage' : 'outside';
  }

  #byPath(path: string, isDirectory: boolean): Membership {
    if (this.#exclude.matches(path, isDirectory)) return 'outside';
    if (this.#include.isEmpty || this.#include.matches(path, isDirectory)) return 'inside';
    if (!isDirectory || !this.#include.mayMatchBelow(path)) return 'outside';
    // A bucket's entry holds the settings that its objects depend on.
    return this.isSourceBucket(path) ? 'inside' : 'passage';
  }

  /** On either side, so that a restore from a plain folder takes what the backup took. */
  #isInBucket(relativePath: string): boolean {
    return this.#sides.some(({ path, bucketsFolder }) => {
      const folder = parentOf(resolveUnder(path, relativePath));
      return folder !== bucketsFolder && isWithin(folder, bucketsFolder);
    });
  }

  #isExcludedByTest(relativePath: string): boolean {
    const { excludeWhere } = this.options;
    if (!excludeWhere) return false;
    for (let path = relativePath; path !== '/'; path = parentOf(path)) if (excludeWhere.matches(path)) return true;
    return false;
  }
}

/** By the first name below the root. */
export function shardOf(relativePath: string, count: number): number {
  const end = relativePath.indexOf('/', 1);
  return (stableHash(relativePath.slice(1, end < 0 ? undefined : end)) >>> 0) % count;
}

/** Parts of unfinished multipart uploads. The finished object's event is complete without them. */
function isUpload(path: string, bucketsFolder: string): boolean {
  if (!path.includes('/.uploads') || !isWithin(path, bucketsFolder)) return false;
  return relativeTo(bucketsFolder, path).split('/')[2] === '.uploads';
}

export function rootOf({ root, configuration }: Cluster): Root {
  return { path: root, bucketsFolder: configuration.dirBuckets };
}
