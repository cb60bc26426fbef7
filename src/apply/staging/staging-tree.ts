// The target as it will be once the changes that are staged have been committed. Nothing is sent to it.
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { nameOf } from '../../support/paths.js';
import type { Removal, TargetTree } from '../tree/target-tree.js';

/** What one change does to one path. */
export interface Edit {
  readonly path: string;
  /** Undefined for a removal. */
  readonly entry: Entry | undefined;
  readonly signatures: number[];
  /** Set if the change removes the entry that it has seen at the path, whether or not it puts another. */
  readonly removal: Removal | undefined;
}

/** An entry as a change leaves it, until that change is committed. */
interface Forecast {
  readonly entry: Entry | undefined;
  readonly edit: Edit;
}

export class StagingTree implements TargetTree {
  /** Of the changes that are being staged. No two of those touch one path. */
  readonly #drafts = new Map<string, Edit>();
  readonly #entries = new Map<string, Edit>();
  readonly #links = new Map<string, Forecast>();

  constructor(
    private readonly stored: TargetTree,
    /** False where the target will refuse, so that the file's data is staged for its new path. */
    private readonly mayMove: (from: string, to: string) => boolean,
  ) {}

  /** Makes a change's edits count for later changes, and gives them. */
  adopt(paths: readonly string[]): Edit[] {
    const edits = paths.flatMap((path) => this.#drafts.get(path) ?? []);
    this.forget(paths);
    for (const edit of edits) {
      const { path, entry, removal } = edit;
      const left = removal?.ifStill;
      this.#entries.set(path, edit);
      if (left && isLinked(left) && !(entry && sameBytes(entry.hardLinkId, left.hardLinkId))) {
        const hardLinkCounter = left.hardLinkCounter - 1;
        this.#links.set(toHex(left.hardLinkId), {
          entry: hardLinkCounter > 0 ? { ...left, hardLinkCounter } : undefined,
          edit,
        });
      }
      if (entry && isLinked(entry)) this.#links.set(toHex(entry.hardLinkId), { entry, edit });
    }
    return edits;
  }

  adoptRemoval(path: string, signatures: number[]): Edit {
    const edit = { path, entry: undefined, signatures, removal: undefined };
    this.#entries.set(path, edit);
    return edit;
  }

  /** For an attempt that has failed. */
  forget(paths: readonly string[]): void {
    for (const path of paths) this.#drafts.delete(path);
  }

  /** The edit's change has ended, so the target itself now says what it did. */
  settle(edit: Edit): void {
    if (this.#entries.get(edit.path) === edit) this.#entries.delete(edit.path);
    if (this.#links.size === 0) return;
    for (const entry of [edit.entry, edit.removal?.ifStill]) {
      const id = entry ? toHex(entry.hardLinkId) : '';
      if (this.#links.get(id)?.edit === edit) this.#links.delete(id);
    }
  }

  async lookup(path: string): Promise<Entry | undefined> {
    const draft = this.#drafts.get(path);
    if (draft) return draft.entry;
    const edit = this.#entries.get(path);
    const entry = edit ? edit.entry : await this.stored.lookup(path);
    // A write through another name may have been committed while the lookup was under way.
    const shared = entry && isLinked(entry) ? await this.linkRecord(entry.hardLinkId) : undefined;
    return shared ? { ...shared, name: nameOf(path) } : entry;
  }

  linkRecord(linkId: Uint8Array): Promise<Entry | undefined> {
    const forecast = this.#links.get(toHex(linkId));
    return forecast ? Promise.resolve(forecast.entry) : this.stored.linkRecord(linkId);
  }

  checkWritable(path: string): Promise<void> {
    return this.stored.checkWritable(path);
  }

  put(path: string, entry: Entry, _previous: Entry | undefined, signatures: number[]): Promise<void> {
    this.#drafts.set(path, { path, entry, signatures, removal: this.#drafts.get(path)?.removal });
    return Promise.resolve();
  }

  recreate(path: string, entry: Entry, previous: Entry, signatures: number[]): Promise<void> {
    return this.put(path, entry, previous, signatures);
  }

  async move(from: string, to: string, signatures: number[], seen?: Entry): Promise<boolean> {
    const entry = this.mayMove(from, to) ? (seen ?? (await this.lookup(from))) : undefined;
    if (!entry) return false;
    await this.put(to, { ...entry, name: nameOf(to) }, undefined, signatures);
    return this.remove(from, {}, signatures);
  }

  /** Only the commit finds out whether a folder is empty by then. */
  remove(path: string, removal: Removal, signatures: number[]): Promise<boolean> {
    this.#drafts.set(path, { path, entry: undefined, signatures, removal });
    return Promise.resolve(true);
  }
}
