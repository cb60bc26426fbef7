// A filer removes a bucket's folder some minutes after a delete has left it empty, and then its empty parents.
// S3 clients never see such folders, so their absence is no difference.
import { isSweepable } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { PAGE_ENTRIES, pagesOf } from '../seaweed/listing.js';
import { joinPath } from '../support/paths.js';
import type { CompareContext } from './context.js';
import { folderOn } from './folder-pairs.js';

type Trees = Pick<CompareContext, 'source' | 'target' | 'scope' | 'form' | 'retrier'>;

const KEEPS_EMPTY_FOLDERS = 'Seaweed-X-Amz-Allow-Empty-Folders';

/** Whether the target may have removed its copy of this entry of the source by itself. */
export async function mayBeSwept(trees: Trees, path: string, entry: Entry): Promise<boolean> {
  const { target, form, retrier } = trees;
  const { dirBuckets } = target.configuration;
  const targetPath = form.targetPath(path);
  if (!isSweepable(entry, targetPath, dirBuckets) || !(await hasNoContents(trees, path))) return false;
  const bucketPath = targetPath.slice(0, targetPath.indexOf('/', dirBuckets.length + 1));
  const bucket = await retrier.run(`reading ${bucketPath} on the target`, () => target.lookup(bucketPath));
  const setting = Buffer.from(bucket?.extended.get(KEEPS_EMPTY_FOLDERS) ?? []).toString();
  return bucket !== undefined && setting.trim().toLowerCase() !== 'true';
}

async function hasNoContents(trees: Trees, folder: string): Promise<boolean> {
  const { source, target, scope, form, retrier } = trees;
  for await (const page of pagesOf((after) => folderOn(retrier, source, folder).list(after, PAGE_ENTRIES))) {
    for (const entry of page) {
      const path = joinPath(folder, entry.name);
      const membership = scope.membership(path, entry.isDirectory);
      if ((membership !== 'inside' && membership !== 'passage') || form.isExpired(entry, path)) continue;
      if (!isSweepable(entry, form.targetPath(path), target.configuration.dirBuckets)) return false;
      if (!(await hasNoContents(trees, path))) return false;
    }
  }
  return true;
}
