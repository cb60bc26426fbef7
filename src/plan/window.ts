import { MiB } from '../support/bytes.js';
import { parentOf } from '../support/paths.js';
import { type Change, type Hold, howRemoved, isWrittenLast, vacating, weightOf } from './change.js';

const WINDOW_BYTES = 24 * MiB;
/** A path that changes all the time leaves no place to cut a batch, and nothing lands before all of a batch is copied. */
const WINDOW_DATA_BYTES = 4096 * MiB;

/** A place in the window's order. Folding may put another change there. */
interface Slot {
  change: Change;
}

/**
 * Folds a stretch of the log into its net effect.
 *
 * Within a window each path is only ever a file or only ever a folder. That lets folders be made before all
 * files and removed after them, so that only the order among files has to be kept. A path that ends up absent
 * keeps its change even if it was created in the window: after a crash the target may already have it.
 */
export class Window {
  /** In the order in which they must be applied. */
  readonly #files = new Set<Slot>();
  /** For each file's path, the last change that writes it or moves it away. */
  readonly #last = new Map<string, Slot>();
  readonly #folders = new Map<string, Change>();
  #bytes = 0;
  #dataBytes = 0;
  /** The earliest hold of those that the latest change was folded with. */
  #since: Hold | undefined;
  #isClosed = false;

  constructor(private readonly limitBytes = WINDOW_BYTES) {}

  get isFull(): boolean {
    return this.#isClosed || this.#bytes >= this.limitBytes;
  }

  /** False if the change must go into the next window. */
  accepts({ path, movedFrom, isDirectory, size }: Change): boolean {
    if (this.#isClosed) return false;
    if (isDirectory) return !this.#hasFileAtOrAbove(path);
    if (this.#dataBytes >= WINDOW_DATA_BYTES && size > 0 && movedFrom === undefined && !this.#last.has(path))
      return false;
    return !this.#folders.has(path) && (movedFrom === undefined || !this.#folders.has(movedFrom));
  }

  /** Gives the earliest hold of the events that the change is now folded with. */
  add(change: Change): Hold | undefined {
    this.#since = change.hold;
    if (change.isDirectory) this.#addFolder(change);
    else if (change.movedFrom === undefined) this.#addState(change);
    else this.#addMove(change, change.movedFrom);
    return this.#since;
  }

  /** The changes in an order that is safe to apply. */
  changes(): Change[] {
    const folders = [...this.#folders.values()].sort((a, b) => a.path.length - b.path.length);
    const goesFirst = ({ entry, path }: Change): boolean => entry !== undefined && !isWrittenLast(path);
    const files = Array.from(this.#files, ({ change }) => change);
    return [...folders.filter(goesFirst), ...files, ...folders.filter((folder) => !goesFirst(folder)).reverse()];
  }

  /** The parents that a rename makes are not logged, so a folder may be the first sign that a file above it is gone. */
  #hasFileAtOrAbove(path: string): boolean {
    for (let at = path; at !== '/'; at = parentOf(at)) if (this.#last.has(at)) return true;
    return false;
  }

  #addFolder(change: Change): void {
    const earlier = this.#folders.get(change.path);
    if (earlier) {
      change = { ...this.#absorb(change, earlier), isFolderUpdate: change.isFolderUpdate && earlier.isFolderUpdate };
      this.#bytes -= weightOf(earlier);
    }
    this.#folders.set(change.path, change);
    this.#bytes += weightOf(change);
    // A dropped bucket removes entries that no event names, so nothing may be folded across it.
    this.#isClosed = howRemoved(change.evidence) === 'bucket dropped';
  }

  #addState(latest: Change): void {
    const slot = this.#writerOf(latest.path);
    if (!slot) return this.#append(latest);
    const earlier = slot.change;
    const change = { ...this.#absorb(latest, earlier), isNew: earlier.isNew };
    if (earlier.movedFrom === undefined) {
      this.#drop(slot);
      this.#append(change);
    } else if (change.entry && change.linkId === '') {
      // The move keeps its place, because later changes may rely on its old path being free.
      this.#replace(slot, { ...change, movedFrom: earlier.movedFrom });
    } else {
      this.#replace(slot, vacating(earlier, earlier.movedFrom, howRemoved(change.evidence)));
      this.#append(change);
    }
  }

  #addMove(move: Change, from: string): void {
    const replaced = this.#writerOf(move.path);
    if (replaced) {
      const { change } = replaced;
      move = this.#absorb(move, change);
      if (change.movedFrom === undefined) this.#drop(replaced);
      else this.#replace(replaced, vacating(change, change.movedFrom));
    }
    const slot = this.#writerOf(from);
    const firstPath = slot?.change.movedFrom;
    if (slot && firstPath === undefined) {
      move = this.#absorb(move, slot.change);
      this.#drop(slot);
    } else if (slot && firstPath !== undefined && this.#last.get(firstPath) === slot) {
      // Two moves in a row become one, and the name in between is merely absent.
      move = { ...this.#absorb(move, slot.change), movedFrom: firstPath === move.path ? undefined : firstPath };
      this.#replace(slot, vacating(slot.change, from));
    }
    this.#append(move);
  }

  /** The slot of the change that gives this path its state, if a later one may replace it. */
  #writerOf(path: string): Slot | undefined {
    const slot = this.#last.get(path);
    // A write through one name of a hard link changes the others too, so it stays even if that name goes.
    return slot?.change.path === path && slot.change.linkId === '' ? slot : undefined;
  }

  #append(change: Change): void {
    const slot = { change };
    this.#files.add(slot);
    this.#last.set(change.path, slot);
    if (change.movedFrom !== undefined) this.#last.set(change.movedFrom, slot);
    this.#weigh(change, 1);
  }

  #replace(slot: Slot, change: Change): void {
    this.#weigh(slot.change, -1);
    this.#weigh(change, 1);
    slot.change = change;
  }

  #drop(slot: Slot): void {
    this.#files.delete(slot);
    this.#weigh(slot.change, -1);
  }

  #weigh(file: Change, sign: 1 | -1): void {
    this.#bytes += sign * weightOf(file);
    if (file.movedFrom === undefined) this.#dataBytes += sign * file.size;
  }

  #absorb(survivor: Change, other: Change): Change {
    this.#since = earlierHold(this.#since, other.hold);
    return absorbing(survivor, other);
  }
}

/**
 * The survivor stands for the other's events too. So the checkpoint waits for it in their place, it is doubted if the
 * other was, and a refresh that says nothing of its own keeps the other's evidence.
 */
function absorbing(survivor: Change, other: Change): Change {
  const hold = earlierHold(survivor.hold, other.hold);
  if (survivor.kind !== 'refresh' && other.kind !== 'refresh') return { ...survivor, hold };
  const evidence = survivor.entry ? undefined : (survivor.evidence ?? other.evidence);
  return { ...survivor, kind: 'refresh', evidence, hold };
}

function earlierHold(a: Hold | undefined, b: Hold | undefined): Hold | undefined {
  return a && b ? (a.order < b.order ? a : b) : (a ?? b);
}
