// Keeps data that another tool has already put on the target.
import { ChunkRead } from '../chunks/chunk-read.js';
import { type ChunkReader, ChunkUnavailableError } from '../chunks/chunk-reader.js';
import { comparisonBytesOf, type ReadChunk, sameContent } from '../chunks/content.js';
import { fileIdOf } from '../chunks/file-id.js';
import { isPlainSequence, sizeOf } from '../chunks/layout.js';
import { sameChunkDigests } from '../compare/entry-differences.js';
import { copyFinder, markedAsRecut, placedAt, sameLayout } from '../copy/origins.js';
import type { Pair } from '../job/pair.js';
import { hasSse, needsItsLayout } from '../seaweed/entry.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';
import { ByteBudget } from '../support/byte-budget.js';
import { MiB } from '../support/bytes.js';

const COMPARING_BYTES = 64 * MiB;

export class Adoption {
  readonly #budget = new ByteBudget(COMPARING_BYTES);

  constructor(private readonly pair: Pair) {}

  /** The held chunks, marked as a copy of the wanted ones, if they give the same bytes. Neither has manifests. */
  async adopt(wanted: Entry, held: Entry): Promise<FileChunk[] | undefined> {
    if (wanted.chunks.length === 0 || held.chunks.length === 0 || sizeOf(wanted) !== sizeOf(held)) return undefined;
    if (wanted.chunks.some(copyFinder(held.chunks))) return undefined;
    // Where chunks overlap, equal files say nothing about the hidden parts of each chunk.
    const isCutAlike = sameLayout(wanted.chunks, held.chunks) && isPlainSequence(wanted.chunks);
    if (!isCutAlike && needsItsLayout(wanted)) return undefined;
    const isSame =
      (!hasSse(wanted) && sameChunkDigests(wanted, held)) ||
      (await this.#budget.spend(comparisonBytesOf(wanted), () => this.#sameBytes(wanted, held)));
    if (!isSame) return undefined;
    if (!isCutAlike) return markedAsRecut(wanted.chunks, held.chunks);
    return wanted.chunks.map((chunk, index) => {
      const own = held.chunks[index] as FileChunk;
      return placedAt(chunk, { ...own, fileId: fileIdOf(own) });
    });
  }

  async #sameBytes(wanted: Entry, held: Entry): Promise<boolean> {
    const from = (reader: ChunkReader): ReadChunk => {
      return (chunk) => reader.readBytes(new ChunkRead(chunk));
    };
    try {
      return await sameContent(wanted, from(this.pair.sourceChunks), held, from(this.pair.targetChunks));
    } catch (error) {
      // Copying shows which side lacks the chunk, and deals with either.
      if (error instanceof ChunkUnavailableError) return false;
      throw error;
    }
  }
}
