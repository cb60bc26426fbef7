// Folds a long chunk list into manifests, so that no entry grows past what the target's store takes.
import { createHash } from 'node:crypto';
import { blobOf } from '../../encryption/pieces.js';
import type { Recipe } from '../../encryption/recipe.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { type Entry, FileChunk, FileChunkManifest, SSEType } from '../../seaweed/generated/filer.js';
import { dataTtlSeconds } from '../../seaweed/ttl.js';
import type { WriteContext } from '../context.js';
import type { Assignment } from './assignments.js';
import type { Copier } from './chunk-copier.js';

/** As many chunks as a filer puts into one manifest. */
const MANIFEST_CHUNKS = 10_000;

export function needsFolding({ chunks }: Entry, target: Cluster): boolean {
  if (chunks.length < MANIFEST_CHUNKS) return false;
  return target.has('sseManifests') || chunks.every(({ sseType }) => sseType === SSEType.NONE);
}

export class ManifestWriter {
  constructor(
    private readonly context: Pick<WriteContext, 'target' | 'rules'>,
    private readonly copier: Copier,
  ) {}

  /** Has `write` store the folded entry. The manifests are freed only if the entry was certainly not stored. */
  async writeFolded(
    path: string,
    entry: Entry,
    write: (folded: Entry) => Promise<void>,
    isRefusal: (error: unknown) => boolean,
  ): Promise<void> {
    const manifests = entry.chunks.filter(({ isChunkManifest }) => isChunkManifest);
    const rest = entry.chunks.filter(({ isChunkManifest }) => !isChunkManifest);
    const uploads: Assignment[] = [];
    let isSent = false;
    try {
      while (rest.length >= MANIFEST_CHUNKS)
        manifests.push(await this.#store(path, entry, rest.splice(0, MANIFEST_CHUNKS), uploads));
      isSent = true;
      await write({ ...entry, chunks: [...manifests, ...rest] });
    } catch (error) {
      if (!isSent || isRefusal(error)) for (const upload of uploads) this.copier.discard(upload);
      throw error;
    }
  }

  async #store(path: string, entry: Entry, chunks: FileChunk[], uploads: Assignment[]): Promise<FileChunk> {
    const bytes = FileChunkManifest.encode(FileChunkManifest.create({ chunks }));
    const eTag = createHash('md5').update(bytes).digest('base64');
    const recipe: Recipe = {
      input: undefined,
      prepare: () => async () => ({ blob: blobOf([bytes]), cipherKey: Buffer.alloc(0), isCompressed: false }),
      read: async () => bytes,
    };
    const { fileId, cipherKey, assignment } = await this.copier.copy({
      chunk: { ...FileChunk.create({ size: bytes.length }), recipe },
      destination: { path, ttlSeconds: dataTtlSeconds(entry, this.context.rules.ttlSecondsOf(path)) },
      seal: this.context.target.configuration.cipher,
      rank: 0,
      transfer: { path, totalBytes: bytes.length, doneBytes: 0, chunk: '', attempt: 1, lastError: undefined },
    });
    if (assignment) uploads.push(assignment);
    const offset = Math.min(...chunks.map((chunk) => chunk.offset));
    const size = Math.max(...chunks.map((chunk) => chunk.offset + chunk.size)) - offset;
    return FileChunk.create({ fileId, offset, size, eTag, cipherKey, isChunkManifest: true });
  }
}
