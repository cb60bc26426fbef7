import type { Cipher, Decipher } from 'node:crypto';
import { KiB } from './bytes.js';

const STEP_BYTES = 64 * KiB;

/**
 * What a stream cipher makes of the pieces, which it may overwrite. Node gives each result in a new buffer: large
 * ones that lived until their upload would cost page faults and full collections, and small ones die young.
 */
export function updateInPlace(cipher: Cipher | Decipher, pieces: readonly Buffer[]): Buffer[] {
  return pieces.map((piece) => {
    if (piece.length <= STEP_BYTES) return cipher.update(piece);
    for (let at = 0; at < piece.length; at += STEP_BYTES)
      piece.set(cipher.update(piece.subarray(at, at + STEP_BYTES)), at);
    return piece;
  });
}
