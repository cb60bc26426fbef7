// A chunk as a volume server stores it: optionally gzipped, then optionally sealed with AES-256-GCM.
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { decryptGcm, encryptGcm, NONCE_BYTES, TAG_BYTES } from '../../support/aes-gcm.js';
import { joined, KiB, MiB } from '../../support/bytes.js';
import { messageOf } from '../../support/errors.js';
import { freshBytes } from '../../support/random.js';
import type { FileChunk } from '../generated/filer.js';
import { crc32c } from './crc32c.js';

export interface Blob {
  readonly pieces: readonly Buffer[];
  readonly length: number;
  /** The server stores the blob gzipped. A sealed blob never is, though its plaintext may be. */
  readonly gzipped: boolean;
  /** The server's CRC32C in hex, or ''. */
  readonly checksum: string;
}

/** The bytes that arrived cannot be the chunk's. */
export class BadBlobError extends Error {}

/** Four times the most that a volume server takes by default. */
export const MAX_CHUNK_BYTES = 1024 * MiB;

/** A blob may be longer than its chunk, because truncating a file only shortens the chunk's record. */
export function checkLength(blob: Blob, chunk: FileChunk): void {
  const sealed = chunk.cipherKey.length > 0;
  const length = blob.gzipped ? inflatedLength(blob) : blob.length - (sealed ? NONCE_BYTES + TAG_BYTES : 0);
  const needed = chunk.isChunkManifest || (sealed && chunk.isCompressed) ? 1 : chunk.size;
  if (length < needed) throw new BadBlobError(`it has ${Math.max(length, 0)} bytes instead of ${chunk.size}`);
}

export function computeChecksum(pieces: readonly Buffer[]): string {
  return toChecksum(crc32c(pieces));
}

/** Volumes written by early releases report the CRC rotated and offset. */
export function checksumsAgree(reported: string, actual: string): boolean {
  if (reported === actual) return true;
  const crc = Number.parseInt(actual, 16);
  return reported === toChecksum(((crc >>> 15) | (crc << 17)) + 0xa282ead8);
}

export function checkCrc(blob: Blob, crc: number): void {
  if (!checksumsAgree(blob.checksum, toChecksum(crc))) throw new BadBlobError('its checksum is wrong');
}

/** Verifies the checksum locally, for when no server will. A blob that weedsync made has none. */
export function checkIntegrity(blob: Blob): void {
  if (blob.checksum !== '') checkCrc(blob, crc32c(blob.pieces));
}

/** The chunk's plaintext, checked. Bytes that need no decoding stay in the pieces in which they came. */
export async function checkedPieces(blob: Blob, chunk: FileChunk): Promise<readonly Buffer[]> {
  // Gzip and AES-GCM carry checks of their own.
  if (blob.gzipped || chunk.cipherKey.length > 0) return [await openBlob(blob, chunk)];
  checkIntegrity(blob);
  return blob.pieces;
}

/** Unseals and inflates the blob. Inflating runs off the main thread. */
export async function openBlob(blob: Blob, chunk: FileChunk): Promise<Buffer> {
  try {
    let bytes = joined(blob.pieces);
    if (blob.gzipped) bytes = await inflate(bytes, chunk);
    if (chunk.cipherKey.length === 0) return bytes;
    bytes = decryptGcm(chunk.cipherKey, bytes);
    return chunk.isCompressed && bytes[0] === 0x1f && bytes[1] === 0x8b ? await inflate(bytes, chunk) : bytes;
  } catch (error) {
    throw new BadBlobError(`it cannot be decoded: ${messageOf(error)}`);
  }
}

/** Encrypts a blob under a new key, as a filer with -encryptVolumeData would. May overwrite the blob's pieces. */
export function sealBlob(blob: Blob): { readonly pieces: Buffer[]; readonly key: Buffer } {
  const key = freshBytes(32);
  return { pieces: encryptGcm(key, blob.pieces), key };
}

export function inflate(bytes: Buffer, chunk: FileChunk): Promise<Buffer> {
  // One output buffer of the right size spares the copy that joining many would take.
  const chunkSize = chunk.isChunkManifest ? MiB : Math.min(chunk.size + KiB, MAX_CHUNK_BYTES);
  const maxOutputLength = chunk.isChunkManifest ? MAX_MANIFEST_BYTES : MAX_CHUNK_BYTES;
  return promisify(gunzip)(bytes, { chunkSize, maxOutputLength });
}

/** A real manifest lists 10,000 chunks in about 1 MiB. */
export const MAX_MANIFEST_BYTES = 64 * MiB;

/** A gzip stream ends with its inflated length. */
function inflatedLength({ pieces, length }: Blob): number {
  if (length < 18) return 0;
  const last = pieces.at(-1) as Buffer;
  const tail = last.length >= 4 ? last : Buffer.concat(pieces.slice(-4));
  return tail.readUInt32LE(tail.length - 4);
}

function toChecksum(crc: number): string {
  return (crc >>> 0).toString(16).padStart(8, '0');
}
