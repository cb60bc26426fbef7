// Which of the target's chunks hold which of the source's. A copy records its origin in `source_file_id`.
import { createHash } from 'node:crypto';
import type { WantedChunk } from '../encryption/recipe.js';
import { fileIdOf, sourceFileIdOf } from '../seaweed/chunks/file-id.js';
import { sameLayout } from '../seaweed/chunks/layout.js';
import type { FileChunk } from '../seaweed/generated/filer.js';

/** Where a chunk's bytes are on the target, and how to open them. */
export interface ChunkPlace extends Pick<FileChunk, 'fileId' | 'cipherKey' | 'isCompressed'> {
  /** Set if it is not the wanted chunk's. */
  readonly sseMetadata?: Uint8Array | undefined;
}

/** Marks chunks that together hold a source file's bytes, but are cut differently. */
const WHOLE_PREFIX = 'whole:';

/** Finds the held copy of a source chunk. After a fail-back it is the source's chunk that names the target's. */
export function copyFinder(held: readonly FileChunk[]): (chunk: WantedChunk) => ChunkPlace | undefined {
  if (held.length === 0) return () => undefined;
  const byOrigin = new Map(held.map((chunk) => [sourceFileIdOf(chunk), chunk]));
  let byId: Map<string, FileChunk> | undefined;
  return (chunk) => {
    let copy = byOrigin.get(fileIdOf(chunk));
    if (!copy && sourceFileIdOf(chunk) !== '')
      copy = (byId ??= new Map(held.map((own) => [fileIdOf(own), own]))).get(sourceFileIdOf(chunk));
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

/** Whether `held` is known to give the same bytes as `wanted`, chunk by chunk. */
export function isCopyOf(wanted: readonly FileChunk[], held: readonly FileChunk[]): boolean {
  return (
    sameLayout(wanted, held) &&
    wanted.every((chunk, index) => {
      const own = held[index] as FileChunk;
      return sourceFileIdOf(own) === fileIdOf(chunk) || sourceFileIdOf(chunk) === fileIdOf(own);
    })
  );
}

/** Whether `held` was found to give the same bytes as `wanted`, though it is cut differently. */
export function isRecutCopyOf(wanted: readonly FileChunk[], held: readonly FileChunk[]): boolean {
  const isMarked = (chunks: readonly FileChunk[], original: readonly FileChunk[]): boolean => {
    if (!chunks[0]?.sourceFileId.startsWith(WHOLE_PREFIX)) return false;
    const mark = markOf(original, chunks);
    return chunks.every((chunk) => chunk.sourceFileId === mark);
  };
  return isMarked(held, wanted) || isMarked(wanted, held);
}

/** Records that `held`, which another tool wrote, gives the same bytes as `wanted`. */
export function markedAsRecut(wanted: readonly FileChunk[], held: readonly FileChunk[]): FileChunk[] {
  const sourceFileId = markOf(wanted, held);
  return held.map((chunk) => ({ ...chunk, sourceFileId, sourceFid: undefined }));
}

/** Of both lists, so that a change to either voids it. Entries store it, so it must never change. */
function markOf(original: readonly FileChunk[], recut: readonly FileChunk[]): string {
  const hash = createHash('sha256');
  for (const chunk of [...original, ...recut]) hash.update(`${fileIdOf(chunk)} ${chunk.offset} ${chunk.size}\n`);
  return WHOLE_PREFIX + hash.digest('hex').slice(0, 32);
}
