import type { Operation } from '../plan/operation.js';
import { KiB } from '../support/bytes.js';
import { parentOf } from '../support/paths.js';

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
  /** Nothing was in them, so their files need no streak. */
  readonly #absentFolders = new Set<string>();
  #streak = 0;
  #wasLastAbsent = true;

  constructor(private readonly isSafe: () => boolean) {}

  covers(operation: Operation): boolean {
    const isLikely = this.#streak >= STREAK || this.#absentFolders.has(parentOf(operation.path));
    return isLikely && isCandidate(operation) && this.isSafe();
  }

  /** Likely enough to plan for, though not to spare the lookup. */
  expectsAbsent(operation: Operation): boolean {
    return this.#wasLastAbsent && isCandidate(operation);
  }

  note(operation: Operation, wasAbsent: boolean): void {
    const folders = this.#absentFolders;
    if (operation.isNew && operation.isDirectory && wasAbsent && folders.size < MOST_FOLDERS)
      folders.add(operation.path);
    if (!isCandidate(operation)) return;
    if (!wasAbsent) folders.clear();
    this.#streak = wasAbsent ? this.#streak + 1 : 0;
    this.#wasLastAbsent = wasAbsent;
  }
}

function isCandidate({ isNew, entry, isDirectory, from, linkId, consultSource, cause, size }: Operation): boolean {
  return (
    isNew &&
    entry !== undefined &&
    !isDirectory &&
    from === undefined &&
    linkId === '' &&
    (!consultSource || cause === 'walk') &&
    size <= LARGEST_GUESS_BYTES
  );
}
