// A filer that streams its log silently skips a lost chunk, and the rest of that file. This finds such chunks.
import pLimit from 'p-limit';
import type { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf, volumeOf } from '../../seaweed/chunks/file-id.js';
import type { Filer } from '../../seaweed/transport.js';
import { ServerError } from '../../support/errors.js';
import { settlesWithin } from '../../support/waiting.js';
import { filesSince } from './listing.js';

const PROBES_AT_ONCE = 8;
const PROBE_MS = 2000;
/** A server refuses a range that starts here, so the request tests for a chunk without transferring it. */
const BEYOND_ANY_CHUNK = 2 ** 31;

/** Describes the first lost chunk in the files with events after `sinceNs`. Does not retry. */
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

/** A server that ignores the range and sends the chunk has shown that the chunk exists. */
function cutOff(): never {
  throw new Error('no data is wanted');
}

class Prober {
  /** Servers that we cannot reach. The filer still may, so their chunks count as present and are not probed. */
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
