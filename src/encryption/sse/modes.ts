// The modes of S3's server-side encryption, and how an entry shows its own.
import { hasSse, textOf } from '../../seaweed/entry.js';
import { type Entry, SSEType } from '../../seaweed/generated/filer.js';

export const SSE_MODES = ['none', 's3', 'c', 'kms'] as const;
export type SseMode = (typeof SSE_MODES)[number];
export type KeyedMode = Exclude<SseMode, 'none'>;

export const CHUNK_TYPES = { c: SSEType.SSE_C, kms: SSEType.SSE_KMS, s3: SSEType.SSE_S3 } as const;
export const ALGORITHMS = { c: 'AES256', kms: 'aws:kms', s3: 'AES256' } as const;

/** The extended attribute from which a gateway decrypts an object of one chunk or none. */
export const ENTRY_KEYS = {
  c: 'x-seaweedfs-sse-c-iv',
  kms: 'x-seaweedfs-sse-kms-key',
  s3: 'x-seaweedfs-sse-s3-key',
} as const;

export const SSE_HEADER = 'X-Amz-Server-Side-Encryption';
export const KMS_KEY_ID_HEADER = `${SSE_HEADER}-Aws-Kms-Key-Id`;
export const CUSTOMER_ALGORITHM_HEADER = `${SSE_HEADER}-Customer-Algorithm`;
export const CUSTOMER_KEY_MD5_HEADER = `${SSE_HEADER}-Customer-Key-MD5`;

const KEYED_MODES = ['c', 'kms', 's3'] as const;

/** The chunks decide first, as in a gateway. Whether all parts of the entry agree is not checked. */
export function modeOf(entry: Entry): SseMode {
  const { chunks, extended } = entry;
  const byChunks = KEYED_MODES.find((mode) => chunks.some(({ sseType }) => sseType === CHUNK_TYPES[mode]));
  if (byChunks) return byChunks;
  if (extended.has(CUSTOMER_ALGORITHM_HEADER)) return 'c';
  const byKeys = KEYED_MODES.find((mode) => extended.has(ENTRY_KEYS[mode]));
  if (byKeys) return byKeys;
  // A mode that this release does not know must not pass for plain.
  if (hasSse(entry) || chunks.some(({ sseType }) => sseType !== SSEType.NONE)) return 's3';
  const header = chunks.length === 0 ? textOf(entry, SSE_HEADER) : undefined;
  return header === ALGORITHMS.kms ? 'kms' : header === ALGORITHMS.s3 ? 's3' : 'none';
}

export function isSseAttribute(name: string): boolean {
  return /^(x-seaweedfs-sse-|x-amz-server-side-encryption)/i.test(name);
}
