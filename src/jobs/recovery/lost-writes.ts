// After a fail-over the trees differ in two ways: by what the source never sent, and by what the target's own clients
// have done since. The target's log says what each path had before those clients came, for comparison with the source.
import { type CheckpointRecord, positionOf } from '../../checkpoint/record.js';
import { hasRecord, hasStoreAmong, isSuperseded } from '../../checkpoint/succession.js';
import { type Finding, PathComparer } from '../../compare/path-comparer.js';
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import { decodeEntry, type LogEvent } from '../../log/event.js';
import { scanLog } from '../../log/log-scan.js';
import { Echoes } from '../../plan/echoes.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import { ClusterClock } from '../../seaweed/clock.js';
import { changedAtNs, createdAtNs } from '../../seaweed/entry.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { UsageError } from '../../support/errors.js';
import { isWithin, relativeIfWithin } from '../../support/paths.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { type CompareOptions, rootsOf } from '../options.js';
import { findCheckpoint, type Pair } from '../pair.js';
import { checkpointsBetween, recordedJobOf } from './former-jobs.js';

/** The two clusters' clocks may differ, and clients may have moved before the job's last save. */
const MARGIN_NS = 600n * NS_PER_SECOND;
const MOST_PATHS = 1_000_000;

/** Paths are relative to both roots. */
export class LostWrites {
  /** For each path that the target's clients have changed, its encoded entry before that, if it had one. */
  readonly #before = new Map<string, Uint8Array | undefined>();
  readonly #linksBefore = new Map<string, Uint8Array>();
  readonly #droppedBuckets: string[] = [];
  readonly #comparer: PathComparer;
  #positionNs = 0n;
  #savedAtNs = 0n;

  private constructor(
    private readonly pair: Pair,
    /** The source was rebuilt since the job ran. */
    readonly isSourceNew: boolean,
  ) {
    // The data of an overwritten copy is freed, but may not be vacuumed yet.
    this.#comparer = new PathComparer({ ...pair, targetChunks: new ChunkReader(pair.target, true) }, {});
  }

  static async read(pair: Pair, options: CompareOptions): Promise<LostWrites> {
    const records = await recordsOfOldJob(pair, options);
    const writes = new LostWrites(pair, !records.some((record) => hasStoreAmong(record, pair.source.signatures)));
    if (writes.isSourceNew)
      pair.reporter.warn(
        "the source's store is not the one that the job copied. What only the old one had is gone with it, and cannot be listed. What the new one lacks is no delete, and is left out",
      );
    writes.#positionNs = positionOf(records.flatMap(({ stores }) => stores));
    writes.#savedAtNs = records.map(({ savedAtNs }) => savedAtNs).reduce(earlier);
    // Before a cutover began the job, the target was the source, and what its clients did then is on both sides.
    const beganAtNs = records.map((record) => record.beganAtNs).reduce(earlier);
    await writes.#readLog(later(beganAtNs, earlier(writes.#positionNs, writes.#savedAtNs) - MARGIN_NS));
    return writes;
  }

  /** How the source differs from what had arrived, if it does. */
  async filter(finding: Finding): Promise<Finding | undefined> {
    const { path, source, target } = finding;
    if (!source && this.isSourceNew) return undefined;
    const linkId = Buffer.from(target?.hardLinkId ?? []).toString('hex');
    const bytes = this.#before.has(path) ? this.#before.get(path) : this.#linksBefore.get(linkId);
    if (bytes || this.#before.has(path))
      return this.#comparer.inspect({ path, source, target: bytes && Entry.decode(bytes) });
    // A rename's new parents are in no log, and some stores log only the bucket that they drop.
    if (!source && target?.isDirectory && createdAtNs(target) > this.#savedAtNs) return undefined;
    const isDropped = !target && this.#droppedBuckets.some((bucket) => isWithin(path, bucket));
    return isDropped && source && changedAtNs(source) <= this.#positionNs ? undefined : finding;
  }

  async #readLog(sinceNs: bigint): Promise<void> {
    const { source, target, retrier, reporter } = this.pair;
    const clock = new ClusterClock(target);
    const echoes = new Echoes(target, source, true);
    const doubt = (reason: string): void =>
      reporter.warn(`some of the target's own changes may be listed too: ${reason}`);
    await scanLog(
      { ...this.pair, source: target, sourceChunks: new ChunkReader(target, true), clock },
      {
        sinceNs,
        untilNs: await retrier.run("reading the target's clock", () => clock.read()),
        keepsOldEntries: true,
        onGap: doubt,
        wants: ({ before, after }) => [before, after].some((entry) => entry && isWithin(entry.path, target.root)),
        visit: (event) => {
          this.#note(event, echoes.isOwnChange(event) && !this.#opensReplica(event));
          if (this.#before.size < MOST_PATHS) return false;
          doubt(`it has changed more than ${MOST_PATHS} paths`);
          return true;
        },
      },
    );
  }

  /** `decrypt` is no client. Without the keys, only what it has made of an entry can be compared. */
  #opensReplica({ before, after }: LogEvent): boolean {
    return !this.pair.form.encryptor && !!before && !!after && isEncrypted(decodeEntry(before));
  }

  #note({ before, after }: LogEvent, isOwn: boolean): void {
    const { target } = this.pair;
    const [left, arrived] = [before, after].map((entry) => entry && relativeIfWithin(target.root, entry.path));
    // A copy, so that the log's buffer can be freed.
    const bytes = isOwn && before ? Entry.encode(decodeEntry(before)) : undefined;
    for (const path of [left, arrived]) {
      if (path === undefined) continue;
      if (!isOwn) this.#before.delete(path);
      else if (!this.#before.has(path)) this.#before.set(path, path === left ? bytes : undefined);
    }
    if (bytes && before?.linkId && !this.#linksBefore.has(before.linkId)) this.#linksBefore.set(before.linkId, bytes);
    if (isOwn && before && !after && left !== undefined && target.isBucket(before.path))
      this.#droppedBuckets.push(left);
  }
}

/** The job's own record or else, as with a rebuilt source or no --shard, those that the target has for the two paths. */
async function recordsOfOldJob(pair: Pair, options: CompareOptions): Promise<CheckpointRecord[]> {
  const { record: own } = await findCheckpoint(pair, options.shard);
  if (own) return [own];
  const listed = await pair.retrier.run('reading the checkpoints', () =>
    checkpointsBetween(pair.storage, rootsOf(options)),
  );
  const jobs = listed.map(recordedJobOf).filter(hasRecord);
  const records = jobs.filter((job) => !isSuperseded(job, jobs)).map(({ record }) => record);
  const ofSource = records.filter((record) => hasStoreAmong(record, pair.source.signatures));
  if (records.length > 0) return ofSource.length > 0 ? ofSource : records;
  throw new UsageError(
    `--lost-writes needs the old job's checkpoint, and the target has none from ${pair.source.root} to ${pair.target.root}: ` +
      'name the old source first. "weedsync status TARGET" lists the jobs that were not reset',
  );
}
