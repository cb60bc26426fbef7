// Recipes for chunks that are sealed on the source. Each recipe checks the GCM tag before any byte is uploaded.
import { createDecipheriv } from 'node:crypto';
import { BadBlobError, type Blob, openBlob } from '../../seaweed/chunks/blob.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import type { FileChunk } from '../../seaweed/generated/filer.js';
import { NO_BYTES } from '../../seaweed/wire.js';
import { NONCE_BYTES, TAG_BYTES } from '../../support/aes-gcm.js';
import { blobOf, slicePieces } from '../pieces.js';
import { derivedId, type Maker, type Recipe, type WantedChunk } from '../recipe.js';

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);

/** Copies the blob unchanged, under the same key. */
export function checked(chunk: FileChunk): WantedChunk {
  const { cipherKey, isCompressed } = chunk;
  const recipe = recipeOf(chunk, async (blob) => {
    await unseal(blob, chunk);
    return { blob, cipherKey, isCompressed };
  });
  return { ...chunk, recipe };
}

/** Unseals the blob, so that it can be sealed under another key. */
export function unsealed(chunk: FileChunk): WantedChunk {
  const recipe = recipeOf(chunk, async (blob) => {
    const opened = await unseal(blob, chunk);
    return { blob: opened, cipherKey: NO_BYTES, isCompressed: opened.gzipped };
  });
  return { ...chunk, recipe };
}

/** Unseals down to the SSE ciphertext, since a gateway reads ranges wrongly through a `cipher_key`. */
export function bareSse(chunk: FileChunk): WantedChunk {
  const bare = { cipherKey: NO_BYTES, isCompressed: false };
  const recipe = recipeOf(chunk, async (blob) => ({ ...bare, blob: blobOf([await openBlob(blob, chunk)]) }));
  const fileId = derivedId(fileIdOf(chunk), 'unsealed');
  return { ...chunk, ...bare, fileId, fid: undefined, sourceFileId: '', sourceFid: undefined, recipe };
}

function recipeOf(input: FileChunk, make: Maker): Recipe {
  return { input, prepare: () => make, read: (readInput) => readInput(input) };
}

/** Decrypts piece by piece, which spares a copy. Data that was gzipped before it was sealed stays gzipped. */
async function unseal(blob: Blob, chunk: FileChunk): Promise<Blob> {
  if (blob.gzipped) return blobOf([await openBlob(blob, chunk)]);
  const { pieces, length } = blob;
  const part = (start: number, end: number): Buffer => Buffer.concat(slicePieces(pieces, start, end));
  let opened: Buffer[];
  try {
    const decipher = createDecipheriv('aes-256-gcm', chunk.cipherKey, part(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAuthTag(part(length - TAG_BYTES, length));
    opened = slicePieces(pieces, NONCE_BYTES, length - TAG_BYTES).map((piece) => decipher.update(piece));
    decipher.final();
  } catch {
    throw new BadBlobError('it does not open with its key');
  }
  return blobOf(opened, chunk.isCompressed && Buffer.concat(slicePieces(opened, 0, 2)).equals(GZIP_MAGIC));
}
