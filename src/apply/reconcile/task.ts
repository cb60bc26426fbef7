import type { Change } from '../../plan/change.js';
import type { FollowUp } from '../../plan/follow-ups.js';
import type { UnresolvedError } from '../../support/errors.js';
import type { FileCopy } from '../data/file-copy.js';
import type { Spending } from '../delete-limit.js';
import type { Observed } from './decide.js';
import type { Prepared } from './entry-writer.js';
import type { Wanted } from './goal.js';

/** A change while it is applied: what it aims at by now, and what its attempts have done. */
export interface Task {
  readonly change: Change;
  readonly copy: FileCopy;
  wanted: Wanted;
  /** The old path of a rename, until it is vacated. */
  movedFrom: string | undefined;
  /** The same, unless the source uses that name again. It stays set. */
  oldName: string | undefined;
  /** The source has had its say on what is wanted, where the change asks for that. */
  isResolved: boolean;
  /** It aims at what the source has now, and that is not what its event says. */
  isAhead: boolean;
  /** The source no longer has the version that the change names, so it aims at a later one, or at none. */
  lacksVersion: boolean;
  /** Set once the path is given up as unresolved. */
  failure: UnresolvedError | undefined;
  /** What staging found, and when by `performance.now()`, if the commit may do without a look of its own. */
  assumed: { readonly seen: Observed; readonly at: number; readonly needsNoWrite: boolean } | undefined;
  /** What staging made of the entry. Only the attempt that builds on `assumed` may use it. */
  prepared: Prepared | undefined;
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
