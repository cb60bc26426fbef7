import { isWrittenLast, type Operation, type Hold, weightOf } from './operation.js';
import { MiB } from '../support/bytes.js';
import { parentOf } from '../support/paths.js';

const WINDOW_BYTES = 24 * MiB;

/**
 * Folds a stretch of the log into its net effect.
 *
 * Within a window each path is only ever a file or only ever a folder. That lets folders be made before all
 * files and removed after them, so that only the order among files has to be kept. A path that ends up absent
 * keeps its operation even if it was created in the window: after a crash the target may already have it.
 */
export class Window {
  /** In the order in which they must be applied. */
  readonly #files = new Set<Operation>();
  /** For each file's path, the last operation that writes it or moves it away. */
  readonly #last = new Map<string, Operation>();
  readonly #folders = new Map<string, Operation>();
  #bytes = 0;
  #sealed = false;

  constructor(private readonly limitBytes = WINDOW_BYTES) {}

  get isFull(): boolean {
    return this.#sealed || this.#bytes >= this.limitBytes;
  }

  /** False if the operation must go into the next window. */
  accepts({ path, from, isDirectory }: Operation): boolean {
    if (this.#sealed) return false;
    if (isDirectory) return !this.#hasFileAtOrAbove(path);
    return !this.#folders.has(path) && (from === undefined || !this.#folders.has(from));
  }

  /** Takes the operation over, and may change it. */
  add(operation: Operation): void {
    if (operation.isDirectory) this.#addFolder(operation);
    else if (operation.from === undefined) this.#addState(operation);
    else this.#addMove(operation, operation.from);
  }

  /** The operations in an order that is safe to apply. */
  operations(): Operation[] {
    const folders = [...this.#folders.values()].sort((a, b) => a.path.length - b.path.length);
    const goesFirst = ({ entry, path }: Operation): boolean => entry !== undefined && !isWrittenLast(path);
    return [...folders.filter(goesFirst), ...this.#files, ...folders.filter((folder) => !goesFirst(folder)).reverse()];
  }

  /** The parents that a rename makes are not logged, so a folder may be the first sign that a file above it is gone. */
  #hasFileAtOrAbove(path: string): boolean {
    for (let at = path; at !== '/'; at = parentOf(at)) if (this.#last.has(at)) return true;
    return false;
  }

  #addFolder(operation: Operation): void {
    const earlier = this.#folders.get(operation.path);
    if (earlier) {
      absorb(operation, earlier);
      operation.isFolderUpdate &&= earlier.isFolderUpdate;
      this.#bytes -= weightOf(earlier);
    }
    this.#folders.set(operation.path, operation);
    this.#bytes += weightOf(operation);
    // A dropped bucket removes entries that no event names, so nothing may be folded across it.
    this.#sealed = !operation.entry && operation.removal === 'dropped';
  }

  #addState(operation: Operation): void {
    const earlier = this.#writerOf(operation.path);
    if (!earlier) return this.#append(operation);
    absorb(operation, earlier);
    operation.isNew = earlier.isNew;
    if (earlier.from === undefined) {
      this.#drop(earlier);
      this.#append(operation);
    } else if (operation.entry && operation.linkId === '') {
      // The move keeps its place, because later operations may rely on its old path being free.
      this.#bytes += weightOf(operation) - weightOf(earlier);
      Object.assign(earlier, operation, { from: earlier.from });
    } else {
      this.#vacateOnly(earlier, earlier.from, operation.entry ? 'renamed' : operation.removal);
      this.#append(operation);
    }
  }

  #addMove(move: Operation, from: string): void {
    const replaced = this.#writerOf(move.path);
    if (replaced) {
      absorb(move, replaced);
      if (replaced.from === undefined) this.#drop(replaced);
      else this.#vacateOnly(replaced, replaced.from, 'renamed');
    }
    const earlier = this.#writerOf(from);
    if (earlier && earlier.from === undefined) {
      absorb(move, earlier);
      this.#drop(earlier);
    } else if (earlier?.from !== undefined && this.#last.get(earlier.from) === earlier) {
      // Two moves in a row become one, and the name in between is merely absent.
      absorb(move, earlier);
      move.from = earlier.from === move.path ? undefined : earlier.from;
      this.#vacateOnly(earlier, from, 'renamed');
    }
    this.#append(move);
  }

  /** The operation that gives this path its state, if a later one may replace it. */
  #writerOf(path: string): Operation | undefined {
    const operation = this.#last.get(path);
    // A write through one name of a hard link changes the others too, so it stays even if that name goes.
    return operation?.path === path && operation.linkId === '' ? operation : undefined;
  }

  /** Turns a move into the removal of one of its two paths. */
  #vacateOnly(move: Operation, path: string, removal: Operation['removal']): void {
    this.#bytes -= weightOf(move);
    Object.assign(move, { path, from: undefined, entry: undefined, size: 0, removal });
    this.#bytes += weightOf(move);
  }

  #append(operation: Operation): void {
    this.#files.add(operation);
    this.#last.set(operation.path, operation);
    if (operation.from !== undefined) this.#last.set(operation.from, operation);
    this.#bytes += weightOf(operation);
  }

  #drop(operation: Operation): void {
    this.#files.delete(operation);
    this.#bytes -= weightOf(operation);
  }
}

/** The survivor now stands for the other's events too, so the checkpoint must wait for it in their place. */
function absorb(survivor: Operation, other: Operation): void {
  survivor.hold = earlierHold(survivor.hold, other.hold);
  survivor.consultSource ||= other.consultSource;
}

function earlierHold(a: Hold | undefined, b: Hold | undefined): Hold | undefined {
  return a && b ? (a.order < b.order ? a : b) : (a ?? b);
}
