import type { Change } from '../../plan/change.js';
import type { FollowUp } from '../../plan/follow-ups.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import type { FileCopy } from '../data/file-copy.js';
import type { Wanted } from './goal.js';

/** A change while it is applied: what it aims at by now, and what its attempts have done. */
export interface Task {
  readonly change: Change;
  readonly copy: FileCopy;
  wanted: Wanted;
  /** The old path of a rename, until it is vacated. */
  movedFrom: string | undefined;
  /** What the latest attempt found at the path. */
  targetEntry?: Entry | undefined;
  /** An attempt has made an entry where there was none. */
  hasCreated: boolean;
  /** Its delete has been counted against --max-delete, which a retry must not do again. */
  isCounted: boolean;
  /** For the folders that could not be removed yet. */
  followUps: readonly FollowUp[];
}

/** The signatures for a write to a path on the target. An event with another path's does not count as an echo. */
export type Signer = (targetPath: string) => number[];
