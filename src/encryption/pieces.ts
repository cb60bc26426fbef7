import type { Blob } from '../seaweed/chunks/blob.js';
import { lengthOf } from '../support/bytes.js';

/** The bytes from `start` up to `end` of the joined pieces. Nothing is copied. */
export function slicePieces(pieces: readonly Buffer[], start: number, end: number): Buffer[] {
  const slices: Buffer[] = [];
  let at = 0;
  for (const piece of pieces) {
    if (at < end && at + piece.length > start) slices.push(piece.subarray(Math.max(0, start - at), end - at));
    at += piece.length;
  }
  return slices;
}

/** A blob of bytes that weedsync made, and that therefore has no server checksum. */
export function blobOf(pieces: readonly Buffer[], gzipped = false): Blob {
  return { pieces, length: lengthOf(pieces), gzipped, checksum: '' };
}
