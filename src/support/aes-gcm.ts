import { createCipheriv, createDecipheriv, type CipherKey } from 'node:crypto';
import { updateInPlace } from './in-place.js';
import { freshBytes } from './random.js';

export const NONCE_BYTES = 12;
export const TAG_BYTES = 16;

/** AES-256-GCM as SeaweedFS lays it out: a random nonce, the ciphertext and the tag. Large pieces are overwritten. */
export function encryptGcm(key: CipherKey, pieces: readonly Buffer[]): Buffer[] {
  const nonce = freshBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce);
  const parts = [nonce, ...updateInPlace(cipher, pieces), cipher.final(), cipher.getAuthTag()];
  return parts.filter((part) => part.length > 0);
}

/** Throws if the key is wrong or the bytes are damaged. */
export function decryptGcm(key: CipherKey, bytes: Buffer): Buffer {
  const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(0, NONCE_BYTES));
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const plain = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
  decipher.final();
  return plain;
}
