// The checkpoint of `weed filer.sync`: taken over at the first start, and kept current from then on.
//
// That checkpoint is a time in the target's key-value store. Up to 4.44 its key names only the source path, so jobs
// with different targets share it. 4.48 adds the target path, and falls back on the old key. Beside each key weedsync
// writes a claim, which names the job's target path. A claimed key only mirrors a weedsync checkpoint, so it is never
// taken over: not by another job, and not by this one after `checkpoint reset`.
import type { Cluster } from '../seaweed/cluster.js';
import { normalizePath } from '../seaweed/endpoint.js';
import type { SideName } from '../support/errors.js';
import type { Reporter } from '../support/reporter.js';
import { formatTime } from '../support/time.js';

const CLAIM_PREFIX = Buffer.from('weedsync.claim.');

interface Slot {
  readonly key: Buffer;
  readonly positionNs: bigint | undefined;
  /** '' if there is none. */
  readonly claim: string;
}

export class WeedCheckpoint {
  /** Of the filers that were named. Where each filer has a store of its own, `weed` looks only at those two. */
  #signatures: { readonly source: number; readonly target: number } | undefined;
  #keys: readonly Buffer[] = [];
  #isClaimed = false;

  constructor(
    /** As typed, because the keys contain them so, a trailing slash included. */
    private readonly paths: Readonly<Record<SideName, string>>,
    private readonly reporter: Reporter,
  ) {}

  /** Chooses the keys to keep current. With `isWanted`, gives the position of `weed`, if that is usable. */
  async open(source: Cluster, target: Cluster, isWanted: boolean): Promise<bigint | undefined> {
    this.#signatures ??= { source: source.configuration.signature, target: target.configuration.signature };
    const keys = checkpointKeys(this.paths.source, this.paths.target, this.#signatures.source);
    const [current, old] = await Promise.all([this.#read(target, keys.current), this.#read(target, keys.old)]);
    const found = current.positionNs === undefined ? old : current;
    const takenNs = isWanted ? await this.#usablePosition(found, target) : undefined;
    // Moving an old key that another job relies on would make that job skip changes.
    const isOldVersion = !source.isAtLeast(4, 48) || !target.isAtLeast(4, 48);
    const isOldKeyOurs =
      old.claim === this.#claim ||
      (found === old && takenNs !== undefined) ||
      (isOldVersion && old.positionNs === undefined);
    this.#keys = isOldKeyOurs && !old.key.equals(current.key) ? [current.key, old.key] : [current.key];
    return takenNs;
  }

  async save(target: Cluster, positionNs: bigint): Promise<void> {
    const value = Buffer.alloc(8);
    value.writeBigInt64BE(positionNs);
    for (const key of this.#keys) {
      if (!this.#isClaimed) await this.#put(target, claimKeyOf(key), Buffer.from(this.#claim));
      await this.#put(target, key, value);
    }
    this.#isClaimed = true;
  }

  get #claim(): string {
    return normalizePath(this.paths.target);
  }

  async #usablePosition({ positionNs, claim }: Slot, target: Cluster): Promise<bigint | undefined> {
    if (positionNs === undefined || claim !== '') return undefined;
    const subject = `the checkpoint of weed filer.sync at ${formatTime(positionNs)}`;
    if (target.root !== '/' && !(await target.lookup(target.root))) {
      this.reporter.warn(`not going on from ${subject}: the target has no ${target.root}, so it is copied afresh`);
      return undefined;
    }
    this.reporter.info(`going on from ${subject}`);
    return positionNs;
  }

  async #read(target: Cluster, key: Buffer): Promise<Slot> {
    const get = async (name: Buffer): Promise<Buffer> =>
      Buffer.from(await target.ask((filer) => filer.kvGet(name), this.#storeOf(target)));
    const [value, claim] = await Promise.all([get(key), get(claimKeyOf(key))]);
    const positionNs = value.length === 8 ? value.readBigInt64BE() : 0n;
    return { key, positionNs: positionNs > 0n ? positionNs : undefined, claim: claim.toString() };
  }

  #put(target: Cluster, key: Buffer, value: Buffer): Promise<void> {
    return target.ask((filer) => filer.kvPut(key, value), this.#storeOf(target));
  }

  #storeOf(target: Cluster): Cluster['stores'][number] | undefined {
    return target.stores.find(({ signature }) => signature === this.#signatures?.target);
  }
}

/** A path of "/" is left out of a key. */
function checkpointKeys(sourcePath: string, targetPath: string, signature: number): Record<'current' | 'old', Buffer> {
  const suffix = Buffer.alloc(4);
  suffix.writeInt32BE(signature);
  const old = `sync.${sourcePath === '/' ? '' : sourcePath}`;
  const keyOf = (prefix: string): Buffer => Buffer.concat([Buffer.from(prefix), suffix]);
  return { current: keyOf(targetPath === '/' ? old : `${old}\0${targetPath}`), old: keyOf(old) };
}

function claimKeyOf(key: Buffer): Buffer {
  return Buffer.concat([CLAIM_PREFIX, key]);
}
