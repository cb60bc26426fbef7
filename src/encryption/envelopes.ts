// SSE-S3 keeps an object's data key, wrapped under the master key, in a JSON envelope on the entry and on each chunk.
import { UnresolvedError } from '../support/errors.js';
import { type Entry, type FileChunk, SSEType } from '../seaweed/generated/filer.js';
import { asBuffer } from '../seaweed/wire.js';
import type { MasterKey, Wrapped } from './master-key.js';

const OBJECT_KEY = 'x-seaweedfs-sse-s3-key';
/** In base64. An unfinished multipart upload needs it; the finished object keeps it, unused. */
const UPLOAD_KEY = 'x-seaweedfs-sse-s3-key-data';

/** Where an envelope is: an extended attribute's name, or undefined for a chunk. */
type Place = string | undefined;

export interface Envelope extends Wrapped {
  /** Every field but the wrapped key. These identify the data key, and stay the same under any master key. */
  readonly otherFields: Readonly<Record<string, unknown>>;
}

export function hasEnvelopes({ extended, chunks }: Entry): boolean {
  return extended.has(OBJECT_KEY) || extended.has(UPLOAD_KEY) || chunks.some(hasEnvelope);
}

/** Undefined if the value is not an envelope. */
export function parseEnvelope(place: Place, value: Uint8Array): Envelope | undefined {
  if (place !== undefined && place !== OBJECT_KEY && place !== UPLOAD_KEY) return undefined;
  const text = asBuffer(value).toString();
  try {
    const json = place === UPLOAD_KEY ? Buffer.from(text, 'base64').toString() : text;
    const { encryptedDEK, nonce, ...otherFields } = JSON.parse(json) as Record<string, unknown>;
    if (typeof encryptedDEK !== 'string' || typeof nonce !== 'string') return undefined;
    return { ciphertext: Buffer.from(encryptedDEK, 'base64'), nonce: Buffer.from(nonce, 'base64'), otherFields };
  } catch {
    return undefined;
  }
}

export interface Rewrapping {
  readonly from: readonly MasterKey[];
  readonly to: MasterKey;
  /** The message for a data key that none of the master keys opens. */
  readonly refusal: string;
}

/** Wraps every data key of the entry under `to`. Returns `entry` itself if all are. Throws an UnresolvedError. */
export function rewrapEntry(entry: Entry, rewrapping: Rewrapping): Entry {
  let changed = false;
  const rewrap = (place: Place, value: Uint8Array): Uint8Array => {
    const result = rewrapValue(place, value, rewrapping);
    if (!result && place === UPLOAD_KEY && !entry.isDirectory) return value;
    if (!result) throw new UnresolvedError('key', rewrapping.refusal);
    changed ||= result !== value;
    return result;
  };
  const extended = new Map(entry.extended);
  for (const name of [OBJECT_KEY, UPLOAD_KEY]) {
    const value = extended.get(name);
    if (value?.length) extended.set(name, rewrap(name, value));
  }
  const chunks = entry.chunks.map((chunk) =>
    hasEnvelope(chunk) ? { ...chunk, sseMetadata: rewrap(undefined, chunk.sseMetadata) } : chunk,
  );
  return changed ? { ...entry, extended, chunks } : entry;
}

function hasEnvelope({ sseType, sseMetadata }: FileChunk): boolean {
  return sseType === SSEType.SSE_S3 && sseMetadata.length > 0;
}

/** An envelope does not name its master key, so each key is tried. */
function rewrapValue(place: Place, value: Uint8Array, { from, to }: Rewrapping): Uint8Array | undefined {
  const envelope = parseEnvelope(place, value);
  if (!envelope) return undefined;
  for (const key of from) {
    const dataKey = key.equals(to) ? undefined : key.unwrap(envelope);
    if (dataKey) return encode(place, { ...envelope, ...to.wrap(dataKey) });
  }
  return to.unwrap(envelope) && value;
}

function encode(place: Place, { otherFields, ciphertext, nonce }: Envelope): Buffer {
  const fields = { ...otherFields, encryptedDEK: ciphertext.toString('base64'), nonce: nonce.toString('base64') };
  const json = Buffer.from(JSON.stringify(fields));
  return place === UPLOAD_KEY ? Buffer.from(json.toString('base64')) : json;
}
