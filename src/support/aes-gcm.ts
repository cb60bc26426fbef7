import { createCipheriv, createDecipheriv, type CipherKey } from 'node:crypto';
import { updateInPlace } from './in-place.js';
import { freshBytes } from './random.js';

export const NONCE_BYTES = 12;
export const TAG_BYTES = 16;

/** AES-256-GCM as SeaweedFS lays it out: a random nonce, the ciphertext and the tag. Large pieces are overwritten. */
export function encryptGcm(key: CipherKey, pieces: readonly Buffer[], associated?: Uint8Array): Buffer[] {
  const nonce = freshBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce);
  if (associated) cipher.setAAD(associated);
  const parts = [nonce, ...updateInPlace(cipher, pieces), cipher.final(), cipher.getAuthTag()];
  return parts.filter((part) => part.length > 0);
}

/** Throws if the key is wrong or the bytes are damaged. */
export function decryptGcm(key: CipherKey, bytes: Uint8Array, associated?: Uint8Array): Buffer {
  const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(0, NONCE_BYTES));
  if (associated) decipher.setAAD(associated);
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const plain = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
  decipher.final();
  return plain;
}

/** Like `encryptGcm`, for one value, which is left as it is. */
export function box(key: CipherKey, data: Uint8Array, associated?: Uint8Array): Buffer {
  return Buffer.concat(encryptGcm(key, [Buffer.from(data)], associated));
}

/** Like `decryptGcm`, but undefined if the key or the associated data is wrong, or the bytes are damaged. */
export function unbox(key: CipherKey, bytes: Uint8Array | undefined, associated?: Uint8Array): Buffer | undefined {
  if (!bytes || bytes.length < NONCE_BYTES + TAG_BYTES) return undefined;
  try {
    return decryptGcm(key, bytes, associated);
  } catch {
    return undefined;
  }
}
