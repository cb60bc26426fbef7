// The random part of one converted object: its data key and its IVs.
import type { ReadChunk } from '../../seaweed/chunks/content.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import { lazily } from '../../support/waiting.js';
import type { Keying } from '../recipe.js';
import { entryMetadata, entryValueOf, type Metadata } from './metadata.js';
import { ENTRY_KEYS } from './modes.js';
import { streamOf } from './side-keys.js';
import { crypt, type Stream } from './stream.js';
import type { ObjectKey, TargetKey } from './target-key.js';

export class ObjectKeying implements Keying {
  /** The object's key, generated when first needed. Does not retry. */
  readonly key: () => Promise<ObjectKey> = lazily(() => this.target.forObject(this.object));

  constructor(
    private readonly target: TargetKey,
    private readonly object: string,
  ) {}

  accepts(stored: FileChunk): boolean {
    return this.target.metadataOf(stored) !== undefined;
  }

  withStoredKeys(wanted: Entry, stored: Entry): Entry {
    const { target } = this;
    const accepted = stored.chunks.map((chunk) => (this.accepts(chunk) ? chunk.sseMetadata : undefined));
    const chunks = wanted.chunks.map((chunk, index) => ({
      ...chunk,
      sseMetadata: accepted[index] ?? chunk.sseMetadata,
    }));
    const isEmptyAndOwn = stored.chunks.length === 0 && target.owns(entryMetadata(target.mode, stored));
    const first = accepted[0] && entryValueOf(target.mode, accepted[0]);
    const value = isEmptyAndOwn ? stored.extended.get(ENTRY_KEYS[target.mode]) : first;
    return this.#withEntryValue({ ...wanted, chunks }, value);
  }

  async complete(placed: Entry): Promise<Entry> {
    const first = placed.chunks[0]?.sseMetadata ?? (await this.key())().sseMetadata;
    return this.#withEntryValue(placed, entryValueOf(this.target.mode, first));
  }

  async checkStoredKey(stored: Entry): Promise<void> {
    await this.#streamOf(entryMetadata(this.target.mode, stored));
  }

  async readStoredChunk(chunk: FileChunk, read: ReadChunk): Promise<Buffer> {
    const stream = await this.#streamOf(this.target.metadataOf(chunk));
    return crypt(stream, [await read(chunk)])[0] as Buffer;
  }

  #streamOf(metadata: Metadata | undefined): Promise<Stream> {
    if (!metadata) throw new UnresolvedError('key', "its copy is not under the target's key");
    return streamOf(metadata, this.target.keys);
  }

  #withEntryValue(entry: Entry, value: Uint8Array | undefined): Entry {
    return value ? { ...entry, extended: new Map(entry.extended).set(ENTRY_KEYS[this.target.mode], value) } : entry;
  }
}
