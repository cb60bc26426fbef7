// Finds out all that `decide` needs to know of the target. It changes nothing there.
import type { Change } from '../../plan/change.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import type { ConflictJudge, WriteContext } from '../context.js';
import { ConflictError, type TargetTree } from '../tree/target-tree.js';
import type { AbsenceGuess } from './absence-guess.js';
import type { Found, Observed } from './decide.js';
import { entryOf, type Wanted } from './goal.js';
import { findMissingChunks, NONE_MISSING } from './missing-chunks.js';
import type { NameCollisions } from './name-collisions.js';

export interface ObserverParts {
  readonly context: Pick<WriteContext, 'source' | 'target' | 'targetChunks' | 'form'>;
  readonly tree: Pick<TargetTree, 'lookup'>;
  readonly collisions: NameCollisions;
  readonly guess: AbsenceGuess;
  readonly targetIsNewer: ConflictJudge | undefined;
}

export const NOTHING_THERE: Observed = { atPath: undefined, atOldPath: undefined };

export class Observer {
  constructor(private readonly parts: ObserverParts) {}

  async observe(change: Change, wanted: Wanted, movedFrom: string | undefined): Promise<Observed> {
    const { context, collisions, guess, targetIsNewer } = this.parts;
    const { path, recopy } = change;
    const [found, foundAtOldPath] =
      movedFrom === undefined ? [await this.#lookup(path)] : await Promise.all([path, movedFrom].map(this.#lookup));
    guess.note(change, !found);
    if (!found && !foundAtOldPath && !targetIsNewer) return NOTHING_THERE;

    const entry = entryOf(wanted);
    const isActive = wanted.kind === 'entry' || wanted.kind === 'absent';
    const examine = async (
      at: string,
      stored: Entry,
      isAsked: boolean,
      doubtsAll: boolean,
    ): Promise<Found | undefined> => {
      if (!collisions.isExact && (await collisions.isStoredUnderOtherName(context.form.targetPath(at), stored)))
        return undefined;
      const asking = isAsked && findMissingChunks(context, stored, entry, doubtsAll);
      return { path: at, entry: stored, missingChunks: asking ? await asking : NONE_MISSING };
    };
    let atOldPath = foundAtOldPath && (await examine(movedFrom as string, foundAtOldPath, true, false));
    const atPath = found && (await examine(path, found, isActive, recopy));
    const isTargetNewer = isActive && targetIsNewer && (await this.#losesTo(change, path, entry, atPath?.entry));
    if (targetIsNewer && atOldPath && (await this.#losesTo(change, atOldPath.path, undefined, atOldPath.entry)))
      atOldPath = undefined;
    if (targetIsNewer || atPath?.missingChunks.size || atOldPath?.missingChunks.size) {
      // The answers take a while, and chunks that a client has moved or freed meanwhile must not be built on.
      await Promise.all([
        isActive && !isTargetNewer && this.#requireUnchanged(path, found),
        atOldPath && this.#requireUnchanged(atOldPath.path, atOldPath.entry),
      ]);
    }
    return { atPath, atOldPath, collision: atPath ? undefined : found, isTargetNewer };
  }

  readonly #lookup = (path: string): Promise<Entry | undefined> =>
    this.parts.tree.lookup(this.parts.context.form.targetPath(path));

  async #losesTo(
    { timeNs, evidence }: Change,
    path: string,
    sourceEntry: Entry | undefined,
    targetEntry: Entry | undefined,
  ): Promise<boolean> {
    const targetPath = this.parts.context.form.targetPath(path);
    const isOldName = !sourceEntry && evidence?.by === 'event' && evidence.how === 'renamed' && timeNs === undefined;
    const conflict = { targetPath, loggedAtNs: timeNs, sourceEntry, targetEntry, isOldName };
    return (await this.parts.targetIsNewer?.(conflict)) === true;
  }

  async #requireUnchanged(path: string, seen: Entry | undefined): Promise<void> {
    if (!sameVersion(await this.#lookup(path), seen)) throw new ConflictError();
  }
}
