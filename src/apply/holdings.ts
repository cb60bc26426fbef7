// An entry may name chunks that its cluster does not hold, as after `fs.meta.load`. Those must not be kept, and not
// be freed either: a filer frees a chunk without a look at its cookie, and so would hit another file's.
import pLimit from 'p-limit';
import { ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf, sourceFileIdOf } from '../seaweed/chunks/file-id.js';
import { flatten } from '../seaweed/chunks/manifests.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';
import type { WriteContext } from './context.js';

/** The ids of chunks that an entry names, and that are not the target's own. */
export type Lacking = ReadonlySet<string>;

export const NONE_LACKING: Lacking = new Set();
const PROBES_AT_ONCE = 8;

export class Holdings {
  constructor(private readonly context: Pick<WriteContext, 'source' | 'target' | 'targetChunks'>) {}

  /** Only chunks that no replication wrote are asked for, unless `doubtsAll`. Undefined if none needs asking for. */
  lackedBy(held: Entry, wanted: Entry | undefined, doubtsAll: boolean): Promise<Lacking> | undefined {
    if (held.chunks.length === 0) return undefined;
    const sourceIds = new Set(wanted?.chunks.map(fileIdOf));
    // After a fail-back it is the source's chunk that names the target's.
    const originals = new Set(wanted?.chunks.map(sourceFileIdOf));
    const isDoubtful = (chunk: FileChunk): boolean =>
      doubtsAll || sourceIds.has(fileIdOf(chunk)) || (sourceFileIdOf(chunk) === '' && !originals.has(fileIdOf(chunk)));
    return held.chunks.some(isDoubtful) ? this.#askFor(held, isDoubtful, sourceIds) : undefined;
  }

  async #askFor(held: Entry, isDoubtful: (chunk: FileChunk) => boolean, sourceIds: Set<string>): Promise<Lacking> {
    const { source, target, targetChunks } = this.context;
    let chunks: FileChunk[];
    try {
      ({ chunks } = await flatten(held, targetChunks));
    } catch (error) {
      if (error instanceof ChunkUnavailableError) return new Set(held.chunks.map(fileIdOf));
      throw error;
    }
    const isOwn = async (chunk: FileChunk): Promise<boolean> => {
      const isSources = sourceIds.has(fileIdOf(chunk));
      if (isSources && source.sharesStoreWith(target)) return false;
      return (await targetChunks.has(chunk)) ?? !isSources;
    };
    const doubtful = chunks.filter(isDoubtful);
    const answers = await pLimit(PROBES_AT_ONCE).map(doubtful, isOwn);
    return new Set(doubtful.filter((_, index) => !answers[index]).map(fileIdOf));
  }
}
