import type { Scope } from '../plan/scope.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { presentEntry } from '../seaweed/present-entry.js';
import { resolveUnder } from '../support/paths.js';
import type { CompareContext } from './context.js';

/** A path in scope, relative to both roots, and what each side has there. */
export interface PathPair {
  readonly path: string;
  readonly source: Entry | undefined;
  readonly target: Entry | undefined;
}

/** A pattern may take a file and not a folder of the same name. The target's entry then has no counterpart. */
export function asSeenBy(scope: Scope, paths: PathPair): PathPair {
  const { path, source, target } = paths;
  const isOtherType = source && target && source.isDirectory !== target.isDirectory;
  return isOtherType && scope.membership(path, source.isDirectory) !== 'inside'
    ? { ...paths, source: undefined }
    : paths;
}

/** What both sides have at the path now. */
export async function lookUpPair(
  { source, target, scope, retrier }: Pick<CompareContext, 'source' | 'target' | 'scope' | 'retrier'>,
  path: string,
): Promise<PathPair> {
  const entries = await retrier.run(`looking again at ${path}`, () =>
    Promise.all([presentEntry(source, path), target.lookup(resolveUnder(target.root, path))]),
  );
  return asSeenBy(scope, { path, source: entries[0], target: entries[1] });
}
