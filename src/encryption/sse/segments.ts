// A gateway serves an SSE object by joining its blobs end to end, so they must cover it with no hole and no overlap.
import { extentsOf, sizeOf } from '../../seaweed/chunks/layout.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { MiB } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';

/** The bytes from `start` up to `end` of a file. */
export interface Segment {
  readonly start: number;
  readonly end: number;
  readonly from: FileChunk | 'content' | 'hole';
}

const HOLE_SEGMENT_BYTES = 8 * MiB;
/** Holes are limited because each segment takes about 500 bytes of the entry. */
const MOST_HOLE_GIB = 256;

/** The segments in file order. Chunk boundaries are kept, because a gateway finds an object's parts by them. */
export function segmentsOf(flat: Entry, fillsHoles: boolean): Segment[] {
  const segments: Segment[] = flat.content.length > 0 ? [{ start: 0, end: flat.content.length, from: 'content' }] : [];
  let holeBytes = 0;
  const reached = (): number => segments.at(-1)?.end ?? 0;
  const fillUpTo = (end: number): void => {
    if (!fillsHoles || end <= reached()) return;
    if ((holeBytes += end - reached()) > MOST_HOLE_GIB * 1024 * MiB)
      throw new UnresolvedError('refused', `SSE stores holes as data, and it has over ${MOST_HOLE_GIB} GiB of them`);
    for (let start = reached(); start < end; start += HOLE_SEGMENT_BYTES)
      segments.push({ start, end: Math.min(end, start + HOLE_SEGMENT_BYTES), from: 'hole' });
  };
  for (const { start, end, chunk } of extentsOf(flat.chunks)) {
    if (end <= reached()) continue;
    fillUpTo(start);
    const isContinued = segments.at(-1)?.from === chunk && reached() === start;
    segments.push({
      start: isContinued ? (segments.pop() as Segment).start : Math.max(start, reached()),
      end,
      from: chunk,
    });
  }
  fillUpTo(sizeOf(flat));
  return segments;
}
