import { messageOf } from '../../support/errors.js';
import { type Entry, type FileChunk, FileChunkManifest } from '../generated/filer.js';
import { type ChunkReader, ChunkUnavailableError } from './chunk-reader.js';
import { fileIdOf } from './file-id.js';
import { visibleChunks } from './layout.js';

/** Each level lists 10,000 chunks of the next, so real files have one or two levels. */
const MAX_DEPTH = 8;
/** At 4 MiB a chunk this is a file of 8 TiB. */
const MAX_CHUNKS = 2_000_000;

/** The entry with its data chunks alone: manifests replaced by what they list, and hidden chunks left out. */
export async function flatten(entry: Entry, reader: ChunkReader): Promise<Entry> {
  return flattenAtOnce(entry) ?? { ...entry, chunks: visibleChunks(await expand(entry.chunks, reader, [], 0)) };
}

/** Like `flatten`, but undefined if manifests must be read first. */
export function flattenAtOnce(entry: Entry): Entry | undefined {
  if (entry.chunks.some((chunk) => chunk.isChunkManifest)) return undefined;
  const chunks = visibleChunks(entry.chunks);
  return chunks === entry.chunks ? entry : { ...entry, chunks };
}

async function expand(
  chunks: FileChunk[],
  reader: ChunkReader,
  flat: FileChunk[],
  depth: number,
): Promise<FileChunk[]> {
  for (const chunk of chunks) {
    if (!chunk.isChunkManifest) {
      flat.push(chunk);
      continue;
    }
    const subject = `manifest ${fileIdOf(chunk)} on the ${reader.cluster.side}`;
    if (depth === MAX_DEPTH || flat.length > MAX_CHUNKS) {
      throw new ChunkUnavailableError(
        fileIdOf(chunk),
        `${subject} is beyond the limit of ${MAX_DEPTH} levels and ${MAX_CHUNKS} chunks`,
      );
    }
    const bytes = await reader.readBytes(chunk);
    let manifest: FileChunkManifest;
    try {
      manifest = FileChunkManifest.decode(bytes);
    } catch (error) {
      throw new ChunkUnavailableError(fileIdOf(chunk), `${subject} is damaged: ${messageOf(error)}`);
    }
    await expand(manifest.chunks, reader, flat, depth + 1);
  }
  return flat;
}
