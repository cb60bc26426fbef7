import { ChunkRead } from '../../seaweed/chunks/chunk-read.js';
import { type ChunkReader, ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import type { FileChunk } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import type { Retrier } from '../../support/retry.js';

/** Retries the step, but turns a chunk that is gone or damaged for good into an UnresolvedError. */
export function unlessLost<T>(retrier: Retrier, what: string, step: () => Promise<T>): Promise<T> {
  return retrier.run(what, () =>
    step().catch((error: unknown) => {
      const isLost = error instanceof ChunkUnavailableError && error.isFinal(retrier.patienceMs);
      throw isLost ? new UnresolvedError('lost', error.message) : error;
    }),
  );
}

export function readChunk(retrier: Retrier, reader: ChunkReader, path: string, chunk: FileChunk): Promise<Buffer> {
  const read = new ChunkRead(chunk);
  return unlessLost(retrier, `reading ${path}`, () => reader.readBytes(chunk, read));
}
