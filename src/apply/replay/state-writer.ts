// Gives one path the state that the journal has for it. Each method is one attempt, and a repeat changes nothing.
import { isCopy } from '../../compare/copy-mark.js';
import { differingFields } from '../../compare/entry-differences.js';
import { unstamped } from '../../compare/since-stamp.js';
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { sameChunkIds } from '../../seaweed/chunks/layout.js';
import { flatten } from '../../seaweed/chunks/manifests.js';
import { changedAtNs, isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { sameBytes } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';
import { resolveUnder } from '../../support/paths.js';
import type { TargetContext } from '../context.js';
import { Ancestors } from '../reconcile/ancestors.js';
import { outliving, setCreationTime } from '../reconcile/creation-time.js';
import { decideWrite } from '../reconcile/decide-write.js';
import { FolderInTheWayError } from '../reconcile/entry-writer.js';
import { HardLinks } from '../reconcile/hard-links.js';
import { NameCollisionError, NameCollisions } from '../reconcile/name-collisions.js';
import type { TargetTree } from '../tree/target-tree.js';
import type { PathState } from './net-state.js';

/** What a path has. */
export interface Present {
  readonly entry: Entry;
  /** The same without manifests, if those can be read. */
  readonly flat: Entry;
}

/** For the id of each chunk that the journal's states name, the path of one that does. */
export type Owners = ReadonlyMap<string, string>;

export class StateWriter {
  readonly #links: HardLinks;
  readonly #collisions: NameCollisions;
  readonly #ancestors: Ancestors;

  constructor(
    private readonly context: TargetContext,
    private readonly tree: TargetTree,
    { isSharded, dryRun }: { readonly isSharded: boolean; readonly dryRun: boolean },
  ) {
    this.#links = new HardLinks(tree, undefined, isSharded);
    this.#collisions = new NameCollisions(dryRun ? undefined : context.target);
    this.#ancestors = new Ancestors(context.target.root, tree, this.#links, this.#collisions, undefined);
  }

  /** 'other name' if the store takes another entry's name for this one. */
  async look(path: string): Promise<Present | 'other name' | undefined> {
    const targetPath = resolveUnder(this.context.target.root, path);
    const entry = await this.tree.lookup(targetPath);
    if (!entry) return undefined;
    if (await this.#collisions.isStoredUnderOtherName(targetPath, entry)) return 'other name';
    return { entry, flat: await this.flat(entry) };
  }

  flat(entry: Entry): Promise<Entry> {
    return flatten(entry, this.context.targetChunks).catch((error: unknown) => {
      if (error instanceof ChunkUnavailableError && error.isFinal(this.context.retrier.patienceMs)) return entry;
      throw error;
    });
  }

  /** False for a folder that is not empty. */
  async remove(state: PathState, owners: Owners): Promise<boolean> {
    const present = await this.look(state.path);
    if (typeof present !== 'object') return true;
    const { entry } = present;
    const path = resolveUnder(this.context.target.root, state.path);
    const recursive = entry.isDirectory && state.removal === 'bucket dropped';
    refuseClientsFile(state, present);
    const keepData = hasDataOfOthers(state, present, owners) || (await this.#isHollow(state, present));
    const how = { recursive, keepData, ifStill: entry };
    this.#ancestors.noteNoFolder(path, recursive);
    const linkIds = isLinked(entry) ? [entry.hardLinkId] : [];
    if (!(await this.#links.exclusively(linkIds, () => this.tree.remove(path, how, [...state.signatures]))))
      return false;
    this.context.progress.deleted++;
    this.context.reporter.change({ action: 'delete', path, isDirectory: entry.isDirectory, bytes: 0 });
    return true;
  }

  async put(state: PathState, wanted: Entry, owners: Owners): Promise<void> {
    const path = resolveUnder(this.context.target.root, state.path);
    const first = await this.look(state.path);
    if (first === 'other name') throw new NameCollisionError(path);
    if (first && hasState(first, state, owners)) return;
    await this.#ancestors.prepare(path, wanted, first !== undefined, () => [...state.signatures]);
    if (!wanted.isDirectory) this.#ancestors.noteFile(path, wanted);
    const linkIds = [wanted, first?.entry].flatMap((entry) => (entry && isLinked(entry) ? [entry.hardLinkId] : []));
    await this.#links.exclusively(linkIds, async () => {
      // Another name may have changed the link meanwhile.
      const present = linkIds.length > 0 ? await this.look(state.path) : first;
      await this.#write(path, state, wanted, typeof present === 'object' ? present : undefined, owners);
    });
    this.context.progress.written++;
    this.context.reporter.change({
      action: first ? 'update' : 'create',
      path,
      isDirectory: wanted.isDirectory,
      bytes: 0,
    });
  }

  /** Does nothing unless the move is plainly right: `put` and `remove` reach the same state without it. */
  async move(from: string, state: PathState, owners: Owners): Promise<void> {
    const { root } = this.context.target;
    const [moving, replaced] = await Promise.all([this.look(from), this.look(state.path)]);
    if (typeof moving !== 'object' || replaced === 'other name') return;
    const isPlain = ({ entry }: Present): boolean => !entry.isDirectory && !isLinked(entry) && !entry.remoteEntry;
    const ownersOf = ({ flat }: Present): string[] => flat.chunks.flatMap((chunk) => owners.get(fileIdOf(chunk)) ?? []);
    if (!isPlain(moving) || new Set(ownersOf(moving)).size !== 1 || ownersOf(moving)[0] !== state.path) return;
    if (replaced && (!isPlain(replaced) || ownersOf(replaced).length > 0 || (await this.#isHollow(state, replaced))))
      return;
    if (replaced) refuseClientsFile(state, replaced);
    const [oldPath, path] = [resolveUnder(root, from), resolveUnder(root, state.path)];
    await this.#ancestors.prepare(path, moving.entry, replaced !== undefined, () => [...state.signatures]);
    if (!(await this.tree.move(oldPath, path, [...state.signatures]))) return;
    this.context.progress.renamed++;
    this.context.reporter.change({ action: 'rename', path, from: oldPath, isDirectory: false, bytes: 0 });
  }

  /** For an old name that could not be moved, as in a swap: removes it without its data, if the new name takes writes. */
  async letGo(state: PathState, owners: Owners): Promise<void> {
    const present = await this.look(state.path);
    if (typeof present !== 'object' || isLinked(present.entry) || !hasDataOfOthers(state, present, owners)) return;
    const paths = new Set([state.path, ...present.flat.chunks.flatMap((chunk) => owners.get(fileIdOf(chunk)) ?? [])]);
    for (const path of paths) await this.tree.checkWritable(resolveUnder(this.context.target.root, path));
    await this.remove({ ...state, removal: 'renamed' }, owners);
  }

  /** Whether the entry's hard link has more names on the target than these, and other content. */
  async linkLacks(entry: Entry, names: number): Promise<boolean> {
    const record = await this.tree.linkRecord(entry.hardLinkId);
    if (!record || record.hardLinkCounter <= names) return false;
    // Each encryption of one entry gives other attributes.
    const comparable = (each: Entry): Entry => (isEncrypted(each) ? { ...each, extended: new Map() } : unstamped(each));
    return !sameVersion(comparable(await this.flat(record)), comparable(entry));
  }

  /** Whether the entry names data that is not its own to free. See `findMissingChunks`. */
  async #isHollow({ keepsData }: PathState, { flat }: Present): Promise<boolean> {
    if (keepsData || isCopy(flat) || isEncrypted(flat)) return keepsData === true;
    for (const chunk of flat.chunks) if ((await this.context.targetChunks.has(chunk)) === false) return true;
    return false;
  }

  async #write(
    path: string,
    state: PathState,
    journalled: Entry,
    present: Present | undefined,
    owners: Owners,
  ): Promise<void> {
    const { tree } = this;
    const signatures = [...state.signatures];
    const wanted = { ...unstamped(journalled) };
    if (present) refuseClientsFile(state, present);
    if (isLinked(wanted) && !wanted.isDirectory)
      wanted.hardLinkCounter = (await this.#links.join(wanted, present?.entry)).counter;
    const isSameLink = present && isLinked(wanted) && sameBytes(wanted.hardLinkId, present.entry.hardLinkId);
    const mustKeepData =
      present !== undefined &&
      !isSameLink &&
      (hasDataOfOthers(state, present, owners) || (await this.#isHollow(state, present)));
    const plan = decideWrite(wanted, present?.entry, mustKeepData, wanted.attributes?.ttlSec ?? 0);
    if (plan === 'refuse linked folder')
      throw new UnresolvedError('refused', "the target's folder holds the data of a hard link");
    let previous = present?.entry;
    if (present && plan === 'make way, put') {
      const keepData = mustKeepData || present.flat.chunks.some((chunk) => owners.has(fileIdOf(chunk)));
      await tree.checkWritable(path);
      if (!(await tree.remove(path, { keepData, ifStill: previous }, signatures))) throw new FolderInTheWayError();
      previous = undefined;
    }
    const hasOtherTime = previous && plan === 'put, set creation time';
    await tree.put(path, previous && hasOtherTime ? outliving(wanted, previous) : wanted, previous, signatures);
    if (hasOtherTime) await setCreationTime(tree, path, wanted, signatures);
  }
}

/** A commit may have made the entry from other copies of the same chunks than the journal names. */
export function hasState(present: Present, state: PathState, owners: Owners): boolean {
  const { flat } = present;
  const wanted = state.entry as Entry;
  const originalsOf = ({ chunks }: Entry): string => chunks.map(({ sourceFileId }) => sourceFileId).join(' ');
  const hasData =
    sameChunkIds(wanted.chunks, flat.chunks) ||
    sameChunkIds(wanted.chunks, present.entry.chunks) ||
    (isCopy(flat) && originalsOf(flat) === originalsOf(wanted) && !hasDataOfOthers(state, present, owners));
  return hasData && differingFields(unstamped(wanted), flat, { ruleTtlSeconds: 0, sse: undefined }).length === 0;
}

/** As the old name of a renamed file does. To free that data would ruin the other path. */
export function hasDataOfOthers({ path }: PathState, { flat }: Present, owners: Owners): boolean {
  return flat.chunks.some((chunk) => (owners.get(fileIdOf(chunk)) ?? path) !== path);
}

/** The journal may be finished long after the crash, when clients have begun to use the target. */
function refuseClientsFile({ timeNs }: PathState, { flat }: Present): void {
  if (flat.isDirectory || isCopy(flat) || isEncrypted(flat) || changedAtNs(flat) <= timeNs) return;
  throw new UnresolvedError('refused', 'a client of the target has written it since, so it stays as it is');
}
