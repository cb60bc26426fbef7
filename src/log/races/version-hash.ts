// Tells two versions of an entry apart without decoding them.
import { aim, asBuffer, NO_BYTES, skipDelimited, readerOf } from '../../seaweed/wire.js';

// The numbers of the fields that a store returns unchanged. Others do not compare: a chunk's id changes its form.
const ENTRY = { chunks: 3, attributes: 4, others: bitsOf(2, 5, 9, 11) } as const;
const CHUNK_FIELDS = bitsOf(2, 3, 4, 5);
const ATTRIBUTE_FIELDS = bitsOf(2, 3, 4, 5, 13, 14, 19);

const [entryReader, partReader] = [readerOf(NO_BYTES), readerOf(NO_BYTES)];

/** Equal for an entry as written and as read back. The fields' hashes are summed, because a map's order varies. */
export function versionHash(encoded: Uint8Array): number {
  const bytes = asBuffer(encoded);
  const reader = aim(entryReader, bytes, 0, bytes.length);
  let sum = 0;
  while (reader.pos < reader.len) {
    const start = reader.pos;
    const tag = reader.uint32();
    const field = tag >>> 3;
    if (field === ENTRY.chunks || field === ENTRY.attributes) {
      const fields = field === ENTRY.chunks ? CHUNK_FIELDS : ATTRIBUTE_FIELDS;
      sum = (sum + hashFields(bytes, skipDelimited(reader), reader.pos, fields)) | 0;
    } else {
      reader.skipType(tag & 7);
      if (has(ENTRY.others, field)) sum = (sum + hashBytes(bytes, start, reader.pos)) | 0;
    }
  }
  return sum;
}

function hashFields(bytes: Buffer, from: number, to: number, fields: number): number {
  let sum = 0;
  for (const reader = aim(partReader, bytes, from, to); reader.pos < to;) {
    const start = reader.pos;
    const tag = reader.uint32();
    reader.skipType(tag & 7);
    if (has(fields, tag >>> 3)) sum = (sum + hashBytes(bytes, start, reader.pos)) | 0;
  }
  return sum;
}

/** FNV-1a, then mixed, so that two small changes do not cancel in a sum. */
function hashBytes(bytes: Buffer, from: number, to: number): number {
  let hash = 0x811c9dc5;
  for (let at = from; at < to; at++) hash = Math.imul(hash ^ (bytes[at] as number), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

function bitsOf(...fields: number[]): number {
  return fields.reduce((bits, field) => bits | (1 << field), 0);
}

function has(bits: number, field: number): boolean {
  return field < 31 && (bits & (1 << field)) !== 0;
}
