// Encrypts objects for the target's gateway, in one mode and under one key.
import type { FileChunk } from '../../seaweed/generated/filer.js';
import type { MasterKey } from '../master-key.js';
import { freshBytes } from '../../support/random.js';
import type { KeyService } from './key-service.js';
import { type Metadata, parseMetadata } from './metadata.js';
import {
  ALGORITHMS,
  CHUNK_TYPES,
  CUSTOMER_ALGORITHM_HEADER,
  CUSTOMER_KEY_MD5_HEADER,
  type KeyedMode,
  KMS_KEY_ID_HEADER,
  SSE_HEADER,
} from './modes.js';
import { type CustomerKey, isCommittedTo, localKeyOf, SERVICE_PROVIDER, type SideKeys } from './side-keys.js';
import { commitmentOf, DATA_KEY_BYTES, IV_BYTES, type Stream } from './stream.js';

export type TargetSecret =
  | { readonly mode: 'c'; readonly customerKey: CustomerKey }
  | { readonly mode: 's3'; readonly masterKey: MasterKey }
  | { readonly mode: 'kms'; readonly keyId: string; readonly service: KeyService };

/** One object's key. Each call gives a new IV, for one blob. */
export type ObjectKey = () => { readonly stream: Stream; readonly sseMetadata: Buffer };

export class TargetKey {
  readonly mode: KeyedMode;
  /** Tells this key from others of its mode. A master key has no name, so that it can be rotated without a copy. */
  readonly name: string;
  /** The extended attributes that every object under this key has. */
  readonly headers: ReadonlyMap<string, Buffer>;
  readonly keys: SideKeys;

  constructor(private readonly secret: TargetSecret) {
    const { mode } = secret;
    this.mode = mode;
    this.name = mode === 'c' ? secret.customerKey.md5 : mode === 'kms' ? secret.keyId : '';
    const headers = new Map([[mode === 'c' ? CUSTOMER_ALGORITHM_HEADER : SSE_HEADER, Buffer.from(ALGORITHMS[mode])]]);
    if (mode !== 's3') headers.set(mode === 'c' ? CUSTOMER_KEY_MD5_HEADER : KMS_KEY_ID_HEADER, Buffer.from(this.name));
    this.headers = headers;
    this.keys = {
      customerKeys: mode === 'c' ? [secret.customerKey] : [],
      masterKeys: mode === 's3' ? [secret.masterKey] : [],
      service: mode === 'kms' ? secret.service : undefined,
      masterKeyRefusal: "its copy does not open with the target's master key",
    };
  }

  /** `object` is the bucket's name, a slash and the object's key. */
  async forObject(object: string): Promise<ObjectKey> {
    const { secret, mode } = this;
    const key = secret.mode === 'c' ? secret.customerKey.bytes : freshBytes(DATA_KEY_BYTES);
    const fields = await this.#fieldsFor(key, object);
    return () => {
      const iv = freshBytes(IV_BYTES);
      const keyCommitment = mode === 'c' ? undefined : base64(commitmentOf(mode, key, iv));
      const json = JSON.stringify({ algorithm: ALGORITHMS[mode], ...fields, iv: base64(iv), keyCommitment });
      return { stream: { key, iv, start: 0 }, sseMetadata: Buffer.from(json) };
    };
  }

  /** Undefined unless the chunk is under this key. */
  metadataOf({ sseType, sseMetadata, cipherKey }: FileChunk): Metadata | undefined {
    if (sseType !== CHUNK_TYPES[this.mode] || cipherKey.length > 0) return undefined;
    const metadata = parseMetadata(this.mode, sseMetadata);
    return this.owns(metadata) ? metadata : undefined;
  }

  /** Whether the metadata is under this key, as far as can be told without a key service. */
  owns(metadata: Metadata | undefined): boolean {
    if (metadata?.mode === 'kms') return metadata.wrapped.keyId === this.name;
    const key = metadata && localKeyOf(metadata, this.keys);
    return key !== undefined && isCommittedTo(metadata as Metadata, key);
  }

  async #fieldsFor(key: Buffer, object: string): Promise<object> {
    const { secret } = this;
    if (secret.mode === 'c') return { keyMD5: this.name, partOffset: 0 };
    if (secret.mode === 's3') {
      const { ciphertext, nonce } = secret.masterKey.wrap(key);
      const keyId = `sse-s3-key-${freshBytes(8).readBigUInt64BE() >> 1n}`;
      return { keyId, encryptedDEK: base64(ciphertext), nonce: base64(nonce) };
    }
    const { keyId, service } = secret;
    const { ciphertext, context } = await service.wrap(key, keyId, { 'aws:s3:arn': `arn:aws:s3:::${object}` });
    const envelope = JSON.stringify({ provider: SERVICE_PROVIDER, key_id: keyId, ciphertext, version: 1 });
    const encryptedDataKey = base64(Buffer.from(envelope));
    return { keyId, encryptedDataKey, encryptionContext: context, bucketKeyEnabled: false, partOffset: 0 };
  }
}

function base64(bytes: Buffer): string {
  return bytes.toString('base64');
}
