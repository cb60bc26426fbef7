// What makes a path equal on both clusters, once each direction has delivered all that it had for it. No I/O.
import type { Entry } from '../../seaweed/generated/filer.js';
import { type Letter, OTHER } from './direction.js';
import type { ClientChange, Echo } from './history.js';
import { isLike } from './likeness.js';

/** What is known of the path on one cluster. */
export interface SideFacts {
  readonly entry: Entry | undefined;
  readonly change: ClientChange | undefined;
  readonly echo: Echo | undefined;
  /** Whether the change is certain to have been delivered, and not skipped by `checkpoint set`. */
  readonly isDelivered: boolean;
}

export type Verdict =
  | { readonly action: 'none' }
  /** `isLoss`: neither cluster has the last change any more. */
  | { readonly action: 'copy'; readonly from: Letter; readonly isLoss?: boolean }
  | { readonly action: 'remove'; readonly on: Letter; readonly isLoss?: boolean };

const NONE = { action: 'none' } as const;

/** The side has this folder from the sync's own write, and no client of its own has asked for it. */
function isMadeBySync({ entry, change, echo }: SideFacts): boolean {
  if (!entry?.isDirectory) return false;
  return change ? !change.left && !!echo && echo.did !== 'removed' : echo?.did === 'implied';
}

/**
 * A client has removed the folder, and both sides have it only from the sync's own writes. It goes on the `latest` side
 * first. `verdictOn` must then remove the other, or the folder would go and return for ever.
 */
export function isUnwantedFolder(sides: Readonly<Record<Letter, SideFacts>>, latest: Letter): boolean {
  const [own, theirs] = [sides[latest], sides[OTHER[latest]]];
  if (!isMadeBySync(own)) return false;
  if (isMadeBySync(theirs)) return !!(own.change ?? theirs.change);
  // The removal has overruled the other side's change, and a comparison has then brought the folder back there.
  return own.isDelivered && theirs.entry?.isDirectory === true && theirs.echo?.did === 'written';
}

/** `latest` is the side whose change ranks later. */
export function verdictOn(sides: Readonly<Record<Letter, SideFacts>>, latest: Letter): Verdict {
  const other = OTHER[latest];
  const [own, theirs] = [sides[latest], sides[other]];
  const { change } = own;
  const copy = (from: Letter): Verdict => ({ action: 'copy', from });

  if (change?.left) {
    const { left } = change;
    // A file that is gone with no event has expired, or was removed in a gap. Such a removal is not spread.
    // A rename below a file turns it into a folder, with no event.
    const isConverted = own.entry?.isDirectory === true && !left.isDirectory;
    if (!own.echo && !isConverted) return own.entry ? copy(latest) : NONE;
    // The sync wrote over the change, in the moment after it had looked. The other direction still delivered it.
    const sideWithChange = [other, latest].find((side) => isLike(sides[side].entry, left));
    if (sideWithChange) return copy(sideWithChange);
    const sideWithEntry = [latest, other].find((side) => sides[side].entry);
    return sideWithEntry
      ? { action: 'copy', from: sideWithEntry, isLoss: true }
      : { action: 'remove', on: latest, isLoss: true };
  }
  if (own.entry && theirs.entry) {
    // Both sides have used the name and removed it, and what each has now is only the sync's passing copy of the other's.
    const isPassing = change && theirs.change && !theirs.change.left && own.echo && theirs.echo;
    if (isPassing && own.entry.isDirectory !== theirs.entry.isDirectory)
      return { action: 'remove', on: own.entry.isDirectory ? latest : other };
    // A folder that one side removed comes back, without its attributes, when the other writes in it.
    const isMadeAnew = ({ change, echo }: SideFacts): boolean =>
      echo ? echo.did !== 'written' : !!change && !change.left;
    return copy(isMadeAnew(own) && !isMadeAnew(theirs) ? other : latest);
  }
  const sideWithEntry = [latest, other].find((side) => sides[side].entry);
  if (!sideWithEntry) return NONE;
  if (!change) return theirs.change || own.entry || theirs.entry?.isDirectory ? copy(sideWithEntry) : NONE;
  // A folder that a rename made is newer than the removal, though no event says so. It stays unless both removed it.
  const isRemovedOnBoth = own.entry?.isDirectory === true && theirs.isDelivered && !theirs.change?.left;
  const isOfSync = theirs.echo?.did === 'implied' || isMadeBySync(theirs);
  const isLeftOver = sideWithEntry === latest ? own.echo !== undefined || isRemovedOnBoth : own.isDelivered || isOfSync;
  return isLeftOver ? { action: 'remove', on: sideWithEntry } : copy(sideWithEntry);
}
