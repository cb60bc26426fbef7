// Finds files that may list freed or shared data, because the sync and a client changed one path at the same moment.
//
// Each of the two reads the entry and then writes, and a filer frees whatever a write leaves out. So the second may
// bring back chunks that the first has freed, or has moved to another name. No I/O.
import { fileIdOf, sourceFileIdOf } from '../../seaweed/chunks/file-id.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { NS_PER_SECOND } from '../../support/time.js';
import { Timeline } from '../../support/timeline.js';

/** Longer than the time between a look and the write that follows it. */
const MOMENT_NS = 10n * NS_PER_SECOND;
const MOST_PATHS = 100_000;

export interface Move {
  readonly from: string | undefined;
  readonly to: string | undefined;
  readonly entry: (() => Entry) | undefined;
  /** The ids of the entry's hard link before and after the move. Empty for none. */
  readonly oldLinkId: string;
  readonly linkId: string;
  readonly timeNs: bigint;
  readonly isEcho: boolean;
}

interface Touch {
  readonly timeNs: bigint;
  readonly isEcho: boolean;
  /** What the sync left at the path. */
  readonly fileIds: ReadonlySet<string>;
  /** Where the file that was at the path went. */
  readonly movedTo: string | undefined;
}

const NO_IDS: ReadonlySet<string> = new Set();

export class Races {
  /** Files whose data must be copied again from the other cluster. The paths follow renames. */
  readonly tainted = new Set<string>();
  /** The last event that replaced or removed each path's entry. */
  readonly #touches = new Timeline<Touch>();
  /** By the link's id: the names that events have lately shown it to have. */
  readonly #links = new Timeline<{ readonly timeNs: bigint; readonly names: Set<string> }>();

  constructor(
    private readonly takesConditions: () => boolean,
    private readonly onTainted: (path: string, sinceNs: bigint, untilNs: bigint) => void,
  ) {}

  add(move: Move): void {
    const { from, to, entry, linkId, timeNs, isEcho } = move;
    const isRename = from !== undefined && to !== undefined && from !== to;
    const last = this.#touches.get(from ?? to ?? '');
    const taint = (path: string): void => {
      this.tainted.add(path);
      this.onTainted(path, last?.timeNs ?? timeNs, timeNs);
    };
    this.#followLinks(move).forEach(taint);
    if (from !== undefined && from !== to && this.tainted.delete(from) && to !== undefined) taint(to);
    if (
      to !== undefined &&
      last &&
      last.isEcho !== isEcho &&
      timeNs - last.timeNs < MOMENT_NS &&
      this.#mayClash(move, last)
    ) {
      const names = new Set([to]);
      for (let next = last.movedTo; next !== undefined && !names.has(next); next = this.#touches.get(next)?.movedTo)
        names.add(next);
      names.forEach(taint);
      this.#links.get(linkId)?.names.forEach(taint);
    }

    if (from === undefined) {
      // A new file at a name that a client has just moved away says nothing of where the old one is.
      if (isEcho && to !== undefined) this.#touches.delete(to);
      return;
    }
    const fileIds = isEcho && entry && !isRename ? new Set(entry().chunks.map(fileIdOf)) : NO_IDS;
    const movedTo = isRename ? to : last?.isEcho === isEcho ? last.movedTo : undefined;
    this.#touches.set(from, { timeNs, isEcho, fileIds, movedTo });
    if (isRename && isEcho) this.#touches.delete(to);
    if (this.#touches.size > MOST_PATHS) this.forgetUntil(this.#touches.excessUntilNs(MOST_PATHS) ?? 0n);
  }

  isReplacedBySync(path: string): boolean {
    return this.#touches.get(path)?.isEcho === true;
  }

  forgetUntil(timeNs: bigint): void {
    this.#touches.forgetUntil(timeNs - MOMENT_NS);
    this.#links.forgetUntil(timeNs - MOMENT_NS);
  }

  /** Returns the names that this move taints through a hard link. */
  #followLinks({ from, to, oldLinkId, linkId, timeNs, isEcho }: Move): string[] {
    const oldLinkNames = this.#links.get(oldLinkId)?.names;
    if (from !== undefined) oldLinkNames?.delete(from);
    if (to === undefined) return [];
    if (linkId !== '') {
      const names = this.#links.get(linkId)?.names ?? new Set<string>();
      const joinsTainted =
        from === undefined && this.tainted.size > 0 && [...names].some((name) => this.tainted.has(name));
      this.#links.set(linkId, { timeNs, names: names.add(to) });
      this.#links.forgetUntil(this.#links.excessUntilNs(MOST_PATHS) ?? -1n);
      if (joinsTainted) return [to];
    }
    // A write's condition does not notice that a client has just linked the file, whose chunks then have two owners.
    return isEcho && from === to && oldLinkId !== '' && oldLinkId !== linkId ? [to, ...(oldLinkNames ?? [])] : [];
  }

  #mayClash({ from, to, entry, isEcho }: Move, last: Touch): boolean {
    const chunks = entry?.().chunks ?? [];
    if (isEcho) return chunks.length > 0 && !this.takesConditions() && (from === undefined || from === to);
    return chunks.some(
      (chunk) =>
        !last.fileIds.has(fileIdOf(chunk)) && (sourceFileIdOf(chunk) !== '' || chunk.modifiedTsNs < last.timeNs),
    );
  }
}
