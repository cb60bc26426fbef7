// What a job stores on the target: JSON, in which a key that ends in `Ns` holds nanoseconds as a string.
// Later releases must open what this one wrote. A change of meaning needs a new version and a migration.
import { type UnresolvedKind, UsageError } from '../support/errors.js';
import type { LogState } from '../log/coverage.js';
import { earlier } from '../support/time.js';

export const RECORD_VERSION = 1;

export interface Cursor {
  /** All of this store's events up to here are applied. */
  positionNs: bigint;
  /** The last of them that was in scope, or where reading began. */
  lastEventNs: bigint;
}

export interface StoreRecord extends Cursor {
  readonly signature: number;
  filers: readonly string[];
  processes: number;
  startedAtNs?: bigint;
  /** A filer joined at this time, while only another's own events were read. Unset once that is read again. */
  rereadFromNs?: bigint;
  log?: LogState;
}

export interface ScopeRecord {
  readonly exclude: readonly string[];
  readonly include: readonly string[];
  readonly copyIam: boolean;
  readonly excludeWhere?: string;
}

/** A reason why the log alone does not make the copy whole. */
export interface Gap {
  readonly reason: string;
  /** A comparison mends it only once the log is applied up to here: an older event could undo its work. */
  readonly noticedAtNs: bigint;
  /** It stands for unresolved files that the list had no room for. */
  readonly isOverflow?: boolean;
}

/** Paths here are relative to both roots. */
export interface UnresolvedPath {
  readonly path: string;
  readonly kind: UnresolvedKind;
  readonly reason: string;
  readonly keptFrom?: string;
}

export interface PendingFolder {
  readonly path: string;
  readonly timeNs: bigint;
}

export interface CheckpointRecord {
  savedAtNs: bigint;
  /** When the job was first run. */
  readonly beganAtNs: bigint;
  firstCopyDone: boolean;
  stores: StoreRecord[];
  scope: ScopeRecord;
  gaps: Gap[];
  /** When the last tree comparison began. */
  comparedAtNs?: bigint;
  unresolved: UnresolvedPath[];
  leftovers: PendingFolder[];
  stoppedByMaxDelete?: number;
  targetRootSeen: boolean;
  /** Tells the root that was copied to from a later one of the same name. */
  targetRootCreatedNs?: bigint;
  /** The signature of the target store that was written to. */
  targetStore?: number;
}

export function positionOf(cursors: Iterable<Cursor>): bigint {
  return [...cursors].map(({ positionNs }) => positionNs).reduce(earlier);
}

export function encodeValue(value: object): Buffer {
  const text = JSON.stringify({ version: RECORD_VERSION, ...value }, (_, field: unknown) =>
    typeof field === 'bigint' ? field.toString() : field,
  );
  return Buffer.from(text);
}

/** Undefined if it is damaged. */
export function decodeValue(bytes: Uint8Array): object | undefined {
  let value: unknown;
  try {
    value = JSON.parse(Buffer.from(bytes).toString(), (key, field: unknown) =>
      key.endsWith('Ns') ? BigInt(field as string) : field,
    );
  } catch {
    // A newer release may store times in another way.
    value = { version: Number(/"version":\s*(\d+)/.exec(Buffer.from(bytes).toString())?.[1]), isDamaged: true };
  }
  if (typeof value !== 'object' || value === null || !('version' in value) || typeof value.version !== 'number')
    return undefined;
  if (value.version > RECORD_VERSION) {
    throw new UsageError(
      `this job's checkpoint has version ${value.version}, and this weedsync reads up to version ${RECORD_VERSION}: upgrade weedsync`,
    );
  }
  return 'isDamaged' in value ? undefined : value;
}

export function isWhole(record: CheckpointRecord): boolean {
  const { stores, scope, gaps, unresolved, leftovers, beganAtNs, firstCopyDone } = record as Partial<CheckpointRecord>;
  return (
    [stores, gaps, unresolved, leftovers, scope?.exclude, scope?.include].every(Array.isArray) &&
    typeof beganAtNs === 'bigint' &&
    typeof firstCopyDone === 'boolean' &&
    record.stores.length > 0 &&
    record.stores.every(
      ({ positionNs, lastEventNs }) => typeof positionNs === 'bigint' && typeof lastEventNs === 'bigint',
    )
  );
}
