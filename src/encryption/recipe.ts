// A chunk whose bytes on the target are not simply the source's carries a recipe for them.
import { createHash } from 'node:crypto';
import type { Blob } from '../seaweed/chunks/blob.js';
import type { ReadChunk } from '../seaweed/chunks/content.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';

export interface Recipe {
  /** What to fetch from the source. Undefined for a hole, and for bytes that lay in the entry. */
  readonly input: FileChunk | undefined;
  /** Set if the chunk's `sse_metadata` is generated together with its blob. */
  readonly keying?: Keying | undefined;
  /** For a dry run: throws what `prepare` would throw for a missing or wrong key of the source. */
  check?(): Promise<void>;
  /** Fetches the keys. Does not retry. */
  prepare(): Promise<Maker> | Maker;
  /** The bytes that a comparison expects. */
  read(readInput: ReadChunk): Promise<Buffer>;
}

/** Turns the input's blob, or an empty one, into the target's. May overwrite it. Throws a BadBlobError if it is bad. */
export type Maker = (blob: Blob) => Promise<Made>;

export interface Made extends Pick<FileChunk, 'cipherKey' | 'isCompressed'> {
  readonly blob: Blob;
  /** Set if the metadata belongs to this particular blob, as a fresh IV does. */
  readonly sseMetadata?: Uint8Array | undefined;
}

export interface WantedChunk extends FileChunk {
  readonly recipe?: Recipe;
}

/** The random keys and IVs of an entry that is converted to SSE. The entry's wanted form leaves them empty. */
export interface Keying {
  /** Whether a chunk of the target is under the wanted mode and key. */
  accepts(stored: FileChunk): boolean;
  /** For a comparison: the wanted entry with the target entry's keys and IVs, where those are acceptable. */
  withStoredKeys(wanted: Entry, stored: Entry): Entry;
  /** The entry to store, once its chunks are uploaded. Does not retry. */
  complete(placed: Entry): Promise<Entry>;
  /** Throws an UnresolvedError unless the key in the target's entry opens. An empty object has no other key. */
  checkStoredKey(stored: Entry): Promise<void>;
  /** The plaintext of a chunk on the target. Throws an UnresolvedError if its key does not open. */
  readStoredChunk(chunk: FileChunk, read: ReadChunk): Promise<Buffer>;
}

const KEYING = Symbol('keying');
const DERIVED_PREFIX = 'sse:';

export function withKeying(entry: Entry, keying: Keying): Entry {
  return Object.assign(entry, { [KEYING]: keying });
}

export function keyingOf(wanted: Entry & { readonly [KEYING]?: Keying }): Keying | undefined {
  return wanted[KEYING];
}

/**
 * Replaces the source's id in a chunk whose SSE layer differs from the source's, and becomes the copy's
 * `source_file_id`. With the source's own id there, a run with other flags would mistake the chunk for a plain copy.
 * The result is stored, so it must never change.
 */
export function derivedId(...parts: readonly (string | number)[]): string {
  return DERIVED_PREFIX + createHash('sha256').update(parts.join('\n')).digest('hex').slice(0, 32);
}

export function readWanted(chunk: WantedChunk, readInput: ReadChunk): Promise<Buffer> {
  return chunk.recipe ? chunk.recipe.read(readInput) : readInput(chunk);
}
