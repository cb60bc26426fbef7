// The plaintext of an object on the source, segment by segment.
import { createHash } from 'node:crypto';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { lengthOf } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';
import { slicePieces } from '../pieces.js';
import { entryMetadata, type Metadata, parseMetadata } from './metadata.js';
import { CHUNK_TYPES, ENTRY_KEYS, type KeyedMode, type SseMode } from './modes.js';
import { type SideKeys, streamOf } from './side-keys.js';
import { crypt, type Stream } from './stream.js';
import type { Segment } from './segments.js';

/** Turns the checked bytes of the segment's chunk, if it has one, into plaintext. May overwrite them. */
export type SegmentOpener = (chunkBytes: readonly Buffer[]) => Buffer[];

export class SourceObject {
  constructor(
    private readonly flat: Entry,
    private readonly mode: SseMode,
    private readonly keys: SideKeys,
  ) {}

  /** Changes whenever the segment's plaintext may have. */
  identityOf({ start, end, from }: Segment): string {
    if (from === 'hole') return `hole ${start} ${end}`;
    if (from !== 'content') return `${fileIdOf(from)} ${start - from.offset} ${end - from.offset}`;
    const iv = this.mode === 'none' ? undefined : entryMetadata(this.mode, this.flat)?.iv;
    return `content ${createHash('sha256').update(this.flat.content).digest('hex')} ${iv?.toString('hex') ?? ''}`;
  }

  /** Fetches the segment's key, without retrying. A wrong key would give noise, so any doubt is an UnresolvedError. */
  async openerOf({ start, end, from }: Segment): Promise<SegmentOpener> {
    const { flat, mode } = this;
    if (from === 'hole') return () => [Buffer.alloc(end - start)];
    const offset = from === 'content' ? 0 : start - from.offset;
    const stream = mode === 'none' ? undefined : await streamOf(this.#metadataOf(mode, from), this.keys);
    return (chunkBytes) => {
      const stored = slicePieces(
        from === 'content' ? [Buffer.from(flat.content)] : chunkBytes,
        offset,
        offset + end - start,
      );
      if (lengthOf(stored) !== end - start)
        throw new UnresolvedError('lost', 'a chunk is shorter than its record says');
      if (!stream) return stored;
      const plain = crypt(stream, stored, offset);
      if (end - start === sizeOf(flat)) this.#checkDigest(plain, stream);
      return plain;
    };
  }

  #metadataOf(mode: KeyedMode, from: FileChunk | 'content'): Metadata {
    const { flat } = this;
    if (from !== 'content' && (from.sseType !== CHUNK_TYPES[mode] || flat.content.length > 0))
      throw new UnresolvedError('key', 'it is marked as having SSE, but not all of its data is: upload it again');
    const metadata = from === 'content' ? entryMetadata(mode, flat) : parseMetadata(mode, from.sseMetadata);
    if (!metadata) throw new UnresolvedError('key', 'its SSE metadata is missing or damaged');
    // A gateway decrypts a lone chunk by the entry's metadata in a full read, but by the chunk's in a range read.
    if (flat.chunks.length === 1 && flat.extended.has(ENTRY_KEYS[mode])) {
      const own = entryMetadata(mode, flat);
      if (own && (!own.iv.equals(metadata.iv) || own.start !== metadata.start))
        throw new UnresolvedError('key', 'its entry and its chunk name different IVs, so it has no certain content');
    }
    return metadata;
  }

  /** Early gateways stored the MD5 of the ciphertext, which proves nothing about the key, so that passes too. */
  #checkDigest(plain: readonly Buffer[], stream: Stream): void {
    const md5 = this.flat.attributes?.md5;
    const isOf = (pieces: readonly Buffer[]): boolean =>
      md5 !== undefined &&
      pieces
        .reduce((hash, piece) => hash.update(piece), createHash('md5'))
        .digest()
        .equals(md5);
    if (md5?.length && !isOf(plain) && !isOf(crypt(stream, [Buffer.concat(plain)])))
      throw new UnresolvedError('key', 'its SSE key and IV give other bytes than its MD5 is of');
  }
}
