// A download counts only if its checksum, MD5 or key shows it to be the chunk. A proxy may send a page of its own
// instead, or gzip the bytes, or inflate them, or drop the checksum.
import { createHash } from 'node:crypto';
import { joined } from '../../support/bytes.js';
import { ServerError } from '../../support/errors.js';
import type { FileChunk } from '../generated/filer.js';
import { BadBlobError, type Blob, checksumsAgree, computeChecksum, inflate, openBlob } from './blob.js';
import { fileIdOf } from './file-id.js';

const MD5 = /^[\w+/]{22}==$/;

/** False if the server's checksum should match the bytes as they arrived, so that their reader can check it. */
export function needsVerifying({ gzipped, checksum }: Pick<Blob, 'gzipped' | 'checksum'>, chunk: FileChunk): boolean {
  return gzipped || checksum === '' || (chunk.isCompressed && chunk.cipherKey.length === 0);
}

/** Returns the blob in a form that matches its checksum. Throws unless the blob is shown to be the chunk's. */
export async function verified(blob: Blob, chunk: FileChunk, subject: string): Promise<Blob> {
  const reported = blob.checksum;
  if (checksumsAgree(reported, computeChecksum(blob.pieces))) return blob;
  // A proxy may have added the gzip around the stored bytes.
  const bytes = blob.gzipped ? await inflate(joined(blob.pieces), chunk).catch(() => undefined) : joined(blob.pieces);
  if (bytes) {
    const plain = { pieces: [bytes], length: bytes.length, gzipped: false, checksum: computeChecksum([bytes]) };
    if (checksumsAgree(reported, plain.checksum) || (await isKnownToEntry(plain, chunk))) return plain;
  }
  if (reported === '') throw unverifiable(chunk, subject);
  if (!blob.gzipped && needsVerifying(blob, chunk) && !MD5.test(chunk.eTag) && blob.length >= chunk.size) {
    const cause = 'a proxy must pass on Accept-Encoding, and leave the answer as it is';
    throw new ServerError('failed', `${subject} came inflated, and has no MD5 to be checked by: ${cause}`);
  }
  throw new BadBlobError('its checksum is wrong');
}

/** The error for an answer without a checksum. The fault is a proxy's, so the chunk does not count as damaged. */
export function unverifiable(chunk: FileChunk, subject = `chunk ${fileIdOf(chunk)}`): ServerError {
  const cause = "a proxy must pass on the request's query and the answer's ETag";
  return new ServerError('failed', `the answer for ${subject} is not shown to be that chunk: ${cause}`);
}

/** Whether the chunk's key opens the blob, or the chunk's MD5 matches it. */
async function isKnownToEntry(blob: Blob, chunk: FileChunk): Promise<boolean> {
  if (chunk.cipherKey.length > 0) return (await openBlob(blob, chunk).catch(() => undefined)) !== undefined;
  return MD5.test(chunk.eTag) && createHash('md5').update(joined(blob.pieces)).digest('base64') === chunk.eTag;
}
