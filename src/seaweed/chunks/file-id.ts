// A chunk's id is `<volume>,<key in hex><cookie, 8 hex digits>`. Entries carry it as text, as fields, or both.
import type { FileChunk, FileId } from '../generated/filer.js';

export function fileIdOf(chunk: FileChunk): string {
  // Cached on the chunk, because the id is needed many times and most entries carry only its fields.
  return (chunk.fileId ||= format(chunk.fid));
}

/** The id that the chunk had on the cluster it was copied from, or ''. */
export function sourceFileIdOf(chunk: FileChunk): string {
  return chunk.sourceFileId || format(chunk.sourceFid);
}

export function volumeOf(fileId: string): string {
  return fileId.slice(0, fileId.indexOf(','));
}

/** Resolves `<fileId>_<step>`, which is how an assignment names the ids after its first, to a plain id. */
export function advanceFileId(fileId: string, step: number): string {
  const comma = fileId.indexOf(',');
  const hex = fileId.slice(comma + 1, -8);
  const key = hex.length <= 12 ? Number.parseInt(hex, 16) + step : BigInt(`0x${hex}`) + BigInt(step);
  return `${fileId.slice(0, comma)},${evenHex(key)}${fileId.slice(-8)}`;
}

function format(id: FileId | undefined): string {
  return id ? `${id.volumeId},${evenHex(id.fileKey)}${id.cookie.toString(16).padStart(8, '0')}` : '';
}

function evenHex(key: bigint | number): string {
  const hex = key.toString(16);
  return hex.length % 2 === 0 ? hex : `0${hex}`;
}
