// What makes a path equal on both clusters, once each direction has delivered all that it had for it. No I/O.
import type { Entry } from '../../seaweed/generated/filer.js';
import { type Letter, OTHER } from './direction.js';
import type { Change, Echo } from './history.js';
import { isLike } from './likeness.js';

/** What is known of the path on one cluster. */
export interface Evidence {
  readonly entry: Entry | undefined;
  readonly change: Change | undefined;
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

/** Clients have removed the folder, and both sides have it only from the sync's own writes. */
export function isUnwantedFolder({ a, b }: Readonly<Record<Letter, Evidence>>): boolean {
  const isMadeBySync = ({ entry, change, echo }: Evidence): boolean =>
    entry?.isDirectory === true &&
    (change ? !change.left && !!echo && echo.did !== 'removed' : echo?.did === 'implied');
  return isMadeBySync(a) && isMadeBySync(b) && !!(a.change ?? b.change);
}

/** `latest` is the side whose change ranks later. */
export function verdictOn(sides: Readonly<Record<Letter, Evidence>>, latest: Letter): Verdict {
  const other = OTHER[latest];
  const [own, theirs] = [sides[latest], sides[other]];
  const { change } = own;
  const copy = (from: Letter): Verdict => ({ action: 'copy', from });

  if (change?.left) {
    const { left } = change;
    // A file that is gone with no event has expired, or was removed in a gap. That is not for here to spread.
    // A rename below a file turns it into a folder, with no event.
    const isConverted = own.entry?.isDirectory === true && !left.isDirectory;
    if (!own.echo && !isConverted) return own.entry ? copy(latest) : NONE;
    // The sync wrote over the change, in the moment after it had looked. The other direction still delivered it.
    const keeper = [other, latest].find((side) => isLike(sides[side].entry, left));
    if (keeper) return copy(keeper);
    const holder = [latest, other].find((side) => sides[side].entry);
    return holder ? { action: 'copy', from: holder, isLoss: true } : { action: 'remove', on: latest, isLoss: true };
  }
  if (own.entry && theirs.entry) {
    // A folder that one side removed comes back, without its attributes, when the other writes in it.
    const isMadeAnew = ({ change, echo }: Evidence): boolean =>
      echo ? echo.did !== 'written' : !!change && !change.left;
    return copy(isMadeAnew(own) && !isMadeAnew(theirs) ? other : latest);
  }
  const holder = [latest, other].find((side) => sides[side].entry);
  if (!holder) return NONE;
  if (!change) return theirs.change || own.entry || theirs.entry?.isDirectory ? copy(holder) : NONE;
  // A folder that a rename made is newer than the removal, though no event says so. It stays unless both removed it.
  const isRemovedOnBoth = own.entry?.isDirectory === true && theirs.isDelivered && !theirs.change?.left;
  const isStandIn = theirs.echo?.did === 'implied';
  const isLeftOver = holder === latest ? own.echo !== undefined || isRemovedOnBoth : own.isDelivered || isStandIn;
  return isLeftOver ? { action: 'remove', on: holder } : copy(holder);
}
