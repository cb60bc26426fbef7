import type { CheckpointView } from '../job/results.js';
import { type CheckpointRecord, positionOf, RECORD_VERSION } from './record.js';
import { unresolvedFiles } from './unresolved.js';

export function viewOf(record: CheckpointRecord, sourceRoot: string): CheckpointView {
  return {
    version: RECORD_VERSION,
    positionNs: record.firstCopyDone ? positionOf(record.stores) : undefined,
    savedAtNs: record.savedAtNs,
    stores: record.stores.map(({ signature, filers, positionNs }) => ({ signature, filers, positionNs })),
    stoppedByMaxDelete: record.stoppedByMaxDelete,
    unresolved: unresolvedFiles(record.unresolved, sourceRoot),
    gaps: record.gaps.map(({ reason }) => reason),
  };
}
