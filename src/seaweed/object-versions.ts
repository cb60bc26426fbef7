// How an S3 gateway stores a versioned object: each version is the file `KEY.versions/v_ID`, a delete is an empty
// version called a marker, and the folder points at the latest. What was written with versioning off is the plain KEY.
import { S3_ETAG, textOf } from './entry.js';
import type { Entry } from './generated/filer.js';

const SUFFIX = '.versions';
const VERSION_PATH = /^(.*[^/])\.versions\/v_(null|[0-9a-f]{32})$/s;
export const DELETE_MARKER = 'Seaweed-X-Amz-Delete-Marker';
const LATEST = 'Seaweed-X-Amz-Latest-Version-';
const PLAIN_IS_LATEST = 'Seaweed-X-Amz-Null-Version-Is-Latest';

export interface ObjectVersion {
  /** The path that the object would have without versioning. */
  readonly key: string;
  readonly versionId: string;
}

/** Undefined unless a file of this path is a version. */
export function versionAt(path: string): ObjectVersion | undefined {
  const [, key, versionId] = (path.includes(SUFFIX) && VERSION_PATH.exec(path)) || [];
  return key === undefined || versionId === undefined ? undefined : { key, versionId };
}

/** The object whose versions are in a folder of this path, if any. */
export function keyOfFolder(path: string): string | undefined {
  return path.endsWith(SUFFIX) && !path.endsWith(`/${SUFFIX}`) ? path.slice(0, -SUFFIX.length) : undefined;
}

export function folderOfKey(key: string): string {
  return key + SUFFIX;
}

export function isDeleteMarker(entry: Entry | undefined): boolean {
  return textOf(entry, DELETE_MARKER) === 'true';
}

/** What a folder of versions points at. With no pointer, a gateway serves the plain file. */
export function latestOf(folder: Entry | undefined): { readonly name: string; readonly isMarker: boolean } | undefined {
  const name = textOf(folder, `${LATEST}File-Name`);
  return name ? { name, isMarker: textOf(folder, `${LATEST}Is-Delete-Marker`) === 'true' } : undefined;
}

export function isPointerAttribute(name: string): boolean {
  return name.startsWith(LATEST) || name === PLAIN_IS_LATEST;
}

/** The folder, pointing at that version or else at the plain file. */
export function pointingAt(folder: Entry, version: Entry | undefined): Entry {
  const extended = new Map([...folder.extended].filter(([name]) => !isPointerAttribute(name)));
  if (!version) return { ...folder, extended: extended.set(PLAIN_IS_LATEST, Buffer.from('true')) };
  // A gateway lists the object from these, and leaves it out if they are missing.
  const pointer = {
    Id: version.name.slice('v_'.length),
    'File-Name': version.name,
    Size: version.attributes?.fileSize,
    Mtime: version.attributes?.mtime,
    ETag: textOf(version, S3_ETAG),
    Owner: textOf(version, 'Seaweed-X-Amz-Owner'),
    'Storage-Class': textOf(version, 'X-Amz-Storage-Class'),
    'Is-Delete-Marker': false,
  };
  for (const [name, value] of Object.entries(pointer))
    if (value !== undefined) extended.set(LATEST + name, Buffer.from(String(value)));
  return { ...folder, extended };
}

/** When a version was made. Newer gateways count down from 2^63, so that the latest is listed first. */
export function timeOfVersion(versionId: string): bigint {
  const stamp = BigInt(`0x${versionId.slice(0, 16)}`);
  return stamp >= 2n ** 62n ? 2n ** 63n - 1n - stamp : stamp;
}
