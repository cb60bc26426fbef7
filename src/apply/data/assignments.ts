// Ids for new chunks on the target, asked for in batches and ahead of need.
import { advanceFileId, volumeOf } from '../../seaweed/chunks/file-id.js';
import type { Cluster } from '../../seaweed/cluster.js';
import type { ServerAddress } from '../../seaweed/endpoint.js';
import { AssignVolumeRequest, type AssignVolumeResponse } from '../../seaweed/generated/filer.js';
import { LOG_FOLDER } from '../../seaweed/log-folder.js';
import type { PathRules } from '../../seaweed/path-rules.js';
import { ServerProofs } from '../../seaweed/routes/server-proofs.js';
import type { Filer } from '../../seaweed/transport.js';
import { volumeTtlSeconds } from '../../seaweed/ttl.js';
import { KiB, MiB } from '../../support/bytes.js';
import { ServerError, UnresolvedError } from '../../support/errors.js';
import type { Retrier } from '../../support/retry.js';
import type { Placement } from '../context.js';
import { NoPlaceError, Shortage } from './shortages.js';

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
  /** The filer that gave the id. Its answer has just confirmed its address. */
  readonly filer: ServerAddress;
  /** When the server was shown to be the target's. */
  readonly provenAtMs: number | undefined;
}

interface Grant {
  readonly response: AssignVolumeResponse;
  readonly filer: Filer;
}

interface Batch extends Grant {
  readonly provenAtMs: number | undefined;
  readonly expiresAt: number;
  used: number;
}

interface Waiter {
  /** Asks for an id again, because the path rules have changed. */
  retake(): Promise<Assignment> | Assignment;
  resolve(assignment: Promise<Assignment> | Assignment): void;
  reject(error: unknown): void;
}

interface Pool {
  readonly key: string;
  /** The path is the zone of the path rules that all files of the pool lie in. */
  readonly zone: Destination;
  readonly sizeClass: number;
  readonly rulesVersion: number;
  batches: Batch[];
  requested: number;
  readonly waiters: Waiter[];
}

const BATCH_IDS = 1024;
/** A batch fills one volume, and the master counts all of it against that volume at once. */
const BATCH_BYTES = 16 * MiB;
/** Half of what a write token lasts by default. */
const BATCH_LIFETIME_MS = 5000;
const MOST_POOLS = 1000;
/** A filer can take half a minute to say that there is no place. */
const SLOW_ANSWER_MS = 2000;

/** The target has answered, with no place. */
class NotAssignedError extends ServerError {}

export class Assignments {
  readonly #pools = new Map<string, Pool>();
  readonly #shortages = new Map<string, Shortage>();
  readonly #proofs: ServerProofs | undefined;
  #lastPool: Pool | undefined;
  #lastAnswerMs = 0;

  constructor(
    private readonly target: Cluster,
    private readonly rules: PathRules,
    private readonly placement: Placement,
    private readonly retrier: Retrier,
  ) {
    const { filerHttp } = target.transport;
    this.#proofs = filerHttp && new ServerProofs(target, filerHttp);
  }

  /** Throws a MisroutedError if data would reach another cluster. Asks in the log's folder, whose volumes exist. */
  async checkRoute(): Promise<void> {
    if (!this.#proofs) return;
    const request = AssignVolumeRequest.create({ count: 1, path: `${LOG_FOLDER}/` });
    const { response, filer } = await this.#ask(request);
    if (response.error === '' && response.location) await this.#proofs.prove(filer, response);
  }

  check(destination: Destination): void {
    const shortage = this.#shortages.size > 0 ? this.#shortages.get(keyOf(this.#zoneOf(destination))) : undefined;
    if (shortage && !shortage.isOver) throw new NoPlaceError(shortage);
  }

  /** With `isFresh` the id is requested now, so that its token is valid for as long as possible. */
  take(destination: Destination, bytes: number, isFresh = false): Promise<Assignment> | Assignment {
    this.check(destination);
    let sizeClass = 16 * KiB;
    while (sizeClass < bytes) sizeClass *= 4;
    const pool = this.#poolOf(isFresh ? 0 : sizeClass, this.#zoneOf(destination));
    const now = performance.now();
    while (pool.batches[0] && pool.batches[0].expiresAt < now) pool.batches.shift();
    const hasIds = pool.batches.length > 0;
    const result = hasIds ? next(pool) : this.#waitForId(pool, destination, bytes, isFresh);
    const count = isFresh ? 1 : Math.max(1, Math.min(BATCH_IDS, BATCH_BYTES / sizeClass));
    const ready = pool.batches.reduce((sum, { response, used }) => sum + response.count - used, 0);
    if (ready + pool.requested < pool.waiters.length + (hasIds ? count / 2 : 0)) void this.#fetch(pool, count, bytes);
    return result;
  }

  /** Gives up the other ids in a volume that has refused an upload, and those that rest on the same proof. */
  dropRelatedIds(assignment: Assignment): void {
    const { fileId, provenAtMs } = assignment;
    this.#proofs?.forget(assignment, provenAtMs);
    const isSound = (batch: Batch): boolean =>
      volumeOf(batch.response.fileId) !== volumeOf(fileId) &&
      (provenAtMs === undefined || batch.provenAtMs !== provenAtMs);
    for (const pool of this.#pools.values()) pool.batches = pool.batches.filter(isSound);
  }

  clear(): void {
    this.#pools.clear();
  }

  /** A dropped bucket takes its volumes with it, and a request for a place there would make new ones. */
  forgetBucket(path: string): void {
    this.clear();
    for (const [key, shortage] of this.#shortages) if (key.includes(` ${path}/`)) shortage.end();
  }

  #waitForId(pool: Pool, destination: Destination, bytes: number, isFresh: boolean): Promise<Assignment> {
    const retake = async (): Promise<Assignment> => this.take(destination, bytes, isFresh);
    return new Promise((resolve, reject) => pool.waiters.push({ retake, resolve, reject }));
  }

  #zoneOf({ path, ttlSeconds }: Destination): Destination {
    return { path: this.rules.zoneOf(path), ttlSeconds };
  }

  #poolOf(sizeClass: number, zone: Destination): Pool {
    const rulesVersion = this.rules.version;
    const last = this.#lastPool;
    const isSamePool =
      last?.sizeClass === sizeClass && last.rulesVersion === rulesVersion && isSameZone(last.zone, zone);
    // Making and hashing the key costs more than all else that is done for an id.
    const key = isSamePool ? last.key : `${rulesVersion} ${sizeClass} ${keyOf(zone)}`;
    let pool = this.#pools.get(key);
    if (!pool) {
      if (this.#pools.size >= MOST_POOLS) this.clear();
      this.#pools.set(key, (pool = { key, zone, sizeClass, rulesVersion, batches: [], requested: 0, waiters: [] }));
    }
    return (this.#lastPool = pool);
  }

  async #fetch(pool: Pool, count: number, bytes: number): Promise<void> {
    const beganAt = performance.now();
    const noteShortage = (reason: string): void => this.#noteShortage(pool, bytes, reason, beganAt);
    const slow = setTimeout(
      () => noteShortage('the target gives no place for new data: it is slow to answer'),
      SLOW_ANSWER_MS + 2 * this.#lastAnswerMs,
    );
    pool.requested += count;
    try {
      const [grant] = await Promise.all([this.#assign(pool.zone, count, bytes), this.rules.refresh()]);
      clearTimeout(slow);
      const expiresAt = performance.now() + BATCH_LIFETIME_MS;
      const proof = this.#proofs && (await this.#proofs.prove(grant.filer, grant.response));
      if (pool.rulesVersion !== this.rules.version)
        for (const waiter of pool.waiters.splice(0)) waiter.resolve(waiter.retake());
      const used = proof?.usesId ? 1 : 0;
      if (used < grant.response.count && (!proof || performance.now() < expiresAt))
        pool.batches.push({ ...grant, provenAtMs: proof?.atMs, expiresAt, used });
      while (pool.batches.length > 0 && pool.waiters.length > 0) pool.waiters.shift()?.resolve(next(pool));
    } catch (error) {
      if (error instanceof NotAssignedError) noteShortage(error.message);
      for (const waiter of pool.waiters.splice(0)) waiter.reject(error);
    }
    clearTimeout(slow);
    pool.requested -= count;
    // The master may give fewer than were asked for.
    if (pool.requested < pool.waiters.length) void this.#fetch(pool, count, bytes);
  }

  #noteShortage(pool: Pool, bytes: number, reason: string, since: number): void {
    // Later files get a new pool, so that they do not wait for an overdue answer.
    if (this.#pools.get(pool.key) === pool) this.#pools.delete(pool.key);
    if (pool.waiters.length === 0) return;
    const key = keyOf(pool.zone);
    let shortage = this.#shortages.get(key);
    if (!shortage || shortage.isOver) {
      const begun = (shortage = new Shortage(reason, since, this.retrier));
      this.#shortages.set(key, begun);
      void begun
        .watch(this.target, this.rules, () => this.#assign(pool.zone, 1, bytes))
        .then(() => this.#shortages.get(key) === begun && this.#shortages.delete(key));
    }
    for (const waiter of pool.waiters.splice(0)) waiter.reject(new NoPlaceError(shortage));
  }

  async #assign({ path, ttlSeconds }: Destination, count: number, bytes: number): Promise<Grant> {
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
    const beganAt = performance.now();
    const { response, filer } = await this.#ask(request);
    if (response.error === '' && response.location) {
      this.#lastAnswerMs = performance.now() - beganAt;
      return { response: { ...response, count: Math.max(1, response.count) }, filer };
    }
    const message = `the target gives no place for new data: ${response.error}`;
    throw /\bread only\b/.test(response.error)
      ? new UnresolvedError('refused', message)
      : new NotAssignedError('failed', message);
  }

  #ask(request: AssignVolumeRequest): Promise<Grant> {
    return this.target.ask(async (filer) => ({ response: await filer.assign(request), filer }));
  }
}

function isSameZone(a: Destination, b: Destination): boolean {
  return a.path === b.path && a.ttlSeconds === b.ttlSeconds;
}

function keyOf({ path, ttlSeconds }: Destination): string {
  return `${ttlSeconds} ${path}`;
}

function next({ batches }: Pool): Assignment {
  const batch = batches[0] as Batch;
  const { fileId, location, auth, fsync, count } = batch.response;
  const step = batch.used++;
  if (batch.used === count) batches.shift();
  const uploadId = step === 0 ? fileId : `${fileId}_${step}`;
  const [server, filer, { provenAtMs }] = [location?.url ?? '', batch.filer.address, batch];
  return { fileId: advanceFileId(fileId, step), uploadId, server, token: auth, fsync, filer, provenAtMs };
}
