import type { Change } from '../../plan/change.js';
import { KiB } from '../../support/bytes.js';
import { parentOf } from '../../support/paths.js';

/** How many new files in a row must have been absent from the target. */
const STREAK = 64;
const MOST_FOLDERS = 1000;
/** A wrong guess costs one upload of this size at most. */
export const LARGEST_GUESS_BYTES = 64 * KiB;

/**
 * A file that is new on the source is nearly always absent from the target, except in a replay. Where that keeps
 * proving true, the lookup is spared: the write is conditional, so the filer refuses it if the guess was wrong.
 */
export class AbsenceGuess {
  /** These folders were absent, so their files need no streak. */
  readonly #absentFolders = new Set<string>();
  #streak = 0;

  constructor(private readonly isSafe: () => boolean) {}

  covers(change: Change): boolean {
    const isLikely = this.#streak >= STREAK || this.#absentFolders.has(parentOf(change.path));
    return isLikely && isCandidate(change) && this.isSafe();
  }

  note(change: Change, wasAbsent: boolean): void {
    const folders = this.#absentFolders;
    if (change.isNew && change.isDirectory && wasAbsent && folders.size < MOST_FOLDERS) folders.add(change.path);
    if (!isCandidate(change)) return;
    if (!wasAbsent) folders.clear();
    this.#streak = wasAbsent ? this.#streak + 1 : 0;
  }
}

function isCandidate({ kind, isNew, entry, isDirectory, movedFrom, linkId, origin, size }: Change): boolean {
  return (
    isNew &&
    entry !== undefined &&
    !isDirectory &&
    movedFrom === undefined &&
    linkId === '' &&
    (kind === 'put' || origin === 'walk') &&
    size <= LARGEST_GUESS_BYTES
  );
}
