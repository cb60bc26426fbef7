import { howRemoved } from '../../plan/change.js';
import { isLinked } from '../../seaweed/entry.js';
import { pagesOf } from '../../seaweed/listing.js';
import { isDeleteMarker } from '../../seaweed/object-versions.js';
import { invariant } from '../../support/invariant.js';
import { joinPath } from '../../support/paths.js';
import type { Tally, WriteContext } from '../context.js';
import type { DeleteLimit } from '../delete-limit.js';
import type { TargetTree } from '../tree/target-tree.js';
import type { Ancestors } from './ancestors.js';
import type { RemoveStep } from './decide.js';
import type { HardLinks } from './hard-links.js';
import type { Task } from './task.js';

export interface RemoverParts {
  readonly context: Pick<WriteContext, 'target' | 'scope' | 'form'> & Tally;
  readonly tree: TargetTree;
  readonly links: HardLinks;
  readonly ancestors: Pick<Ancestors, 'noteNoFolder'>;
  readonly deleteLimit: DeleteLimit | undefined;
  onBucketRemoved(targetPath: string): void;
}

/** Removes entries one by one. A folder goes only when it is empty, so nothing goes that the source did not delete. */
export class Remover {
  constructor(private readonly parts: RemoverParts) {}

  async remove(task: Task, { found, evidence, keepData }: RemoveStep, signatures: number[]): Promise<void> {
    const { context, tree, links, ancestors, deleteLimit, onBucketRemoved } = this.parts;
    const { path, entry } = found;
    const { isDirectory } = entry;
    const targetPath = context.form.targetPath(path);
    // The entry in the way of a file may be a folder that the job's patterns do not take, or the reverse.
    invariant(
      context.scope.reaches(path, isDirectory) || context.scope.reaches(path, !isDirectory),
      'a job removes only what is its own',
      targetPath,
    );
    const how = howRemoved(evidence);
    const recursive = isDirectory && how === 'bucket dropped';
    // The removal of a delete marker brings an object back.
    const isMarker = isDeleteMarker(entry);
    if (deleteLimit && !task.counted && how !== 'renamed' && !isMarker && (recursive || !isDirectory))
      task.counted = deleteLimit.spend(recursive ? await this.#countFiles(targetPath, deleteLimit.remaining) : 1);

    ancestors.noteNoFolder(targetPath, recursive);
    const send = (): Promise<boolean> => tree.remove(targetPath, { recursive, keepData, ifStill: entry }, signatures);
    if (await (isLinked(entry) ? links.exclusively([entry.hardLinkId], send) : send())) {
      if (isDirectory && context.target.isBucket(targetPath)) onBucketRemoved(targetPath);
      context.progress.deleted++;
      context.reporter.change({ action: 'delete', path: targetPath, isDirectory, bytes: 0, isMarker });
    } else if (evidence.by === 'event') {
      // The log names a renamed folder before its entries, so most such folders are empty moments later.
      task.followUps = [...task.followUps, { reason: 'waiting removal', path, isDirectory: true, evidence }];
    }
  }

  /** Stops counting once it is above `most`. */
  async #countFiles(folder: string, most: number): Promise<number> {
    let count = 0;
    for await (const page of pagesOf((after) => this.parts.context.target.list(folder, after))) {
      for (const { isDirectory, name } of page)
        if (count <= most) count += isDirectory ? await this.#countFiles(joinPath(folder, name), most - count) : 1;
      if (count > most) break;
    }
    return count;
  }
}
