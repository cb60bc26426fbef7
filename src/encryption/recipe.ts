// A chunk whose bytes on the target are not simply the source's carries a recipe for them.
import { createHash } from 'node:crypto';
import type { Blob } from '../seaweed/chunks/blob.js';
import type { ReadChunk } from '../seaweed/chunks/content.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';

export interface Recipe {
  /** What to fetch from the source. Undefined for a hole, and for bytes that lay in the entry. */
  readonly input: FileChunk | undefined;
  /** Set if the chunk's `sse_metadata` is made with its blob. */
  readonly keying?: Keying | undefined;
  /** For a dry run: throws what `prepare` would for a key of the source. */
  check?(): Promise<void>;
  /** Gets the keys. One attempt. */
  prepare(): Promise<Maker> | Maker;
  /** The bytes that a comparison expects. */
  read(readInput: ReadChunk): Promise<Buffer>;
}

/** Takes the input's blob, or an empty one, and may overwrite it. Throws a BadBlobError if that is not the input's. */
export type Maker = (blob: Blob) => Promise<Made>;

export interface Made extends Pick<FileChunk, 'cipherKey' | 'isCompressed'> {
  readonly blob: Blob;
  /** Set if it depends on this very blob. */
  readonly sseMetadata?: Uint8Array | undefined;
}

export interface WantedChunk extends FileChunk {
  readonly recipe?: Recipe;
}

/** An entry that gets SSE on the way has random keys and IVs, which its wanted form leaves empty. */
export interface Keying {
  /** Whether a chunk of the target is under the wanted mode and key. */
  accepts(held: FileChunk): boolean;
  /** For a comparison: the wanted entry with the held one's keys and IVs, where those are acceptable. */
  asHeld(wanted: Entry, held: Entry): Entry;
  /** The entry to store, once its chunks are placed. One attempt. */
  complete(placed: Entry): Promise<Entry>;
  /** Throws an UnresolvedError unless the key in a held entry opens. An empty object has no other. */
  checkHeld(held: Entry): Promise<void>;
  /** A held chunk's plaintext. Throws an UnresolvedError if its key does not open. */
  readHeld(chunk: FileChunk, read: ReadChunk): Promise<Buffer>;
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
 * Stands for the source's id in a chunk whose SSE layer is not the source's, and so becomes the copy's origin. With the
 * source's own id there, a run with other flags would take the bytes for what they are not. It must never change.
 */
export function derivedId(...parts: readonly (string | number)[]): string {
  return DERIVED_PREFIX + createHash('sha256').update(parts.join('\n')).digest('hex').slice(0, 32);
}

export function readWanted(chunk: WantedChunk, readInput: ReadChunk): Promise<Buffer> {
  return chunk.recipe ? chunk.recipe.read(readInput) : readInput(chunk);
}
