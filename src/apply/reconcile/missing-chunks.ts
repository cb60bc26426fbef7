// An entry may name chunks that its cluster does not have, as after `fs.meta.load`. Those must not be kept, and not
// be freed either: a filer frees a chunk without a look at its cookie, and so would hit another file's.
import pLimit from 'p-limit';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf, sourceFileIdOf } from '../../seaweed/chunks/file-id.js';
import { flatten } from '../../seaweed/chunks/manifests.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import type { WriteContext } from '../context.js';

/** The ids of chunks that an entry names, and that are not the target's own. */
export type MissingChunks = ReadonlySet<string>;

export const NONE_MISSING: MissingChunks = new Set();
const PROBES_AT_ONCE = 8;

/** Only chunks that no replication wrote are asked for, unless `doubtsAll`. Undefined if none needs asking for. */
export function findMissingChunks(
  { source, target, targetChunks }: Pick<WriteContext, 'source' | 'target' | 'targetChunks'>,
  stored: Entry,
  wanted: Entry | undefined,
  doubtsAll: boolean,
): Promise<MissingChunks> | undefined {
  if (stored.chunks.length === 0) return undefined;
  const sourceIds = new Set(wanted?.chunks.map(fileIdOf));
  // After a fail-back it is the source's chunk that names the target's.
  const originals = new Set(wanted?.chunks.map(sourceFileIdOf));
  const isDoubtful = (chunk: FileChunk): boolean =>
    doubtsAll || sourceIds.has(fileIdOf(chunk)) || (sourceFileIdOf(chunk) === '' && !originals.has(fileIdOf(chunk)));
  const isOwn = async (chunk: FileChunk): Promise<boolean> => {
    const isSources = sourceIds.has(fileIdOf(chunk));
    if (isSources && source.sharesStoreWith(target)) return false;
    return (await targetChunks.has(chunk)) ?? !isSources;
  };
  if (!stored.chunks.some(isDoubtful)) return undefined;
  return flatten(stored, targetChunks).then(
    async ({ chunks }) => {
      const doubtful = chunks.filter(isDoubtful);
      const answers = await pLimit(PROBES_AT_ONCE).map(doubtful, isOwn);
      return new Set(doubtful.filter((_, index) => !answers[index]).map(fileIdOf));
    },
    (error: unknown) => {
      if (error instanceof ChunkUnavailableError) return new Set(stored.chunks.map(fileIdOf));
      throw error;
    },
  );
}
