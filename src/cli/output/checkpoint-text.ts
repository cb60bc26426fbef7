// A checkpoint, as `status` and `checkpoint` print it.
import type { CheckpointView } from '../../checkpoint/view.js';
import { formatTime } from '../../support/time.js';
import { counted } from './format.js';

export function checkpointRows(checkpoint: CheckpointView | undefined): [string, string][] {
  if (!checkpoint) return [['Position', 'none: this job has no checkpoint']];
  const { positionNs, savedAtNs, promotedAtNs, stoppedByMaxDelete } = checkpoint;
  const rows: [string, string][] = [
    ['Position', positionNs === undefined ? 'none: the first copy is not done' : formatTime(positionNs)],
    ['Saved', `${formatTime(savedAtNs).slice(0, 19)}Z`],
  ];
  if (promotedAtNs !== undefined)
    rows.push(['Promoted', `${formatTime(promotedAtNs).slice(0, 19)}Z: the job may no longer write`]);
  if (checkpoint.walk) {
    const { isFirstCopy, entriesCompared, path } = checkpoint.walk;
    rows.push([
      isFirstCopy ? 'First copy' : 'Comparison',
      `under way: ${counted(entriesCompared, 'entry', 'entries')} done, at ${path}`,
    ]);
  }
  if (stoppedByMaxDelete !== undefined) {
    rows.push(['Stopped', `by --max-delete ${stoppedByMaxDelete}, until the limit is raised or dropped`]);
  }
  return rows;
}

export function checkpointSummary(checkpoint: CheckpointView | undefined): object {
  const walk = checkpoint?.walk;
  return {
    hasCheckpoint: checkpoint !== undefined,
    position: checkpoint?.positionNs ?? null,
    savedAt: checkpoint?.savedAtNs ?? null,
    promotedAt: checkpoint?.promotedAtNs ?? null,
    stoppedByMaxDelete: checkpoint?.stoppedByMaxDelete ?? null,
    walk: walk
      ? {
          isFirstCopy: walk.isFirstCopy,
          beganAt: walk.beganAtNs,
          entriesCompared: walk.entriesCompared,
          path: walk.path,
        }
      : null,
  };
}
