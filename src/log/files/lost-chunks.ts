// A filer that streams its log passes over a lost chunk, and the rest of that file, without a word.
import pLimit from 'p-limit';
import type { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf, volumeOf } from '../../seaweed/chunks/file-id.js';
import type { Filer } from '../../seaweed/transport.js';
import { ServerError } from '../../support/errors.js';
import { settlesWithin } from '../../support/waiting.js';
import { filesSince } from './listing.js';

const PROBES_AT_ONCE = 8;
const PROBE_MS = 2000;
/** A range that starts here is refused, so it asks for a chunk and moves none of it. */
const BEYOND_ANY_CHUNK = 2 ** 31;

/** Describes the first lost chunk of the files that hold events after `sinceNs`. One attempt. */
export async function findLostChunk(
  filer: Filer,
  chunks: ChunkReader,
  sinceNs: bigint,
  signal: AbortSignal,
): Promise<string | undefined> {
  const limit = pLimit(PROBES_AT_ONCE);
  const prober = new Prober(filer, chunks, signal);
  for await (const { day, files } of filesSince(filer, sinceNs)) {
    const listed = files.flatMap((file) => file.chunks.map((chunk) => ({ file, fileId: fileIdOf(chunk) })));
    const isLost = await limit.map(listed, ({ fileId }) => prober.isLost(fileId));
    const lost = listed[isLost.indexOf(true)];
    if (lost) return `the log file ${day}/${lost.file.name} cannot be read: chunk ${lost.fileId} is gone`;
  }
  return undefined;
}

/** Whatever sends the whole chunk has it. */
function cutOff(): never {
  throw new Error('no data is wanted');
}

class Prober {
  /** Only the filer has to reach them, so they are not asked again and their chunks count as present. */
  readonly #outOfReach = new Set<string>();

  constructor(
    private readonly filer: Filer,
    private readonly chunks: ChunkReader,
    private readonly signal: AbortSignal,
  ) {}

  async isLost(fileId: string): Promise<boolean> {
    this.signal.throwIfAborted();
    for (const server of await this.chunks.locations.find(volumeOf(fileId))) {
      if (this.#outOfReach.has(server) || !(await this.#lacks(server, fileId))) return false;
    }
    return true;
  }

  async #lacks(server: string, fileId: string): Promise<boolean> {
    const request = { fileId, server, filer: this.filer.address, offset: BEYOND_ANY_CHUNK, expectedBytes: 0 };
    const fault = this.chunks.cluster.transport
      .download({ ...request, readDeleted: false, onStart: cutOff, onData: cutOff })
      .catch((error: unknown) => (error instanceof ServerError ? error.fault : undefined));
    if (!(await settlesWithin(PROBE_MS, fault)) || (await fault) === 'unreachable') {
      this.#outOfReach.add(server);
      return false;
    }
    return (await fault) === 'gone';
  }
}
