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

/** Whether `path` is `root` or lies below it. `/ab` is not within `/a`. */
export function isWithin(path: string, root: string): boolean {
  return path.startsWith(root) && (root === '/' || path.length === root.length || path[root.length] === '/');
}

/** Whether either path is within the other. */
export function areNested(a: string, b: string): boolean {
  return isWithin(a, b) || isWithin(b, a);
}

/** The path below `root`, with a leading slash; '/' for the root itself. */
export function relativeTo(root: string, path: string): string {
  return root === '/' ? path : path.slice(root.length) || '/';
}

/** Like `relativeTo`, but undefined for a path outside `root`. */
export function relativeIfWithin(root: string, path: string): string | undefined {
  return isWithin(path, root) ? relativeTo(root, path) : undefined;
}

export function resolveUnder(root: string, relativePath: string): string {
  return relativePath === '/' ? root : root === '/' ? relativePath : root + relativePath;
}
