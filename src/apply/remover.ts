import type { PendingFolders } from '../checkpoint/pending-folders.js';
import type { Operation } from '../plan/operation.js';
import { isLinked } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { pagesOf } from '../seaweed/listing.js';
import { isDeleteMarker } from '../seaweed/object-versions.js';
import { joinPath } from '../support/paths.js';
import type { Ancestors } from './ancestors.js';
import type { WriteContext } from './context.js';
import type { DeleteLimit } from './delete-limit.js';
import type { HardLinks } from './hard-links.js';
import type { TargetTree } from './target-tree.js';

export interface RemoverOptions {
  readonly context: Pick<WriteContext, 'target' | 'form' | 'clock' | 'reporter' | 'progress'>;
  readonly tree: TargetTree;
  readonly links: HardLinks;
  readonly ancestors: Pick<Ancestors, 'noteNoFolder'>;
  readonly pendingFolders: PendingFolders;
  readonly deleteLimit: DeleteLimit | undefined;
  onBucketRemoved(targetPath: string): void;
}

/** Removes entries one by one. A folder goes only when it is empty, so nothing goes that the source did not delete. */
export class Remover {
  /** So that a retry does not count against the limit again. */
  readonly #counted = new WeakSet<Operation>();

  constructor(private readonly options: RemoverOptions) {}

  async remove(operation: Operation, path: string, held: Entry, signatures: number[], keepData = false): Promise<void> {
    const { context, tree, links, ancestors, pendingFolders, onBucketRemoved } = this.options;
    const targetPath = context.form.targetPath(path);
    const isOwnPath = path === operation.path;
    // A file that has taken the folder's place is a client's own, and no event has removed it.
    if (operation.cause === 'pending folder' && !held.isDirectory) return pendingFolders.delete(path);
    const recursive = held.isDirectory && isOwnPath && operation.removal === 'dropped';
    // The removal of a delete marker brings an object back.
    const isMarker = isDeleteMarker(held);
    const isDelete = isOwnPath && operation.removal !== 'renamed' && !isMarker;
    if (isDelete && (recursive || !held.isDirectory)) await this.#count(operation, targetPath, recursive);

    ancestors.noteNoFolder(targetPath, recursive);
    const removal = (): Promise<boolean> => tree.remove(targetPath, { recursive, keepData }, signatures);
    const isRemoved = await (isLinked(held) ? links.exclusively([held.hardLinkId], removal) : removal());
    if (!isRemoved) {
      // Also a folder in the place of a file, which may be gone by the time that the folder is empty.
      if (operation.cause === 'log') pendingFolders.add(path, operation.timeNs ?? context.clock.nowNs);
      return;
    }
    pendingFolders.delete(path);
    if (held.isDirectory && context.target.isBucket(targetPath)) onBucketRemoved(targetPath);
    context.progress.deleted++;
    context.reporter.change({ action: 'delete', path: targetPath, isDirectory: held.isDirectory, bytes: 0, isMarker });
  }

  /** Frees one name of a hard link for a file that is moved there. */
  async unlink(targetPath: string, held: Entry, signatures: number[]): Promise<void> {
    const { tree, links } = this.options;
    await links.exclusively([held.hardLinkId], () => tree.remove(targetPath, {}, signatures));
  }

  async #count(operation: Operation, targetPath: string, recursive: boolean): Promise<void> {
    const { deleteLimit } = this.options;
    if (!deleteLimit || this.#counted.has(operation)) return;
    deleteLimit.spend(recursive ? await this.#countFiles(targetPath, deleteLimit.remaining) : 1);
    this.#counted.add(operation);
  }

  /** Stops counting once it is above `most`. */
  async #countFiles(folder: string, most: number): Promise<number> {
    let count = 0;
    for await (const page of pagesOf((after) => this.options.context.target.list(folder, after))) {
      for (const { isDirectory, name } of page)
        if (count <= most) count += isDirectory ? await this.#countFiles(joinPath(folder, name), most - count) : 1;
      if (count > most) break;
    }
    return count;
  }
}
