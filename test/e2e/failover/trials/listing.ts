import { posix } from 'node:path';
import { DIRECTORY_MODE, type Tree } from '../../../support/index.js';
import type { ListedEntry } from '../../../support/tree.js';

/** Every entry below the root, with its chunks, by relative path. A folder's path ends in a slash. */
export async function listing(tree: Tree): Promise<Map<string, ListedEntry>> {
  const entries = new Map<string, ListedEntry>();
  const visit = async (folder: string): Promise<void> => {
    for (const entry of await tree.list(folder)) {
      const path = folder + posix.basename(entry.FullPath) + (entry.Mode >= DIRECTORY_MODE ? '/' : '');
      entries.set(path, entry);
      if (path.endsWith('/')) await visit(path);
    }
  };
  if (await tree.exists()) await visit('');
  return entries;
}

/** A line for each entry below the trees, which changes with any write of it. */
export async function fingerprint(trees: Tree[]): Promise<string[]> {
  const listings = await Promise.all(trees.map(listing));
  return listings.flatMap((entries) => [...entries.values()].map((entry) => JSON.stringify(entry)));
}
