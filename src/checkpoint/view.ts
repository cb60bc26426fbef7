import { joinPath } from '../support/paths.js';
import { type CheckpointRecord, openGapsOf, positionOf, versionOf } from './record.js';
import { missedDeleteFiles, type UnresolvedFile, unresolvedFiles } from './unresolved.js';

/** What keeps a copy from being complete. */
export interface Shortfall {
  readonly unresolved: readonly UnresolvedFile[];
  /** Why the log cannot be trusted, for each gap that is not mended. */
  readonly gaps: readonly string[];
}

export interface CheckpointView extends Shortfall {
  readonly version: number;
  /** Undefined while the first copy is not done. */
  readonly positionNs: bigint | undefined;
  readonly savedAtNs: bigint;
  /** Set if `promote` or `cutover` has ended the job. */
  readonly promotedAtNs: bigint | undefined;
  /** One for each filer store of the source. */
  readonly stores: readonly {
    readonly signature: number;
    readonly filers: readonly string[];
    readonly positionNs: bigint;
  }[];
  /** The `--max-delete` that stopped the job, if it is stopped. */
  readonly stoppedByMaxDelete: number | undefined;
  /** The first copy or the comparison that is under way, and the path on the source that it has reached. */
  readonly walk:
    | {
        readonly isFirstCopy: boolean;
        readonly beganAtNs: bigint;
        readonly entriesCompared: number;
        readonly path: string;
      }
    | undefined;
}

export function viewOf(record: CheckpointRecord, sourceRoot: string): CheckpointView {
  const { walk } = record;
  return {
    version: versionOf(record),
    positionNs: record.firstCopyDone ? positionOf(record.stores) : undefined,
    savedAtNs: record.savedAtNs,
    promotedAtNs: record.promotedAtNs,
    stores: record.stores.map(({ signature, filers, positionNs }) => ({ signature, filers, positionNs })),
    stoppedByMaxDelete: record.stoppedByMaxDelete,
    unresolved: [
      ...unresolvedFiles(record.unresolved, sourceRoot),
      ...missedDeleteFiles(record.missedDeletes, sourceRoot),
    ],
    gaps: openGapsOf(record).map(({ reason }) => reason),
    walk: walk && {
      isFirstCopy: !record.firstCopyDone,
      beganAtNs: walk.beganAtNs,
      entriesCompared: walk.compared,
      path: walk.place.reduce((folder, { name }) => joinPath(folder, name), sourceRoot),
    },
  };
}
