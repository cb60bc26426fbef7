// Puts one version into the backup folder. A repeat, as after a crash, keeps nothing twice.
import {
  annotationsOf,
  type Facts,
  identitiesOf,
  type KeptVersion,
  keptVersionOf,
  ownChunksOf,
  storedFormOf,
} from '../../backup/kept-version.js';
import { type Extent, type Series, versionPath } from '../../backup/layout.js';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { sameChunkIds, sizeOf } from '../../seaweed/chunks/layout.js';
import { flatten } from '../../seaweed/chunks/manifests.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { ServerError, UnresolvedError } from '../../support/errors.js';
import { nameOf } from '../../support/paths.js';
import { msToNs } from '../../support/time.js';
import type { WriteContext } from '../context.js';
import { FileCopy, type FileCopyOptions } from '../data/file-copy.js';
import { LARGEST_GUESS_BYTES } from '../reconcile/absence-guess.js';
import { takesConditions } from '../tree/conditions.js';
import { ConflictError, isSureRefusal, type TargetTree } from '../tree/target-tree.js';

/** A version that is about to be overwritten, deleted or renamed. */
export interface Ending extends Omit<Facts, 'name' | 'keptAtNs'> {
  readonly series: Series;
  /** On the target. */
  readonly path: string;
  /** Without manifests. */
  readonly entry: Entry;
  /** The entry's chunks that the target is about to free. */
  readonly dropped: readonly FileChunk[];
  readonly signatures: number[];
  /** The write is meant to mend the file, so data that cannot be read does not stop it. */
  readonly mayBeUnreadable: boolean;
}

interface Slot {
  readonly ordinal: number;
  readonly isGuess?: boolean;
  /** The same version as an earlier attempt kept it, and the chunks that were kept with it. */
  readonly earlier?: { readonly kept: KeptVersion; readonly owned: readonly FileChunk[]; readonly isEnough: boolean };
}

export class VersionStore {
  constructor(
    private readonly context: Pick<WriteContext, 'target' | 'targetChunks' | 'rules' | 'retrier' | 'reporter'>,
    private readonly tree: TargetTree,
    /** Copies from the target to itself. */
    private readonly copying: FileCopyOptions,
  ) {}

  /** Copies what is dropped, and leaves the live entry as it is. */
  async keep(ending: Ending): Promise<void> {
    const isKept = this.#mayGuess(ending) && (await this.#keepInFirstSlot(ending));
    if (!isKept) await this.#keepIn(await this.#findSlot(ending), ending);
  }

  /** Keeps a file that is to be removed by moving it, if the filer allows that. True if the file has left its path. */
  async takeOver(ending: Ending, live: Entry): Promise<boolean> {
    const { path, entry, series, sinceNs, signatures } = ending;
    const slot = await this.#findSlot(ending);
    if (!slot.earlier) {
      const destination = this.#requireNoTtl(versionPath(series, sinceNs, 'whole', slot.ordinal));
      // The annotations come before the move, so that no file is ever in the backup folder without them.
      await this.tree.put(path, { ...live, extended: annotationsOf(entry, factsFor(ending)) }, live, signatures);
      if (await this.tree.move(path, destination, signatures)) return true;
    }
    await (slot.earlier ? this.#keepIn(slot, ending) : this.keep(ending));
    return false;
  }

  /** Gives undefined for data that is gone, and never an error that could be taken for the source's. */
  async reading<T>(path: string, mayBeUnreadable: boolean, read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof ChunkUnavailableError)) throw error;
      const message = `its old version cannot be kept: ${error.message}`;
      if (!error.isFinal(this.context.retrier.patienceMs)) throw new ServerError('failed', message);
      // Unless the data is gone for certain, its server may come back.
      if (!error.isFinal(Infinity) && !mayBeUnreadable)
        throw new UnresolvedError('refused', `${message}. If that data is lost, \`repair\` goes on without it`);
      this.context.reporter.warn(`the old version of ${path} is kept without its data: ${error.message}`);
      return undefined;
    }
  }

  /** A version's name is taken only after a crash. The filer refuses a wrong guess, which costs one small upload. */
  #mayGuess({ entry, dropped }: Ending): boolean {
    const isOneSmallChunk = entry.chunks.length === 1 && dropped.length === 1 && sizeOf(entry) <= LARGEST_GUESS_BYTES;
    return isOneSmallChunk && takesConditions(this.context.target);
  }

  async #keepInFirstSlot(ending: Ending): Promise<boolean> {
    try {
      await this.#keepIn({ ordinal: 1, isGuess: true }, ending);
      return true;
    } catch (error) {
      if (error instanceof ConflictError || error instanceof ChunkUnavailableError) return false;
      throw error;
    }
  }

  async #findSlot(ending: Ending): Promise<Slot> {
    const { entry, dropped, series, signatures } = ending;
    const extents: Extent[] = isNote(entry) ? ['note'] : entry.chunks.length > 0 ? ['whole', 'part'] : ['whole'];
    for (let ordinal = 1; ; ordinal++) {
      const paths = extents.map((extent) => versionPath(series, timeOfName(ending), extent, ordinal));
      const found = await Promise.all(paths.map((path) => this.tree.lookup(path)));
      const index = found.findIndex(Boolean);
      if (index < 0) return { ordinal };
      const kept = keptVersionOf(paths[index] as string, found[index] as Entry);
      if (!kept || kept.name !== series.name || !isSameButForChunkIds(kept.entry, entry)) continue;
      if ((kept.fate === 'absent') !== (ending.fate === 'absent')) continue;
      const stored = await this.reading(kept.path, false, () => flatten(kept.stored, this.context.targetChunks));
      const own = ownChunksOf(kept.entry, stored?.chunks ?? []);
      if (own.some(([original, copy]) => fileIdOf(original) === fileIdOf(copy) && lists(entry, copy))) {
        // A filer's move was cut short, and the live entry still lists the same chunks.
        await this.tree.remove(kept.path, { keepData: true, ifStill: kept.stored }, signatures);
        return { ordinal };
      }
      const owned = own.map(([original]) => original);
      const identities = new Set(owned.flatMap(identitiesOf));
      const isEnough = dropped.every((chunk) => identitiesOf(chunk).some((id) => identities.has(id)));
      // A rename's `movedTo` leads to the chunks that a version borrows, so another destination needs another slot.
      const isSameWay = kept.movedTo === undefined || (ending.movedTo ?? kept.movedTo) === kept.movedTo;
      if (isSameWay && (isEnough || sameChunkIds(kept.entry.chunks, entry.chunks)))
        return { ordinal, earlier: { kept, owned, isEnough } };
    }
  }

  async #keepIn({ ordinal, earlier, isGuess }: Slot, ending: Ending): Promise<void> {
    const { entry, series, signatures } = ending;
    const facts = { ...factsFor(ending), movedTo: ending.movedTo ?? earlier?.kept.movedTo };
    if (earlier?.isEnough) {
      const { kept } = earlier;
      if (kept.untilNs === facts.untilNs && kept.fate === facts.fate && kept.movedTo === facts.movedTo) return;
      const extended = annotationsOf(kept.entry, facts);
      return this.tree.put(kept.path, { ...kept.stored, extended }, kept.stored, signatures);
    }
    const ids = new Set([...ending.dropped, ...(earlier?.owned ?? [])].map(fileIdOf));
    const wanted = entry.chunks.filter((chunk) => ids.has(fileIdOf(chunk)));
    const pathFor = ({ length }: readonly FileChunk[]): string => {
      const extent = isNote(entry) ? 'note' : length === entry.chunks.length ? 'whole' : 'part';
      return this.#requireNoTtl(versionPath(series, timeOfName(ending), extent, ordinal));
    };
    const copy = new FileCopy(ending.path, this.copying);
    try {
      const destination = { path: pathFor(wanted), ttlSeconds: 0 };
      const copyAll = (): Promise<FileChunk[]> => copy.place(wanted, [], destination, false);
      const chunks = (await (isGuess ? copyAll() : this.reading(ending.path, ending.mayBeUnreadable, copyAll))) ?? [];
      const path = pathFor(chunks);
      const previous = earlier?.kept.path === path ? earlier.kept.stored : undefined;
      const stored = storedFormOf(entry, facts, nameOf(path), chunks);
      await copy.commit(this.tree.put(path, stored, previous, signatures), chunks, previous, isSureRefusal);
      if (earlier && !previous) await this.tree.remove(earlier.kept.path, { ifStill: earlier.kept.stored }, signatures);
    } finally {
      copy.close();
    }
  }

  #requireNoTtl(path: string): string {
    if (this.context.rules.ttlSecondsOf(path) === 0) return path;
    throw new UnresolvedError('refused', `its old version cannot be kept: a rule of filer.conf gives ${path} a TTL`);
  }
}

function factsFor({ series, sinceNs, untilNs, fate, movedTo }: Ending): Facts {
  return { name: series.name, sinceNs, untilNs, keptAtNs: msToNs(Date.now()), fate, movedTo };
}

/** An absence has no known start. */
function timeOfName({ fate, sinceNs, untilNs }: Ending): bigint {
  return fate === 'absent' ? untilNs : sinceNs;
}

function isNote(entry: Entry): boolean {
  return entry.isDirectory && entry.chunks.length === 0;
}

function isSameButForChunkIds(a: Entry, b: Entry): boolean {
  return sizeOf(a) === sizeOf(b) && sameVersion({ ...a, chunks: [] }, { ...b, chunks: [] });
}

function lists({ chunks }: Entry, chunk: FileChunk): boolean {
  return chunks.some((each) => fileIdOf(each) === fileIdOf(chunk));
}
