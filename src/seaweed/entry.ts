// What an entry's fields mean.
import { later, NS_PER_SECOND } from '../support/time.js';
import type { Entry } from './generated/filer.js';

/** A filer adds this flag to an S3 object with a TTL, whose expiry then counts from its mtime. */
export const S3_EXPIRY_FLAG = 'X-Seaweedfs-Expires-S3';
/** weedsync adds it with --backup-dir: since when the entry has been as it is. */
export const SINCE_KEY = 'x-seaweedfs-weedsync-since';
export const S3_ETAG = 'Seaweed-X-Amz-ETag';
const S3_VERSION_ID = 'Seaweed-X-Amz-Version-Id';
const PART_BOUNDARIES = 'X-Seaweedfs-Multipart-Part-Boundaries';
const SSE_KEYS = ['x-seaweedfs-sse-s3-key', 'x-seaweedfs-sse-kms-key', 'x-seaweedfs-sse-c-iv'];

export function createdAtNs({ attributes }: Entry): bigint {
  return toNs(attributes?.crtime, attributes?.crtimeNs);
}

/** The latest time in the entry. Clients can set these times, so the result must never order two events. */
export function changedAtNs(entry: Entry): bigint {
  const { attributes } = entry;
  const modifiedNs = toNs(attributes?.mtime, attributes?.mtimeNs);
  const statedNs = later(later(modifiedNs, toNs(attributes?.ctime, attributes?.ctimeNs)), createdAtNs(entry));
  return entry.chunks.reduce((latest, chunk) => later(latest, chunk.modifiedTsNs), statedNs);
}

/** True only where a filer would certainly drop the entry if it had this TTL. */
export function isExpired({ isDirectory, attributes, extended }: Entry, ttlSeconds: number, nowNs: bigint): boolean {
  if (ttlSeconds <= 0 || isDirectory || !attributes) return false;
  // A filer does not expire a version that has the flag, though it never sets the flag on one itself.
  if (extended.has(S3_VERSION_ID) && extended.has(S3_EXPIRY_FLAG)) return false;
  const from = expiresAsObject({ extended }) ? Math.max(attributes.crtime, attributes.mtime) : attributes.crtime;
  return toNs(from + ttlSeconds + 1, 0) <= nowNs;
}

/** Whether a TTL would count from the entry's mtime, and not from its creation. */
export function expiresAsObject({ extended }: Pick<Entry, 'extended'>): boolean {
  return !extended.has(S3_VERSION_ID) && (extended.has(S3_EXPIRY_FLAG) || extended.has(S3_ETAG));
}

/** An extended attribute's value as text. */
export function textOf(entry: Entry | undefined, name: string): string | undefined {
  const value = entry?.extended.get(name);
  return value && Buffer.from(value).toString();
}

export function isLinked(entry: Entry): boolean {
  return entry.hardLinkId.length > 0;
}

export function isRemoteOnly({ remoteEntry, chunks, content }: Entry): boolean {
  return (remoteEntry?.remoteSize ?? 0) > 0 && chunks.length === 0 && content.length === 0;
}

/** Whether a filer removes this folder by itself, some minutes after a delete has left it empty. */
export function isSweepable(entry: Entry, path: string, dirBuckets: string): boolean {
  const isInBucket = path.startsWith(`${dirBuckets}/`) && path.includes('/', dirBuckets.length + 1);
  const isObject = Boolean(entry.attributes?.mime) || entry.chunks.length + entry.content.length > 0;
  return entry.isDirectory && isInBucket && !isObject && !isRemoteOnly(entry);
}

export function hasSse({ chunks, extended }: Entry): boolean {
  return SSE_KEYS.some((key) => extended.has(key)) || chunks.some((chunk) => chunk.sseMetadata.length > 0);
}

/** Whether the S3 gateway relies on where the entry's chunks are cut. */
export function needsItsLayout(entry: Entry): boolean {
  return hasSse(entry) || entry.extended.has(PART_BOUNDARIES);
}

function toNs(seconds = 0, nanoseconds = 0): bigint {
  return BigInt(seconds) * NS_PER_SECOND + BigInt(nanoseconds);
}
