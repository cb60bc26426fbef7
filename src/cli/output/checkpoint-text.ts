// A checkpoint, as `status` and `checkpoint` print it.
import type { CheckpointView } from '../../checkpoint/view.js';
import { formatTime } from '../../support/time.js';
import { counted } from './format.js';

export function checkpointRows(checkpoint: CheckpointView | undefined): [string, string][] {
  if (!checkpoint) return [['Position', 'none: this job has no checkpoint']];
  const { positionNs, savedAtNs, stoppedByMaxDelete } = checkpoint;
  const rows: [string, string][] = [
    ['Position', positionNs === undefined ? 'none: the first copy is not done' : formatTime(positionNs)],
    ['Saved', `${formatTime(savedAtNs).slice(0, 19)}Z`],
  ];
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
