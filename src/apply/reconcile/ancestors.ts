// A filer makes an entry's missing parents by itself. This finds where that would fail, or do harm.
import { isIPv4 } from 'node:net';
import { isWrittenLast } from '../../plan/change.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import { parentOf } from '../../support/paths.js';
import type { HardLinks } from './hard-links.js';
import type { StandInFolders } from './stand-in-folders.js';
import type { Signer } from './task.js';
import type { TargetTree } from '../tree/target-tree.js';
import { NameCollisionError, type NameCollisions } from './name-collisions.js';

const MOST_FOLDERS = 20_000;
const BUCKET_NAME = /^(?![.-]|xn--|filemeta$|.*\.\.|.*(?:[.-]|-s3alias)$)[\p{Ll}\p{N}.-]+$/u;

export type AncestorChecks = Pick<Ancestors, 'prepare' | 'writeFolder' | 'noteFile' | 'noteNoFolder'>;

/** For staging, which writes nothing. The commit makes the checks. */
export const NO_CHECKS: AncestorChecks = {
  prepare: () => undefined,
  writeFolder: (_path, write) => write(),
  noteFile() {},
  noteNoFolder() {},
};

/** Paths are the target's own. */
export class Ancestors {
  /** Folders that entries may go into, each with all above it. A promise stands for a check that is under way. */
  readonly #checked = new Map<string, Promise<void> | true>();

  constructor(
    private readonly root: string,
    private readonly tree: TargetTree,
    private readonly links: HardLinks,
    private readonly collisions: NameCollisions,
    private readonly standIns: StandInFolders | undefined,
  ) {}

  /** Called before an entry is put at the path. It costs one lookup for each folder that this run did not write. */
  prepare(path: string, entry: Entry, isPresent: boolean, sign: Signer): Promise<void> | undefined {
    const check = (): Promise<void> | undefined => (isPresent ? undefined : this.#check(parentOf(path), entry, sign));
    const bucket = invalidBucketOf(path);
    return bucket === undefined ? check() : this.#requireParent(path, bucket).then(check);
  }

  async writeFolder<T>(path: string, write: () => Promise<T>): Promise<T> {
    const outcome = await (this.standIns?.exclusively(path, write) ?? write());
    this.#makeRoom();
    for (let at = path; this.#isOurs(at) && !this.#checked.has(at); at = parentOf(at)) this.#checked.set(at, true);
    return outcome;
  }

  noteFile(path: string, entry: Entry): void {
    this.noteNoFolder(path, isLinked(entry));
  }

  /** Called before the path is removed, or becomes a file. */
  noteNoFolder(path: string, isWithAllBelow: boolean): void {
    if (this.#checked.delete(path) && isWithAllBelow) this.#checked.clear();
  }

  #check(folder: string, child: Entry, sign: Signer): Promise<void> | undefined {
    if (!this.#isOurs(folder)) return undefined;
    const known = this.#checked.get(folder);
    if (known) return known === true ? undefined : known;
    // A folder of versions is written after its versions, so each new object would cost a lookup.
    if (isWrittenLast(folder)) return this.#check(parentOf(folder), child, sign);
    this.#makeRoom();
    const check = this.#inspect(folder, child, sign);
    const isCurrent = (): boolean => this.#checked.get(folder) === check;
    this.#checked.set(folder, check);
    check.then(
      () => isCurrent() && this.#checked.set(folder, true),
      () => isCurrent() && this.#checked.delete(folder),
    );
    return check;
  }

  async #inspect(folder: string, child: Entry, sign: Signer): Promise<void> {
    const { tree, links, collisions, standIns } = this;
    await this.#check(parentOf(folder), child, sign);
    const present = await (standIns?.lookUpOrMake(folder, child, () => sign(folder)) ?? tree.lookup(folder));
    if (present && (await collisions.isStoredUnderOtherName(folder, present))) throw new NameCollisionError(folder);
    if (!present || present.isDirectory || !isLinked(present)) return;
    // The filer would go on showing the link, which would hide what is written below it.
    await tree.checkWritable(folder);
    await links.exclusively([present.hardLinkId], async () => {
      const ifStill = await tree.lookup(folder);
      if (ifStill?.isDirectory === false) await tree.remove(folder, { ifStill }, sign(folder));
    });
  }

  /** The filer would store the entry and then refuse its parent, which leaves an entry that no listing shows. */
  async #requireParent(path: string, bucket: string): Promise<void> {
    if (await this.tree.lookup(parentOf(path))) return;
    throw new UnresolvedError('refused', `the target will not make its folder: invalid bucket name ${bucket}`);
  }

  #isOurs(folder: string): boolean {
    return folder !== '/' && folder.length >= this.root.length;
  }

  #makeRoom(): void {
    if (this.#checked.size >= MOST_FOLDERS) this.#checked.clear();
  }
}

/** A filer checks names below /buckets, wherever it keeps its buckets. */
function invalidBucketOf(path: string): string | undefined {
  const name = /^\/buckets\/([^./][^/]*)\//.exec(path)?.[1];
  if (name === undefined) return undefined;
  const bytes = Buffer.byteLength(name);
  return bytes >= 3 && bytes <= 63 && BUCKET_NAME.test(name) && !isIPv4(name) ? undefined : name;
}
