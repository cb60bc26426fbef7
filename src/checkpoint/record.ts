// What a job stores on the target: JSON, in which a key that ends in `Ns` has nanoseconds as a string.
// Later releases must open what this one wrote. A change of meaning needs a new version and a migration.
import { type UnresolvedKind, UsageError } from '../support/errors.js';
import type { LogState } from '../log/coverage.js';
import type { LoggedRemoval } from '../plan/change.js';
import type { MissedDelete } from '../plan/follow-ups.js';
import { decodeJson, encodeJson } from '../support/json.js';
import { earlier, later } from '../support/time.js';

const RECORD_VERSION = 4;
const USUAL_BUCKETS_FOLDER = '/buckets';

export interface Cursor {
  /** All of this store's events up to here are applied. */
  positionNs: bigint;
  /** The time of the last applied event in scope, or where reading began. */
  lastEventNs: bigint;
}

export interface StoreRecord extends Cursor {
  readonly signature: number;
  filers: readonly string[];
  processes: number;
  startedAtNs?: bigint;
  /** A filer joined at this time, while only a peer's local events were read. Unset once that span is read again. */
  rereadFromNs?: bigint;
  log?: LogState;
}

export interface ScopeRecord {
  readonly exclude: readonly string[];
  readonly include: readonly string[];
  readonly copyIam: boolean;
  readonly excludeWhere?: string;
  /** Unset if written by a release that matched patterns against `KEY.versions/v_ID`, and not the object's key. */
  readonly matchesKeys?: boolean;
}

/** A reason why the log alone does not make the copy complete. */
export interface Gap {
  readonly reason: string;
  /** A comparison mends the gap only once the log is applied up to here: an older event could undo its work. */
  readonly noticedAtNs: bigint;
  /** Set if the log is known to lack nothing up to here. */
  readonly wholeUntilNs?: bigint;
  /** The gap stands for follow-ups that the list had no room for. */
  readonly isOverflow?: boolean;
  /** Some of those follow-ups were logged removals, none before this. The comparison reads their evidence again. */
  readonly removalsFromNs?: bigint;
  isInWalk?: boolean;
  /** A walk completed the copy at this position, before the gap. The gap counts again once the position moves. */
  comparedAtPositionNs?: bigint;
}

/** Paths here are relative to both roots. */
export interface UnresolvedPath {
  readonly path: string;
  readonly kind: UnresolvedKind;
  readonly reason: string;
  readonly isDirectory?: boolean;
  /** The logged removal that failed. */
  readonly removal?: Omit<LoggedRemoval, 'by'>;
  /** The old names that are kept until the path is mended, and when they were renamed. */
  readonly oldNames?: readonly { readonly path: string; readonly timeNs: bigint }[];
  /** The first of `oldNames`, which is all that an older release stores or reads. */
  readonly keptFrom?: string;
}

/** A folder whose logged removal waits until it is empty. */
export interface PendingFolder {
  readonly path: string;
  readonly how?: LoggedRemoval['how'];
  readonly timeNs: bigint;
}

export interface MissedDeletesRecord {
  readonly listed: readonly Omit<MissedDelete, 'reason'>[];
  /** How many more the list had no room for. */
  readonly unlisted: number;
}

/** Where a walk goes on. */
export interface WalkMark {
  /** An index into the walk's stores. */
  readonly store: number;
  /** The names from the root down, each with how far its folder is listed on either side. */
  readonly place: readonly { readonly name: string; readonly sourceAfter: string; readonly targetAfter: string }[];
  /** How many of the source's entries, and of the target's own, lie before the place. */
  readonly compared: number;
  readonly extra: number;
}

/** A first copy or a comparison that is under way. */
export interface WalkRecord extends WalkMark {
  readonly beganAtNs: bigint;
  readonly positionNs: bigint;
  /** The signatures of the source's stores, in walking order, and then the target's. `place` fits only these. */
  readonly stores: readonly number[];
  readonly keepsDeleted: boolean;
  /** Paths before the place whose work was not done. */
  readonly unfinished: readonly string[];
}

/** What the job changes on the way. */
export interface RecodingRecord {
  readonly encrypts?: true;
  readonly decrypts?: true;
  /** The flags of the SSE conversion, as text. */
  readonly converts?: string;
}

export interface CheckpointRecord {
  savedAtNs: bigint;
  readonly beganAtNs: bigint;
  /** The job's first position. An older release did not store it. */
  readonly readFromNs?: bigint;
  firstCopyDone: boolean;
  stores: StoreRecord[];
  scope: ScopeRecord;
  gaps: Gap[];
  /** When the last tree comparison began. */
  comparedAtNs?: bigint;
  /** The copy may differ for a reason that the user chose, and no comparison has followed this position. */
  unchecked?: { readonly reason: string; readonly atNs: bigint };
  /** When the job last gave a copy a TTL that its original lacks, by --ttl or a rule of the target. */
  addedTtlAtNs?: bigint;
  /**
   * For a job that has turned another round: by the target's clock, when the source had all that the target had. What is
   * unchanged there since then counts as a copy, though it is the original.
   */
  equalAtNs?: bigint;
  /** A cutover gave the job its first position. */
  readonly isFromCutover?: boolean;
  unresolved: UnresolvedPath[];
  leftovers: PendingFolder[];
  stoppedByMaxDelete?: number;
  targetRootSeen: boolean;
  /** Tells the root that was copied to from a later one of the same name. */
  targetRootCreatedNs?: bigint;
  /** The signature of the target store that was written to. */
  targetStore?: number;
  walk?: WalkRecord;
  missedDeletes?: MissedDeletesRecord;
  /** Names of hard links, which can be written through another name that the job does not see. */
  links?: readonly string[];
  recoding?: RecodingRecord;
  /** Where the source keeps its buckets, unless that is the usual folder. */
  bucketsFolder?: string;
  /** When `promote` ended the job, by the target's clock. */
  promotedAtNs?: bigint;
}

export function bucketsFolderOf({ bucketsFolder = USUAL_BUCKETS_FOLDER }: CheckpointRecord): string {
  return bucketsFolder;
}

/** `promote` has no source to ask. */
export function noteBucketsFolder(record: CheckpointRecord, folder: string): void {
  record.bucketsFolder = folder === USUAL_BUCKETS_FOLDER ? undefined : folder;
}

export function positionOf(cursors: Iterable<Cursor>): bigint {
  return [...cursors].map(({ positionNs }) => positionNs).reduce(earlier);
}

/** The lowest version that can express the record, so that a job with nothing new can go back to an older release. */
export function versionOf({ walk, missedDeletes, recoding, promotedAtNs }: Partial<CheckpointRecord> = {}): number {
  if (promotedAtNs !== undefined) return 4;
  if (recoding) return 3;
  return walk || missedDeletes ? 2 : 1;
}

export function encodeValue(value: object, version = 1): Buffer {
  return encodeJson({ version, ...value });
}

/** Undefined if the value is damaged. */
export function decodeValue(bytes: Uint8Array): object | undefined {
  // A newer release may store times in another way.
  const value = decodeJson(bytes) ?? {
    version: Number(/"version":\s*(\d+)/.exec(Buffer.from(bytes).toString())?.[1]),
    isDamaged: true,
  };
  if (typeof value !== 'object' || value === null || !('version' in value) || typeof value.version !== 'number')
    return undefined;
  if (value.version > RECORD_VERSION) {
    throw new UsageError(
      `this job's checkpoint has version ${value.version}, and this weedsync reads up to version ${RECORD_VERSION}: upgrade weedsync`,
    );
  }
  return 'isDamaged' in value ? undefined : value;
}

export function isIntact(record: CheckpointRecord): boolean {
  const { stores, scope, gaps, unresolved, leftovers, beganAtNs, firstCopyDone } = record as Partial<CheckpointRecord>;
  return (
    [stores, gaps, unresolved, leftovers, scope?.exclude, scope?.include].every(Array.isArray) &&
    typeof beganAtNs === 'bigint' &&
    typeof firstCopyDone === 'boolean' &&
    [record.walk?.place, record.walk?.unfinished, record.missedDeletes?.listed, record.links].every((list) =>
      Array.isArray(list ?? []),
    ) &&
    record.stores.length > 0 &&
    record.stores.every(
      ({ positionNs, lastEventNs }) => typeof positionNs === 'bigint' && typeof lastEventNs === 'bigint',
    )
  );
}

/** A run that is stopped may have applied events beyond its position, though none from after its last save. */
export function lastRunNsOf({ stores, savedAtNs }: CheckpointRecord): bigint {
  return later(positionOf(stores), savedAtNs);
}

/** The gaps that count at the record's position, or at a later one that a lane has reached. */
export function openGapsOf({ gaps, stores }: CheckpointRecord, positionNs = positionOf(stores)): Gap[] {
  return gaps.filter(({ comparedAtPositionNs = -1n }) => comparedAtPositionNs < positionNs);
}

/** For a position that was given, and not reached. One at the log's very beginning skips nothing. */
export function skipped(positionNs: bigint): CheckpointRecord['unchecked'] {
  const reason = 'the job was told to skip the log up to some time, as by --since or `checkpoint set`';
  return positionNs > 0n ? { reason, atNs: positionNs } : undefined;
}
