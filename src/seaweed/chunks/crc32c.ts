import { createRequire } from 'node:module';
import portable from 'crc-32/crc32c.js';

type Crc32c = (bytes: Buffer, crcSoFar: number) => number;

const inJavaScript: Crc32c = (bytes, crcSoFar) => portable.buf(bytes, crcSoFar | 0) >>> 0;
let fastest: Crc32c | undefined;

export function crc32c(pieces: readonly Buffer[], soFar = 0): number {
  const update = (fastest ??= loadNative() ?? inJavaScript);
  return pieces.reduce((crc, piece) => update(piece, crc), soFar);
}

/** The native module uses the CPU's CRC instruction. A package that was built on another platform lacks the module. */
function loadNative(): Crc32c | undefined {
  try {
    return (createRequire(import.meta.url)('@node-rs/crc32') as { crc32c: Crc32c }).crc32c;
  } catch {
    return undefined;
  }
}
