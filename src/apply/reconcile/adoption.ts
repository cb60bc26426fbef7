// Keeps data that another tool has already put on the target.
import { sameChunkDigests } from '../../compare/entry-differences.js';
import { copyFinder, markedAsRecut, placedAt } from '../../compare/chunk-copies.js';
import { keyingOf, readWanted } from '../../encryption/recipe.js';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { comparisonBytesOf, sameContent } from '../../seaweed/chunks/content.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { isPlainSequence, sameLayout, sizeOf } from '../../seaweed/chunks/layout.js';
import { hasSse, needsItsLayout } from '../../seaweed/entry.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { ByteBudget } from '../../support/byte-budget.js';
import { MiB } from '../../support/bytes.js';
import type { WriteContext } from '../context.js';
import type { MissingChunks } from './missing-chunks.js';

const COMPARING_BYTES = 64 * MiB;

export class Adoption {
  readonly #budget = new ByteBudget(COMPARING_BYTES);

  constructor(private readonly context: Pick<WriteContext, 'sourceChunks' | 'targetChunks'>) {}

  /** The target's chunks, marked as a copy of the wanted ones, if they give the same bytes. Neither has manifests. */
  async adopt(wanted: Entry, present: Entry): Promise<FileChunk[] | undefined> {
    if (wanted.chunks.length === 0 || present.chunks.length === 0 || sizeOf(wanted) !== sizeOf(present))
      return undefined;
    // A plain copy gives the same bytes too, and is what must not be kept.
    if (keyingOf(wanted)) return undefined;
    if (wanted.chunks.some(copyFinder(present.chunks))) return undefined;
    // Where chunks overlap, equal files say nothing about the hidden parts of each chunk.
    const isCutAlike = sameLayout(wanted.chunks, present.chunks) && isPlainSequence(wanted.chunks);
    if (!isCutAlike && needsItsLayout(wanted)) return undefined;
    const isSame =
      (!hasSse(wanted) && sameChunkDigests(wanted, present)) ||
      (await this.#budget.spend(comparisonBytesOf(wanted), () => this.#sameBytes(wanted, present)));
    if (!isSame) return undefined;
    if (!isCutAlike) return markedAsRecut(wanted.chunks, present.chunks);
    return markedAsCopies(wanted, present);
  }

  /** Of an entry whose data is there in part, the chunks that are, if their MD5s show them to be copies. */
  adoptRest(wanted: Entry, present: Entry, missing: MissingChunks): FileChunk[] {
    const chunks =
      !hasSse(wanted) && sameChunkDigests(wanted, present) ? markedAsCopies(wanted, present) : present.chunks;
    return chunks.filter((chunk) => !missing.has(fileIdOf(chunk)));
  }

  async #sameBytes(wanted: Entry, present: Entry): Promise<boolean> {
    const { sourceChunks, targetChunks } = this.context;
    try {
      return await sameContent(
        wanted,
        (chunk) => readWanted(chunk, (input) => sourceChunks.readBytes(input)),
        present,
        (chunk) => targetChunks.readBytes(chunk),
      );
    } catch (error) {
      // Copying shows which side lacks the chunk, and deals with either.
      if (error instanceof ChunkUnavailableError) return false;
      throw error;
    }
  }
}

function markedAsCopies(wanted: Entry, present: Entry): FileChunk[] {
  return wanted.chunks.map((chunk, index) => {
    const own = present.chunks[index] as FileChunk;
    return placedAt(chunk, { ...own, fileId: fileIdOf(own) });
  });
}
