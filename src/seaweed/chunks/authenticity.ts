// An answer counts as a chunk only if it is shown to be that chunk. A proxy may send a page of its own in its place, or
// gzip it, or inflate it, or drop its checksum.
import { createHash } from 'node:crypto';
import { joined } from '../../support/bytes.js';
import { ServerError } from '../../support/errors.js';
import type { FileChunk } from '../generated/filer.js';
import { BadBlobError, type Blob, checksumsAgree, computeChecksum, inflate, openBlob } from './blob.js';
import { fileIdOf } from './file-id.js';

const MD5 = /^[\w+/]{22}==$/;

/** False if the checksum that came with the bytes is expected to be theirs, so that their reader can check it. */
export function needsProof({ gzipped, checksum }: Pick<Blob, 'gzipped' | 'checksum'>, chunk: FileChunk): boolean {
  return gzipped || checksum === '' || (chunk.isCompressed && chunk.cipherKey.length === 0);
}

/** The blob in a form that its checksum is right for. Throws unless something shows that it is the chunk's. */
export async function proven(blob: Blob, chunk: FileChunk, subject: string): Promise<Blob> {
  const reported = blob.checksum;
  if (checksumsAgree(reported, computeChecksum(blob.pieces))) return blob;
  // The gzip may be a proxy's, around the stored bytes.
  const bytes = blob.gzipped ? await inflate(joined(blob.pieces), chunk).catch(() => undefined) : joined(blob.pieces);
  if (bytes) {
    const plain = { pieces: [bytes], length: bytes.length, gzipped: false, checksum: computeChecksum([bytes]) };
    if (checksumsAgree(reported, plain.checksum) || (await isKnownToEntry(plain, chunk))) return plain;
  }
  if (reported === '') throw unmarked(chunk, subject);
  if (!blob.gzipped && needsProof(blob, chunk) && !MD5.test(chunk.eTag) && blob.length >= chunk.size) {
    const cause = 'a proxy must pass on Accept-Encoding, and leave the answer as it is';
    throw new ServerError('failed', `${subject} came inflated, and has no MD5 to be checked by: ${cause}`);
  }
  throw new BadBlobError('its checksum is wrong');
}

/** For an answer with no checksum. That says nothing against the chunk itself. */
export function unmarked(chunk: FileChunk, subject = `chunk ${fileIdOf(chunk)}`): ServerError {
  const cause = "a proxy must pass on the request's query and the answer's ETag";
  return new ServerError('failed', `the answer for ${subject} is not shown to be that chunk: ${cause}`);
}

/** By its key, or by its MD5. */
async function isKnownToEntry(blob: Blob, chunk: FileChunk): Promise<boolean> {
  if (chunk.cipherKey.length > 0) return (await openBlob(blob, chunk).catch(() => undefined)) !== undefined;
  return MD5.test(chunk.eTag) && createHash('md5').update(joined(blob.pieces)).digest('base64') === chunk.eTag;
}
