// A cluster's SSE-S3 master key, from each place where an S3 gateway takes it.
import { createSecretKey, hkdfSync, type KeyObject } from 'node:crypto';
import type { SecuritySettings } from '../seaweed/security/settings.js';
import { box, NONCE_BYTES, TAG_BYTES, unbox } from '../support/aes-gcm.js';

/** Where older gateways stored the key that they generated. */
export const STORED_KEY_PATH = '/etc/s3/sse_kek';
export const PASSPHRASE_SETTING = 's3.sse.kek.passphrase';

const KEY_BYTES = 32;
const HEX_KEY = /^[\da-f]{64}$/i;
const SALTED_MARK = 'SWv2';
const SALT_BYTES = 32;
const FIXED_SALT = 'seaweedfs-sse-s3-kek-wrapping-v1';

export interface Wrapped {
  readonly nonce: Buffer;
  /** The AES-256-GCM ciphertext, then its tag. */
  readonly ciphertext: Buffer;
}

export class MasterKey {
  readonly #key: KeyObject;

  constructor(bytes: Buffer) {
    this.#key = createSecretKey(bytes);
  }

  equals(other: MasterKey): boolean {
    return this.#key.equals(other.#key);
  }

  wrap(dataKey: Buffer): Wrapped {
    const bytes = box(this.#key, dataKey);
    return { nonce: bytes.subarray(0, NONCE_BYTES), ciphertext: bytes.subarray(NONCE_BYTES) };
  }

  /** Undefined if the data key is wrapped under another key, or is damaged. */
  unwrap({ nonce, ciphertext }: Wrapped): Buffer | undefined {
    if (nonce.length !== NONCE_BYTES || ciphertext.length !== KEY_BYTES + TAG_BYTES) return undefined;
    return unbox(this.#key, Buffer.concat([nonce, ciphertext]));
  }
}

export function configuredMasterKey(settings: SecuritySettings): MasterKey | undefined {
  const hex = settings.text('s3.sse.kek');
  const secret = settings.text('s3.sse.key');
  if (hex === undefined) return secret === undefined ? undefined : derive(secret, '', 'seaweedfs-sse-s3-kek');
  if (secret !== undefined) throw settings.error('s3.sse.kek', `clashes with s3.sse.key: set only one of them`);
  if (!HEX_KEY.test(hex)) throw settings.error('s3.sse.kek', 'must be 64 hex digits');
  return new MasterKey(Buffer.from(hex, 'hex'));
}

/** Opens the content of STORED_KEY_PATH: plain hex, or wrapped under a passphrase in either of two forms. */
export function openStoredKey(content: Uint8Array, passphrase: string | undefined): MasterKey | undefined {
  const text = Buffer.from(content).toString('latin1');
  if (HEX_KEY.test(text)) return new MasterKey(Buffer.from(text, 'hex'));
  if (passphrase === undefined) return undefined;
  const bytes = Buffer.from(text, 'base64');
  const saltEnd = bytes.toString('latin1').startsWith(SALTED_MARK) ? SALTED_MARK.length + SALT_BYTES : 0;
  const salt = saltEnd > 0 ? bytes.subarray(SALTED_MARK.length, saltEnd) : FIXED_SALT;
  const wrapped = {
    nonce: bytes.subarray(saltEnd, saltEnd + NONCE_BYTES),
    ciphertext: bytes.subarray(saltEnd + NONCE_BYTES),
  };
  const key = derive(passphrase, salt, 'kek-wrapping').unwrap(wrapped);
  return key && new MasterKey(key);
}

function derive(secret: string, salt: string | Buffer, purpose: string): MasterKey {
  return new MasterKey(Buffer.from(hkdfSync('sha256', secret, salt, purpose, KEY_BYTES)));
}
