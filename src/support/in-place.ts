import type { Cipher, Decipher } from 'node:crypto';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { KiB } from './bytes.js';

/** Small enough for the allocator to hand out the same memory again and again. */
const STEP_BYTES = 48 * KiB;
let closedPort: MessagePort | undefined;

/**
 * Runs the pieces through a stream cipher, overwriting the large ones. Node returns each result in a new buffer, and
 * keeping large ones until their upload would cost more in page faults and garbage collection than the cipher does.
 */
export function updateInPlace(cipher: Cipher | Decipher, pieces: readonly Buffer[]): Buffer[] {
  return pieces.map((piece) => {
    if (piece.length <= STEP_BYTES) return cipher.update(piece);
    for (let at = 0; at < piece.length; at += STEP_BYTES) {
      const result = cipher.update(piece.subarray(at, at + STEP_BYTES));
      piece.set(result, at);
      free(result);
    }
    return piece;
  });
}

/** Frees a buffer at once. In Node 20 that can only be done by transferring it to a closed port. */
function free({ buffer, byteLength }: Buffer): void {
  if (!closedPort) (closedPort = new MessageChannel().port1).close();
  if (buffer instanceof ArrayBuffer && buffer.byteLength === byteLength) closedPort.postMessage(undefined, [buffer]);
}
