// The source's tree in the middle of a change that logs several events, such as a folder's rename.
import { isWithin, parentOf, relativeIfWithin } from '../../src/support/paths.js';
import type { LoggedEvent } from './model/log-files.js';
import type { Picture, Seen } from './picture.js';

export interface Told {
  readonly event: LoggedEvent;
  readonly written: Seen | undefined;
}

/** The tree once the `done` events have happened to `before`. `after` is the tree at the change's end. */
export function partway(root: string, before: Picture, done: readonly Told[], after: Picture): Picture {
  const tree = new Map(before);
  const below = (folder: string) => [...tree.keys()].filter((path) => path !== folder && isWithin(path, folder));
  const vacated = new Set<string>();
  for (const { event, written } of done) {
    const [from, to] = event.paths.map((path) => relativeIfWithin(root, path));
    if (from && from !== to) {
      // A renamed folder goes only once its entries have followed.
      if (written?.isDirectory) vacated.add(from);
      else for (const path of [from, ...below(from)]) tree.delete(path);
    }
    if (written?.link) for (const [path, { link }] of tree) if (link === written.link) tree.set(path, written);
    if (!to || to === '/') continue;
    tree.set(to, written!);
    vacated.delete(to);
    // The parents that a rename makes are not logged.
    for (let at = parentOf(to); at !== '/' && !tree.get(at)?.isDirectory && after.has(at); at = parentOf(at))
      tree.set(at, after.get(at)!);
  }
  for (const folder of [...vacated].reverse()) if (below(folder).length === 0) tree.delete(folder);
  return tree;
}
