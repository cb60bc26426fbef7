// What the host of an encrypted replica sees of an entry. Any field that is not named here is left out.
import { sizeOf } from '../../seaweed/chunks/layout.js';
import { expiresAsObject, S3_EXPIRY_FLAG, SINCE_KEY } from '../../seaweed/entry.js';
import { Entry, FileChunk, FuseAttributes, RemoteEntry, SSEType } from '../../seaweed/generated/filer.js';
import { sameBytes } from '../../support/bytes.js';

export const KEY_PREFIX = 'x-seaweedfs-weedsync-enc-';
export const ALGORITHM_KEY = `${KEY_PREFIX}algo`;
export const RECORD_KEY = `${KEY_PREFIX}record`;

/** The attributes that the host needs for versioning, locks and expiry. */
const VISIBLE_KEYS = new Set([
  S3_EXPIRY_FLAG,
  ...[
    ...['Owner', 'Version-Id', 'Delete-Marker', 'Is-Latest', 'Noncurrent-Since-Ns', 'Null-Version-Is-Latest'],
    ...['Id', 'File-Name', 'Size', 'Mtime', 'Owner', 'Is-Delete-Marker'].map((name) => `Latest-Version-${name}`),
    ...['Object-Lock-Mode', 'Retention-Until-Date', 'Legal-Hold'],
  ].map((name) => `Seaweed-X-Amz-${name}`),
]);

// The decoys make the host's servers refuse a read, where they would otherwise serve ciphertext as the file.
const DECOY_CIPHER_KEY = Buffer.alloc(32);
const DECOY_MD5_KEY = 'X-Amz-Server-Side-Encryption-Customer-Key-MD5';
const DECOY_MD5 = Buffer.from(Buffer.alloc(16).toString('base64'));
const DECOY_ALGORITHM = ['X-Amz-Server-Side-Encryption-Customer-Algorithm', Buffer.from('AES256')] as const;
/** A filer removes an empty folder from a bucket, unless a MIME type shows it to be an object. */
const DECOY_FOLDER_TYPE = 'application/octet-stream';
/** A gateway leaves a versioned object out of its listings if this is missing. */
const LATEST_ETAG_KEY = 'Seaweed-X-Amz-Latest-Version-ETag';
const EMPTY_ETAG = Buffer.from('""');
const TRUE = Buffer.from('true');

export function isEncrypted({ extended }: Entry): boolean {
  return extended.size > 0 && (extended.has(ALGORITHM_KEY) || extended.has(RECORD_KEY));
}

/** No plain file has the decoys, so they expose an encrypted entry whose keys were stripped. */
export function hasDecoys({ chunks, extended }: Entry): boolean {
  const md5 = extended.get(DECOY_MD5_KEY);
  if (md5 && sameBytes(md5, DECOY_MD5)) return true;
  return chunks.some(({ cipherKey }) => sameBytes(cipherKey, DECOY_CIPHER_KEY));
}

/** False for a folder that has no more than the host would see anyway. */
export function hasSecrets({ isDirectory, chunks, content, attributes, extended }: Entry): boolean {
  if (!isDirectory || chunks.length + content.length > 0 || attributes?.mime || attributes?.md5.length) return true;
  return [...extended.keys()].some((name) => !VISIBLE_KEYS.has(name) && name !== SINCE_KEY);
}

export function outerChunk(chunk: FileChunk, sseMetadata: Uint8Array): FileChunk {
  const { fileId, fid, offset, size, modifiedTsNs, isCompressed } = chunk;
  const [cipherKey, sseType] = [DECOY_CIPHER_KEY, SSEType.SSE_C];
  return FileChunk.create({ fileId, fid, offset, size, modifiedTsNs, isCompressed, cipherKey, sseType, sseMetadata });
}

/** `extended` contains the format's attributes, and is modified. */
export function outerEntry(entry: Entry, chunks: FileChunk[], extended: Map<string, Uint8Array>): Entry {
  const { name, isDirectory, hardLinkId, hardLinkCounter, quota, wormEnforcedAtTsNs, remoteEntry } = entry;
  for (const [key, value] of entry.extended) if (VISIBLE_KEYS.has(key)) extended.set(key, value);
  // A filer adds the flag by itself only where it sees an ETag.
  if (entry.attributes?.ttlSec && expiresAsObject(entry)) extended.set(S3_EXPIRY_FLAG, TRUE);
  if (entry.extended.has(LATEST_ETAG_KEY)) extended.set(LATEST_ETAG_KEY, EMPTY_ETAG);
  if (!isDirectory) extended.set(...DECOY_ALGORITHM).set(DECOY_MD5_KEY, DECOY_MD5);
  return Entry.create({
    name,
    isDirectory,
    chunks,
    attributes: entry.attributes && outerAttributes(entry, entry.attributes),
    extended,
    hardLinkId,
    hardLinkCounter,
    remoteEntry: remoteEntry && RemoteEntry.create({ storageName: remoteEntry.storageName }),
    quota,
    wormEnforcedAtTsNs,
  });
}

/** Leaves out the nanoseconds of the access time, which contain a hash of the content. */
function outerAttributes(entry: Entry, attributes: FuseAttributes): FuseAttributes {
  const isObject = attributes.mime !== '' || entry.content.length > 0;
  return FuseAttributes.create({
    fileSize: sizeOf(entry),
    fileMode: attributes.fileMode,
    uid: attributes.uid,
    gid: attributes.gid,
    userName: attributes.userName,
    groupName: attributes.groupName,
    mtime: attributes.mtime,
    mtimeNs: attributes.mtimeNs,
    crtime: attributes.crtime,
    crtimeNs: attributes.crtimeNs,
    ctime: attributes.ctime,
    ctimeNs: attributes.ctimeNs,
    atime: attributes.atime,
    ttlSec: attributes.ttlSec,
    symlinkTarget: attributes.symlinkTarget,
    rdev: attributes.rdev,
    inode: attributes.inode,
    mime: entry.isDirectory && isObject ? DECOY_FOLDER_TYPE : '',
  });
}
