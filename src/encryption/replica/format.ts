// Format 1 of an encrypted entry, as docs/encrypted-replica.md lays it out. Every later release must open it.
import { createHash } from 'node:crypto';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { isLinked } from '../../seaweed/entry.js';
import { Entry, FileChunk, type FuseAttributes } from '../../seaweed/generated/filer.js';
import { box, unbox } from '../../support/aes-gcm.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { freshBytes } from '../../support/random.js';
import type { Keyring, Role, WrappingKey } from './keyring.js';
import { ALGORITHM_KEY, outerChunk, outerEntry, RECORD_KEY } from './outer-entry.js';
import {
  ALGORITHM,
  DamagedError,
  ROOTS_KEY,
  sourcePathOf,
  TENANT_KEY,
  unwrap,
  type Unwrapped,
  unwrapRoots,
  wrap,
  WRAP_KEYS,
} from './wraps.js';

const DATA_KEY_BYTES = 32;
const DIGEST_BYTES = 32;
const RECORD = Buffer.from('record');
const CHUNK = Buffer.from('chunk');

/** Whom an entry is encrypted for. */
export interface Recipients extends Readonly<Record<Role, WrappingKey>> {
  readonly tenant: Buffer;
  /** The job's two roots, wrapped. Undefined if they are equal. */
  readonly roots: Buffer | undefined;
}

export interface OpenedRecord extends Unwrapped {
  readonly digest: Buffer;
  /** The decrypted entry without its chunks. Its name is the path that it was written to. */
  readonly record: Entry;
}

export interface Opened extends OpenedRecord {
  /** The decrypted entry, whose chunks have the ids that they have on the replica. */
  readonly entry: Entry;
}

/** `entry` has no manifests, and each of its chunks is sealed under a key of its own. */
export function encryptEntry(entry: Entry, path: string, recipients: Recipients): Entry {
  const { tenant, roots } = recipients;
  const dataKey = freshBytes(DATA_KEY_BYTES);
  const chunks = entry.chunks.map((chunk) => {
    if (chunk.cipherKey.length === 0) throw new Error(`a chunk of ${path} was not sealed for the encrypted replica`);
    return outerChunk(chunk, box(dataKey, FileChunk.encode({ ...chunk, fileId: '', fid: undefined }), CHUNK));
  });
  // All names of a hard link share one record.
  const record = Entry.encode({ ...entry, name: isLinked(entry) ? toHex(entry.hardLinkId) : path, chunks: [] });
  const extended = new Map<string, Uint8Array>()
    .set(ALGORITHM_KEY, ALGORITHM)
    .set(TENANT_KEY, tenant)
    .set(WRAP_KEYS.admin, wrap(recipients.admin, dataKey, tenant))
    .set(WRAP_KEYS.user, wrap(recipients.user, dataKey, tenant))
    .set(RECORD_KEY, box(dataKey, Buffer.concat([digestOf(chunks), record]), RECORD));
  if (roots) extended.set(ROOTS_KEY, roots);
  return outerEntry(entry, chunks, extended);
}

/** Opens the record without checking the chunks. Throws an UnresolvedError. */
export function openRecord(stored: Entry, keyring: Keyring): OpenedRecord {
  const unwrapped = unwrap(stored, keyring);
  const bytes = unbox(unwrapped.dataKey, stored.extended.get(RECORD_KEY), RECORD);
  if (!bytes) throw new DamagedError('its record does not open');
  const record = decoded(() => Entry.decode(bytes.subarray(DIGEST_BYTES)));
  if (record.isDirectory !== stored.isDirectory) throw new DamagedError('it has become another kind of entry');
  return { ...unwrapped, digest: bytes.subarray(0, DIGEST_BYTES), record };
}

/** `flat` has no manifests. Checks everything but the path and the chunks' own tags. Throws an UnresolvedError. */
export function openEntry(flat: Entry, keyring: Keyring): Opened {
  const opened = openRecord(flat, keyring);
  if (!digestOf(flat.chunks).equals(opened.digest)) throw new DamagedError('its list of chunks is another');
  const chunks = flat.chunks.map((outer) => {
    const bytes = unbox(opened.dataKey, outer.sseMetadata, CHUNK);
    const chunk = bytes && decoded(() => FileChunk.decode(bytes));
    if (!chunk?.cipherKey.length || chunk.isChunkManifest) throw new DamagedError("a chunk's key does not open");
    chunk.fileId = fileIdOf(outer);
    return chunk;
  });
  const { name, hardLinkId, hardLinkCounter } = flat;
  return { ...opened, entry: { ...opened.record, name, chunks, hardLinkId, hardLinkCounter } };
}

/** Whether the entry was written to another path than this. */
export function isMoved({ entry, record }: Opened, path: string): boolean {
  if (!isLinked(record)) return record.name !== path || isLinked(entry);
  return isLinked(entry) && !sameBytes(entry.hardLinkId, record.hardLinkId);
}

/** Whether the entry's tenant owns the path. A tenant knows its data keys, so it can forge a record for any path. */
export function isWithinTenant(stored: Entry, opened: Opened, path: string, keyring: Keyring): boolean {
  const writtenTo = isLinked(opened.record) ? path : opened.record.name;
  return (
    writtenTo.startsWith('/') && keyring.mayOwn(opened.tenant, sourcePathOf(writtenTo, unwrapRoots(stored, opened)))
  );
}

/** The stored entry with another creation time and TTL. The data key stays, because manifests may depend on it. */
export function withLifetime(stored: Entry, { dataKey, digest, record }: OpenedRecord, from: Entry): Entry {
  const bytes = Buffer.concat([digest, Entry.encode(withExpiryOf(record, from))]);
  return {
    ...withExpiryOf(stored, from),
    extended: new Map(stored.extended).set(RECORD_KEY, box(dataKey, bytes, RECORD)),
  };
}

/** The entry with the other's creation time and TTL, by which a filer lets it expire. */
export function withExpiryOf(entry: Entry, other: Entry): Entry {
  if (!entry.attributes || !other.attributes) return entry;
  const { crtime, crtimeNs, ttlSec }: FuseAttributes = other.attributes;
  return { ...entry, attributes: { ...entry.attributes, crtime, crtimeNs, ttlSec } };
}

function digestOf(chunks: readonly FileChunk[]): Buffer {
  const hash = createHash('sha256');
  const place = Buffer.allocUnsafe(24);
  for (const { offset, size, modifiedTsNs, sseMetadata } of chunks) {
    [BigInt(offset), BigInt(size), modifiedTsNs].forEach((value, index) =>
      place.writeBigUInt64BE(BigInt.asUintN(64, value), 8 * index),
    );
    hash.update(place).update(createHash('sha256').update(sseMetadata).digest());
  }
  return hash.digest();
}

function decoded<T>(decode: () => T): T {
  try {
    return decode();
  } catch {
    throw new DamagedError('its record cannot be decoded');
  }
}
