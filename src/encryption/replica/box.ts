// AES-256-GCM with associated data: a random nonce, the ciphertext and the tag.
import { type CipherKey, createCipheriv, createDecipheriv } from 'node:crypto';
import { NONCE_BYTES, TAG_BYTES } from '../../support/aes-gcm.js';
import { freshBytes } from '../../support/random.js';

export function box(key: CipherKey, data: Uint8Array, associated: Uint8Array): Buffer {
  const nonce = freshBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(associated);
  return Buffer.concat([nonce, cipher.update(data), cipher.final(), cipher.getAuthTag()]);
}

/** Undefined if the key or the associated data is wrong, or the bytes are damaged. */
export function unbox(key: CipherKey, bytes: Uint8Array | undefined, associated: Uint8Array): Buffer | undefined {
  if (!bytes || bytes.length < NONCE_BYTES + TAG_BYTES) return undefined;
  try {
    const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(0, NONCE_BYTES));
    decipher.setAAD(associated).setAuthTag(bytes.subarray(-TAG_BYTES));
    const data = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
    decipher.final();
    return data;
  } catch {
    return undefined;
  }
}
