import type { Change } from '../../plan/change.js';
import type { FollowUp } from '../../plan/follow-ups.js';
import type { FileCopy } from '../data/file-copy.js';
import type { Spending } from '../delete-limit.js';
import type { Observed } from './decide.js';
import type { Wanted } from './goal.js';

/** A change while it is applied: what it aims at by now, and what its attempts have done. */
export interface Task {
  readonly change: Change;
  readonly copy: FileCopy;
  wanted: Wanted;
  /** The old path of a rename, until it is vacated. */
  movedFrom: string | undefined;
  /** What the latest attempt found. */
  seen: Observed | undefined;
  /** An attempt has made an entry where there was none. */
  hasCreated: boolean;
  /** Set once its delete counts against --max-delete, which a retry must not do again. */
  counted: Spending | undefined;
  /** For the folders that could not be removed yet. */
  followUps: readonly FollowUp[];
}

/** The signatures for a write to a path on the target. An event with another path's does not count as an echo. */
export type Signer = (targetPath: string) => number[];
