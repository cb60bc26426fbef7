// What a chunk or an entry says about its encryption. No key is needed to read it.
import { textOf } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { asBuffer } from '../../seaweed/wire.js';
import type { Wrapped } from '../master-key.js';
import type { EncryptionContext, WrappedByService } from './key-service.js';
import { CUSTOMER_KEY_MD5_HEADER, ENTRY_KEYS, type KeyedMode } from './modes.js';
import { IV_BYTES } from './stream.js';

export type Metadata = { readonly iv: Buffer; readonly start: number; readonly commitment?: Buffer | undefined } & (
  | { readonly mode: 'c'; readonly keyMd5: string }
  | { readonly mode: 's3'; readonly wrapped: Wrapped }
  | { readonly mode: 'kms'; readonly provider: string; readonly wrapped: WrappedByService }
);

type Fields = Readonly<Record<string, unknown>>;

/** Undefined if the JSON is missing or damaged. */
export function parseMetadata(mode: KeyedMode, json: Uint8Array | undefined): Metadata | undefined {
  const fields = fieldsOf(json) ?? {};
  const { partOffset = 0, keyMD5: keyMd5, encryptionContext } = fields;
  const iv = bytesOf(fields.iv);
  if (iv?.length !== IV_BYTES || typeof partOffset !== 'number' || !Number.isSafeInteger(partOffset) || partOffset < 0)
    return undefined;
  if (mode === 'c') return typeof keyMd5 === 'string' ? { mode, iv, start: partOffset, keyMd5 } : undefined;
  const commitment = bytesOf(fields.keyCommitment);
  if (mode === 's3') {
    const [ciphertext, nonce] = [bytesOf(fields.encryptedDEK), bytesOf(fields.nonce)];
    return ciphertext && nonce && { mode, iv, start: 0, commitment, wrapped: { ciphertext, nonce } };
  }
  const { provider, key_id: keyId, ciphertext } = fieldsOf(bytesOf(fields.encryptedDataKey)) ?? {};
  const context = encryptionContext ?? {};
  if (typeof provider !== 'string' || typeof keyId !== 'string' || typeof ciphertext !== 'string') return undefined;
  // Unlike SSE-C, SSE-KMS starts its key stream at a block boundary.
  const start = partOffset - (partOffset % IV_BYTES);
  if (!isContext(context)) return undefined;
  return { mode, iv, start, commitment, provider, wrapped: { keyId, ciphertext, context } };
}

/** The metadata on the entry itself, which describes the object's first bytes. */
export function entryMetadata(mode: KeyedMode, entry: Entry): Metadata | undefined {
  const value = entry.extended.get(ENTRY_KEYS[mode]);
  if (mode !== 'c') return parseMetadata(mode, value);
  // Early gateways stored the IV in base64.
  const iv = value?.length === IV_BYTES ? asBuffer(value) : bytesOf(textOf(entry, ENTRY_KEYS.c));
  const keyMd5 = textOf(entry, CUSTOMER_KEY_MD5_HEADER);
  return iv?.length === IV_BYTES && keyMd5 ? { mode, iv, start: 0, keyMd5 } : undefined;
}

/** The value of the entry's attribute in ENTRY_KEYS, given its first chunk's `sse_metadata`. */
export function entryValueOf(mode: KeyedMode, json: Uint8Array): Uint8Array {
  return mode === 'c' ? (parseMetadata(mode, json)?.iv ?? json) : json;
}

function fieldsOf(json: Uint8Array | undefined): Fields | undefined {
  try {
    return (json && (JSON.parse(asBuffer(json).toString()) as Fields | null)) ?? undefined;
  } catch {
    return undefined;
  }
}

function bytesOf(base64: unknown): Buffer | undefined {
  return typeof base64 === 'string' && base64 !== '' ? Buffer.from(base64, 'base64') : undefined;
}

function isContext(value: unknown): value is EncryptionContext {
  return typeof value === 'object' && value !== null && Object.values(value).every((each) => typeof each === 'string');
}
