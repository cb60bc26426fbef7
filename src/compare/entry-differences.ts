// What differs between the wanted entry and the target's. No I/O.
import { keyingOf } from '../encryption/recipe.js';
import type { SseTranslator } from '../encryption/sse-translator.js';
import { isPlainSequence, sameLayout, sizeOf } from '../seaweed/chunks/layout.js';
import { isLinked, S3_EXPIRY_FLAG, SINCE_KEY } from '../seaweed/entry.js';
import { type Entry, type FileChunk, FuseAttributes } from '../seaweed/generated/filer.js';
import { sameBytes } from '../support/bytes.js';
import { isCopyOf, isRecutCopyOf } from './chunk-copies.js';

export interface Allowances {
  /** The TTL that the target gives to a file that has none. */
  readonly ruleTtlSeconds: number;
  readonly sse: SseTranslator | undefined;
}

const NO_ATTRIBUTES = FuseAttributes.create();

/**
 * The fields that differ, the chunks' data aside. Neither entry has manifests.
 * Left out is what a filer sets by itself: inode, ctime, atime, a link's counter, and a folder's crtime.
 */
export function differingFields(form: Entry, targetEntry: Entry, { ruleTtlSeconds, sse }: Allowances): string[] {
  const wanted = keyingOf(form)?.withStoredKeys(form, targetEntry) ?? form;
  if (wanted.isDirectory !== targetEntry.isDirectory) return ['type'];
  const a = wanted.attributes ?? NO_ATTRIBUTES;
  const b = targetEntry.attributes ?? NO_ATTRIBUTES;
  const fields: string[] = [];
  if (!wanted.isDirectory && sizeOf(wanted) !== sizeOf(targetEntry)) fields.push('size');
  if (!sameBytes(wanted.content, targetEntry.content)) fields.push('content');
  if (modeOf(wanted) !== modeOf(targetEntry)) fields.push('mode');
  if (a.uid !== b.uid || a.gid !== b.gid || a.userName !== b.userName || a.groupName.join() !== b.groupName.join())
    fields.push('owner');
  if (a.mtime !== b.mtime || a.mtimeNs !== b.mtimeNs) fields.push('mtime');
  if (keepsCreationTime(wanted) && a.crtime !== b.crtime) fields.push('crtime');
  if (mimeOf(wanted) !== mimeOf(targetEntry)) fields.push('mime');
  if (!sameBytes(a.md5, b.md5)) fields.push('md5');
  if (
    !wanted.isDirectory &&
    !wanted.remoteEntry &&
    a.ttlSec !== b.ttlSec &&
    (a.ttlSec !== 0 || b.ttlSec !== ruleTtlSeconds)
  )
    fields.push('ttl');
  if (a.symlinkTarget !== b.symlinkTarget) fields.push('symlink');
  if (a.rdev !== b.rdev) fields.push('device');
  if (!sameBytes(wanted.hardLinkId, targetEntry.hardLinkId)) fields.push('hardlink');
  if (wanted.quota !== targetEntry.quota) fields.push('quota');
  if (wanted.wormEnforcedAtTsNs !== targetEntry.wormEnforcedAtTsNs) fields.push('worm');
  if (remoteOf(wanted) !== remoteOf(targetEntry)) fields.push('remote');

  const sameValue = (field: string | undefined, value: Uint8Array, storedValue: Uint8Array | undefined): boolean =>
    storedValue !== undefined && (sameBytes(value, storedValue) || sse?.sameKey(field, value, storedValue) === true);
  for (const [name, value] of wanted.extended)
    if (!sameValue(name, value, targetEntry.extended.get(name))) fields.push(`extended:${name}`);
  for (const name of targetEntry.extended.keys())
    if (!wanted.extended.has(name) && name !== S3_EXPIRY_FLAG && name !== SINCE_KEY) fields.push(`extended:${name}`);
  const sameSse = (chunk: FileChunk, index: number): boolean =>
    chunk.sseType === targetEntry.chunks[index]?.sseType &&
    sameValue(undefined, chunk.sseMetadata, targetEntry.chunks[index].sseMetadata);
  if (sameLayout(wanted.chunks, targetEntry.chunks) && !wanted.chunks.every(sameSse)) fields.push('encryption');
  return fields;
}

/** Whether the chunk lists themselves show that the data is the same. If not, only the bytes can tell. */
export function isKnownCopy(wanted: Entry, targetEntry: Entry): boolean {
  return isCopyOf(wanted.chunks, targetEntry.chunks) || isRecutCopyOf(wanted.chunks, targetEntry.chunks);
}

/** Whether the chunks' own MD5s show that the data is the same. */
export function sameChunkDigests({ chunks }: Entry, targetEntry: Entry): boolean {
  const sameDigest = (chunk: FileChunk, index: number): boolean =>
    chunk.eTag.length >= 22 && chunk.eTag === targetEntry.chunks[index]?.eTag;
  return sameLayout(chunks, targetEntry.chunks) && isPlainSequence(chunks) && chunks.every(sameDigest);
}

/** A filer keeps the old crtime when an entry is overwritten. Only a plain file can be made anew to set it. */
export function keepsCreationTime(entry: Entry): boolean {
  return !entry.isDirectory && !isLinked(entry);
}

/** A filer sets the folder bit, the highest, by itself. */
function modeOf({ attributes }: Entry): number {
  return (attributes?.fileMode ?? 0) & 0x7fffffff;
}

/** A filer's store blanks this type for a file. On a folder, it makes the folder an S3 object. */
function mimeOf({ attributes, isDirectory }: Entry): string {
  const mime = attributes?.mime ?? '';
  return mime === 'application/octet-stream' && !isDirectory ? '' : mime;
}

function remoteOf({ remoteEntry: remote }: Entry): string {
  return remote ? [remote.storageName, remote.remoteETag, remote.remoteMtime, remote.remoteSize].join() : '';
}
