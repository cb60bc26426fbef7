import { gunzipSync, gzipSync } from 'node:zlib';
import crc32c from 'crc-32/crc32c.js';
import { type Entry, FileChunk, FileChunkManifest, FileId } from '../../../src/seaweed/generated/filer.js';
import { endOf, formatFileId, idOf, oldestFirst, parseFileId, withBothIds, withoutTextIds } from './chunks.js';

export interface Needle {
  readonly stored: Buffer;
  readonly plain: Buffer;
  readonly gzipped: boolean;
  readonly checksum: string;
  /** Still there for `readDeleted`, until a vacuum. */
  deleted: boolean;
  /** The servers whose replica lacks it. */
  missingOn?: readonly string[];
  /** Its servers are too busy to give it. */
  isHeld?: boolean;
}

/** The master's volumes and what the volume servers hold. Every server has a replica of every volume. */
export class Volumes {
  readonly needles = new Map<string, Needle>();
  /** The collection of each volume. */
  readonly collections = new Map<number, string>();
  /** Every chunk that was ever stored, for the oracles. */
  readonly #written = new Map<string, Needle>();
  #lastVolume = 0;
  #nextKey = 1n;

  constructor(
    readonly servers: readonly string[],
    /** Both clusters of a pair count volumes and keys from 1, so only this tells their ids apart. */
    readonly cookie: number,
  ) {}

  assign(collection: string, count = 1): string {
    const volumeId = [...this.collections].find(([, name]) => name === collection)?.[0] ?? ++this.#lastVolume;
    this.collections.set(volumeId, collection);
    const fileKey = this.#nextKey;
    this.#nextKey += BigInt(count);
    return formatFileId(FileId.create({ volumeId, fileKey, cookie: this.cookie }));
  }

  /** Takes all that the other's servers hold, and goes on counting where its master is. */
  copyFrom(other: Volumes): void {
    for (const [fileId, needle] of other.needles) this.needles.set(fileId, { ...needle });
    for (const [volumeId, name] of other.collections) this.collections.set(volumeId, name);
    [this.#lastVolume, this.#nextKey] = [other.#lastVolume, other.#nextKey];
  }

  holds(fileId: string): boolean {
    return this.collections.has(parseInt(fileId));
  }

  put(fileId: string, stored: Buffer, gzipped: boolean): Needle {
    const checksum = (crc32c.buf(stored) >>> 0).toString(16).padStart(8, '0');
    const needle = { stored, plain: gzipped ? inflated(stored) : stored, gzipped, checksum, deleted: false };
    const key = formatFileId(parseFileId(fileId));
    this.needles.set(key, needle);
    this.#written.set(key, { ...needle });
    return needle;
  }

  get(fileId: string): Needle | undefined {
    return this.needles.get(fileId.includes('_') ? formatFileId(parseFileId(fileId)) : fileId);
  }

  free(fileId: string): void {
    const needle = this.get(fileId);
    if (needle) needle.deleted = true;
  }

  vacuum(): void {
    for (const [fileId, needle] of this.needles) if (needle.deleted) this.needles.delete(fileId);
  }

  dropCollection(collection: string): void {
    for (const [volumeId, name] of this.collections) if (name === collection) this.collections.delete(volumeId);
    for (const fileId of this.needles.keys()) if (!this.holds(fileId)) this.needles.delete(fileId);
  }

  /** What a writer does for each piece of a file. */
  write(collection: string, bytes: Buffer, fields: Partial<FileChunk>): FileChunk {
    const fileId = this.assign(collection);
    this.put(fileId, fields.isCompressed ? gzipSync(bytes) : bytes, fields.isCompressed ?? false);
    return withBothIds(FileChunk.create({ fileId, size: bytes.length, ...fields }));
  }

  writeManifest(collection: string, chunks: readonly FileChunk[]): FileChunk {
    const blob = FileChunkManifest.encode(FileChunkManifest.create({ chunks: chunks.map(withoutTextIds) }));
    const offset = Math.min(...chunks.map((chunk) => chunk.offset));
    return this.write(collection, blob, { offset, size: endOf(chunks) - offset, isChunkManifest: true });
  }

  /** The chunks, each manifest followed by what it lists. */
  expand(chunks: readonly FileChunk[]): FileChunk[] {
    return chunks.flatMap((chunk) => {
      const blob = chunk.isChunkManifest ? this.get(idOf(chunk)) : undefined;
      return blob ? [chunk, ...this.expand(FileChunkManifest.decode(blob.plain).chunks)] : [chunk];
    });
  }

  /** A file's bytes as they would be if none of its chunks had been freed. */
  readAsWritten(entry: Entry): Buffer | undefined {
    const intact = new Volumes(this.servers, this.cookie);
    for (const [fileId, needle] of this.#written) intact.needles.set(fileId, needle);
    return intact.read(entry);
  }

  /** A file's bytes as a reader gets them, or undefined if a chunk is missing or of the wrong length. */
  read(entry: Entry): Buffer | undefined {
    if (entry.chunks.length === 0 && entry.content.length > 0) return Buffer.from(entry.content);
    const bytes = Buffer.alloc(Math.max(entry.attributes?.fileSize ?? 0, endOf(entry.chunks)));
    for (const chunk of oldestFirst(this.expand(entry.chunks))) {
      const needle = this.get(idOf(chunk));
      if (!needle || needle.deleted) return undefined;
      if (chunk.isChunkManifest) continue;
      if (needle.plain.length !== chunk.size) return undefined;
      needle.plain.copy(bytes, chunk.offset);
    }
    return bytes;
  }
}

/** A volume server also stores gzip that it cannot inflate. */
function inflated(stored: Buffer): Buffer {
  try {
    return gunzipSync(stored);
  } catch {
    return stored;
  }
}
