// Filer paths: absolute, slash-separated, with no trailing slash except for the root.

export function joinPath(directory: string, name: string): string {
  return directory.endsWith('/') ? directory + name : `${directory}/${name}`;
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/';
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

/** Whether `path` is `root` or lies below it, on whole components. */
export function isWithin(path: string, root: string): boolean {
  return path.startsWith(root) && (root === '/' || path.length === root.length || path[root.length] === '/');
}

/** The path below `root`, with a leading slash; '/' for the root itself. */
export function relativeTo(root: string, path: string): string {
  return root === '/' ? path : path.slice(root.length) || '/';
}

/** The same, or undefined for a path that is not at or below `root`. */
export function relativeIfWithin(root: string, path: string): string | undefined {
  return isWithin(path, root) ? relativeTo(root, path) : undefined;
}

export function resolveUnder(root: string, relativePath: string): string {
  return relativePath === '/' ? root : root === '/' ? relativePath : root + relativePath;
}
