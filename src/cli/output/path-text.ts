// Paths and changes as people read them. A stored version is shown as its object, which is all that an S3 user knows.
import { versionAt } from '../../seaweed/object-versions.js';
import { formatPath } from './format.js';

export interface Subject {
  readonly path: string;
  readonly isDirectory: boolean;
  readonly from?: string;
  /** The file is a delete marker. */
  readonly isMarker?: boolean;
}

/** `details` go in brackets after the path. */
export function describePath(subject: Subject, details: readonly string[] = []): string {
  const { path, isDirectory, from, isMarker } = subject;
  const version = isDirectory || from !== undefined ? undefined : versionAt(path);
  const all = version ? [`${isMarker ? 'delete marker' : 'version'} ${version.versionId}`, ...details] : details;
  return formatPath(version?.key ?? path, isDirectory, from) + (all.length > 0 ? ` (${all.join(', ')})` : '');
}

/** A new marker deletes its object, and the removal of one may bring it back. */
export function describeAction(action: string, { isMarker }: Subject): string {
  if (isMarker && action === 'create') return 'delete';
  return isMarker && action === 'delete' ? 'undelete' : action;
}

/** The keys that a JSON record of a stored version has besides its path. */
export function versionKeys({ path, isDirectory, isMarker }: Subject): object | undefined {
  const version = isDirectory ? undefined : versionAt(path);
  return version && { objectPath: version.key, versionId: version.versionId, isDeleteMarker: isMarker === true };
}
