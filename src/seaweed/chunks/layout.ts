// Which chunk supplies which bytes of a file. Chunks may overlap, and may leave holes.
import MinHeap from 'tinyqueue';
import { compareNs } from '../../support/time.js';
import type { Entry, FileChunk } from '../generated/filer.js';
import { fileIdOf } from './file-id.js';

/** The bytes from `start` up to `end` of a file come from this chunk. */
export interface Extent {
  readonly start: number;
  readonly end: number;
  readonly chunk: FileChunk;
}

/** The extents in file order. Where chunks overlap, the newer wins; on a tie, the one that starts later. */
export function extentsOf(chunks: readonly FileChunk[]): Extent[] {
  const byOffset = chunks.filter((chunk) => chunk.size > 0).sort((a, b) => a.offset - b.offset);
  const covering = new MinHeap<{ chunk: FileChunk; order: number }>(
    [],
    (a, b) => compareNs(b.chunk.modifiedTsNs, a.chunk.modifiedTsNs) || b.order - a.order,
  );
  const extents: Extent[] = [];
  for (let position = 0, next = 0; next < byOffset.length || covering.length > 0;) {
    for (let chunk = byOffset[next]; chunk && chunk.offset <= position; chunk = byOffset[next]) {
      covering.push({ chunk, order: next++ });
    }
    const nextStart = byOffset[next]?.offset ?? Infinity;
    const chunk = covering.peek()?.chunk;
    if (!chunk) position = nextStart;
    else if (endOf(chunk) <= position) covering.pop();
    else {
      const end = Math.min(endOf(chunk), nextStart);
      extents.push({ start: position, end, chunk });
      position = end;
    }
  }
  return extents;
}

/** Drops the chunks that others cover entirely, as a filer does. The order is kept. */
export function visibleChunks(chunks: FileChunk[]): FileChunk[] {
  if (isPlainSequence(chunks) && chunks.every((chunk) => chunk.size > 0)) return chunks;
  const visible = new Set(extentsOf(chunks).map((extent) => extent.chunk));
  return chunks.filter((chunk) => visible.has(chunk));
}

/** Whether the chunks are listed in file order, and none overlaps another. */
export function isPlainSequence(chunks: readonly FileChunk[]): boolean {
  return chunks.every(({ offset }, index) => index === 0 || offset >= endOf(chunks[index - 1] as FileChunk));
}

export function sizeOf(entry: Entry): number {
  const declared = Math.max(entry.attributes?.fileSize ?? 0, entry.content.length);
  return entry.chunks.reduce((size, chunk) => Math.max(size, endOf(chunk)), declared);
}

function endOf(chunk: FileChunk): number {
  return chunk.offset + chunk.size;
}

export function sameLayout(a: readonly FileChunk[], b: readonly FileChunk[]): boolean {
  return (
    a.length === b.length && a.every(({ offset, size }, index) => offset === b[index]?.offset && size === b[index].size)
  );
}

export function sameChunkIds(a: readonly FileChunk[], b: readonly FileChunk[]): boolean {
  return sameLayout(a, b) && a.every((chunk, index) => fileIdOf(chunk) === fileIdOf(b[index] as FileChunk));
}
