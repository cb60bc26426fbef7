// Ids for new chunks on the target, asked for in batches and ahead of need.
import { advanceFileId, volumeOf } from '../../seaweed/chunks/file-id.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { AssignVolumeRequest, type AssignVolumeResponse } from '../../seaweed/generated/filer.js';
import type { PathRules } from '../../seaweed/path-rules.js';
import { volumeTtlSeconds } from '../../seaweed/ttl.js';
import { KiB, MiB } from '../../support/bytes.js';
import { ServerError, UnresolvedError } from '../../support/errors.js';
import type { Placement } from '../context.js';

/** Where a chunk's file will be. */
export interface Destination {
  readonly path: string;
  readonly ttlSeconds: number;
}

export interface Assignment {
  readonly fileId: string;
  /** The same id in the form that the batch's token covers. */
  readonly uploadId: string;
  readonly server: string;
  readonly token: string;
  readonly fsync: boolean;
}

interface Batch {
  readonly response: AssignVolumeResponse;
  readonly expiresAt: number;
  used: number;
}

interface Pool {
  readonly key: string;
  batches: Batch[];
  /** How many ids are on their way. */
  coming: number;
  readonly waiters: { resolve(assignment: Assignment): void; reject(error: unknown): void }[];
}

const BATCH_IDS = 256;
/** A batch fills one volume, and the master counts all of it against that volume at once. */
const BATCH_BYTES = 16 * MiB;
/** Half of what a write token lasts by default. */
const BATCH_LIFETIME_MS = 5000;
const MOST_POOLS = 1000;

export class Assignments {
  readonly #pools = new Map<string, Pool>();

  constructor(
    private readonly target: Cluster,
    private readonly rules: PathRules,
    private readonly placement: Placement,
  ) {}

  take(destination: Destination, bytes: number): Promise<Assignment> | Assignment {
    let sizeClass = 16 * KiB;
    while (sizeClass < bytes) sizeClass *= 4;
    const pool = this.#poolOf(`${sizeClass} ${destination.ttlSeconds} ${this.rules.zoneOf(destination.path)}`);
    const now = performance.now();
    while (pool.batches[0] && pool.batches[0].expiresAt < now) pool.batches.shift();
    const isBusy = pool.batches.length > 0;
    const result = isBusy
      ? next(pool)
      : new Promise<Assignment>((resolve, reject) => pool.waiters.push({ resolve, reject }));
    const count = Math.max(1, Math.min(BATCH_IDS, BATCH_BYTES / sizeClass));
    const ready = pool.batches.reduce((sum, { response, used }) => sum + response.count - used, 0);
    if (ready + pool.coming < pool.waiters.length + (isBusy ? count / 2 : 0))
      void this.#fetch(pool, destination, count, bytes);
    return result;
  }

  /** Gives up the other ids in a volume that has refused an upload. */
  spoil({ fileId }: Assignment): void {
    for (const pool of this.#pools.values()) {
      pool.batches = pool.batches.filter(({ response }) => volumeOf(response.fileId) !== volumeOf(fileId));
    }
  }

  clear(): void {
    this.#pools.clear();
  }

  #poolOf(key: string): Pool {
    let pool = this.#pools.get(key);
    if (pool) return pool;
    if (this.#pools.size >= MOST_POOLS) this.clear();
    this.#pools.set(key, (pool = { key, batches: [], coming: 0, waiters: [] }));
    return pool;
  }

  async #fetch(pool: Pool, destination: Destination, count: number, bytes: number): Promise<void> {
    pool.coming += count;
    try {
      const response = await this.#assign(destination, count, bytes);
      pool.batches.push({ response, expiresAt: performance.now() + BATCH_LIFETIME_MS, used: 0 });
      while (pool.batches.length > 0 && pool.waiters.length > 0) pool.waiters.shift()?.resolve(next(pool));
    } catch (error) {
      for (const waiter of pool.waiters.splice(0)) waiter.reject(error);
    }
    pool.coming -= count;
    // The master may give fewer than were asked for.
    if (pool.coming < pool.waiters.length) void this.#fetch(pool, destination, count, bytes);
  }

  async #assign({ path, ttlSeconds }: Destination, count: number, bytes: number): Promise<AssignVolumeResponse> {
    const { collection = '', replication = '', disk: diskType = '' } = this.placement;
    const ttlSec = volumeTtlSeconds(ttlSeconds);
    const request = AssignVolumeRequest.create({
      count,
      path,
      collection,
      replication,
      diskType,
      ttlSec,
      expectedDataSize: bytes,
    });
    const response = await this.target.ask((filer) => filer.assign(request));
    if (response.error === '' && response.location) return { ...response, count: Math.max(1, response.count) };
    const message = `the target gives no place for new data: ${response.error}`;
    throw /\bread only\b/.test(response.error)
      ? new UnresolvedError('refused', message)
      : new ServerError('failed', message);
  }
}

function next({ batches }: Pool): Assignment {
  const batch = batches[0] as Batch;
  const { fileId, location, auth, fsync, count } = batch.response;
  const step = batch.used++;
  if (batch.used === count) batches.shift();
  const uploadId = step === 0 ? fileId : `${fileId}_${step}`;
  return { fileId: advanceFileId(fileId, step), uploadId, server: location?.url ?? '', token: auth, fsync };
}
