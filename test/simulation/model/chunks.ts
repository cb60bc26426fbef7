// File ids and chunk lists, as a filer treats them. Nothing here is shared with the engine, which it judges.
import { FileChunk, FileId } from '../../../src/seaweed/generated/filer.js';

/** `3,01aabbccdd_2` is the id two keys after `3,01aabbccdd`. */
export function parseFileId(text: string): FileId {
  const [, volume, key, cookie, step = 0] = /^(\d+),([0-9a-f]+)([0-9a-f]{8})(?:_(\d+))?$/.exec(text)!;
  const fileKey = BigInt(`0x${key}`) + BigInt(step);
  return FileId.create({ volumeId: Number(volume), fileKey, cookie: parseInt(cookie, 16) });
}

export function formatFileId({ volumeId, fileKey, cookie }: FileId): string {
  const key = fileKey.toString(16);
  return `${volumeId},${key.length % 2 ? '0' : ''}${key}${cookie.toString(16).padStart(8, '0')}`;
}

export function idOf(chunk: FileChunk): string {
  return chunk.fileId || formatFileId(chunk.fid!);
}

/** As a lookup gives it: each id both as text and as a structure. An id that ends in `_N` stays mere text. */
export function withBothIds(chunk: FileChunk): FileChunk {
  const structured = (text: string, id?: FileId) => (text === '' || text.includes('_') ? id : parseFileId(text));
  const [fid, sourceFid] = [structured(chunk.fileId, chunk.fid), structured(chunk.sourceFileId, chunk.sourceFid)];
  const sourceFileId = sourceFid ? formatFileId(sourceFid) : chunk.sourceFileId;
  return { ...chunk, fid, sourceFid, fileId: fid ? formatFileId(fid) : chunk.fileId, sourceFileId };
}

/** As a manifest and a freshly written event hold it. */
export function withoutTextIds(given: FileChunk): FileChunk {
  const chunk = withBothIds(given);
  return { ...chunk, fileId: chunk.fid ? '' : chunk.fileId, sourceFileId: chunk.sourceFid ? '' : chunk.sourceFileId };
}

/** Later writes cover earlier ones. */
export function oldestFirst(chunks: readonly FileChunk[]): FileChunk[] {
  return chunks.toSorted((a, b) => Number(a.modifiedTsNs - b.modifiedTsNs));
}

/** The chunks of which no byte shows. */
export function hiddenChunks(chunks: readonly FileChunk[]): FileChunk[] {
  return chunks.filter((chunk) => {
    const covers = chunks.filter((other) => other.modifiedTsNs > chunk.modifiedTsNs);
    let reached = chunk.offset;
    for (const cover of covers.sort((a, b) => a.offset - b.offset)) {
      if (cover.offset <= reached) reached = Math.max(reached, cover.offset + cover.size);
    }
    return reached >= chunk.offset + chunk.size;
  });
}

export function endOf(chunks: readonly FileChunk[]): number {
  return Math.max(0, ...chunks.map((chunk) => chunk.offset + chunk.size));
}
