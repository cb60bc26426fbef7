// Which of the target's chunks are copies of which of the source's. A copy names its original in `source_file_id`.
import { createHash } from 'node:crypto';
import type { WantedChunk } from '../encryption/recipe.js';
import { fileIdOf, sourceFileIdOf } from '../seaweed/chunks/file-id.js';
import { sameLayout } from '../seaweed/chunks/layout.js';
import type { FileChunk } from '../seaweed/generated/filer.js';

/** Where a chunk's bytes are on the target, and how to open them. */
export interface ChunkPlace extends Pick<FileChunk, 'fileId' | 'cipherKey' | 'isCompressed'> {
  /** Set where the copy's SSE metadata differs from the wanted chunk's. */
  readonly sseMetadata?: Uint8Array | undefined;
}

/** Marks chunks that together have a source file's bytes, but are cut differently. */
const RECUT_PREFIX = 'whole:';

/** Finds the stored copy of a source chunk. After a fail-back it is the source's chunk that names the target's. */
export function copyFinder(stored: readonly FileChunk[]): (chunk: WantedChunk) => ChunkPlace | undefined {
  if (stored.length === 0) return () => undefined;
  const byOriginal = new Map(stored.map((chunk) => [sourceFileIdOf(chunk), chunk]));
  let byId: Map<string, FileChunk> | undefined;
  return (chunk) => {
    let copy = byOriginal.get(fileIdOf(chunk));
    if (!copy && sourceFileIdOf(chunk) !== '')
      copy = (byId ??= new Map(stored.map((own) => [fileIdOf(own), own]))).get(sourceFileIdOf(chunk));
    const keying = chunk.recipe?.keying;
    if (!copy || keying?.accepts(copy) === false) return undefined;
    const { cipherKey, isCompressed } = copy;
    return { fileId: fileIdOf(copy), cipherKey, isCompressed, sseMetadata: keying && copy.sseMetadata };
  };
}

/** The source's chunk as the target's entry lists it. */
export function placedAt(chunk: WantedChunk, place: ChunkPlace): FileChunk {
  const { fileId, cipherKey, isCompressed } = place;
  const sseMetadata = (chunk.recipe?.keying && place.sseMetadata) ?? chunk.sseMetadata;
  return {
    ...(chunk.recipe ? { ...chunk, sseMetadata, recipe: undefined } : chunk),
    fileId,
    fid: undefined,
    sourceFileId: fileIdOf(chunk),
    sourceFid: undefined,
    cipherKey,
    isCompressed,
  };
}

/** Whether `stored` is known to give the same bytes as `wanted`, chunk by chunk. */
export function isCopyOf(wanted: readonly FileChunk[], stored: readonly FileChunk[]): boolean {
  return (
    sameLayout(wanted, stored) &&
    wanted.every((chunk, index) => {
      const own = stored[index] as FileChunk;
      return sourceFileIdOf(own) === fileIdOf(chunk) || sourceFileIdOf(chunk) === fileIdOf(own);
    })
  );
}

/** Whether `stored` was found to give the same bytes as `wanted`, though it is cut differently. */
export function isRecutCopyOf(wanted: readonly FileChunk[], stored: readonly FileChunk[]): boolean {
  const isMarked = (chunks: readonly FileChunk[], original: readonly FileChunk[]): boolean => {
    if (!chunks[0]?.sourceFileId.startsWith(RECUT_PREFIX)) return false;
    const mark = markOf(original, chunks);
    return chunks.every((chunk) => chunk.sourceFileId === mark);
  };
  return isMarked(stored, wanted) || isMarked(wanted, stored);
}

/** Records that `stored`, which another tool wrote, gives the same bytes as `wanted`. */
export function markedAsRecut(wanted: readonly FileChunk[], stored: readonly FileChunk[]): FileChunk[] {
  const sourceFileId = markOf(wanted, stored);
  return stored.map((chunk) => ({ ...chunk, sourceFileId, sourceFid: undefined }));
}

/** Hashes both lists, so that a change to either voids the mark. The mark is stored, so it must never change. */
function markOf(original: readonly FileChunk[], recut: readonly FileChunk[]): string {
  const hash = createHash('sha256');
  for (const chunk of [...original, ...recut]) hash.update(`${fileIdOf(chunk)} ${chunk.offset} ${chunk.size}\n`);
  return RECUT_PREFIX + hash.digest('hex').slice(0, 32);
}
