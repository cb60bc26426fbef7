// Fetches, opens and checks a log chunk, and keeps the records that contain a needle. Runs on any thread.
import { ReplicaDownload } from '../../seaweed/chunks/chunk-read.js';
import type { ServerAddress } from '../../seaweed/endpoint.js';
import { FileChunk } from '../../seaweed/generated/filer.js';
import type { Transport } from '../../seaweed/transport.js';
import { asBuffer } from '../../seaweed/wire.js';
import { LogChunkRead } from './log-chunk-read.js';

/** Plain values only, so that an order can be sent to a thread. */
export interface FilterOrder {
  /** An encoded FileChunk. */
  readonly chunk: Uint8Array;
  readonly server: string;
  readonly filer: ServerAddress;
  readonly readDeleted: boolean;
  readonly needle: Uint8Array;
}

export interface FilteredChunk {
  readonly records: Uint8Array;
  readonly bytesRead: number;
}

/** Never rejects. Undefined after a failure, or if the needle is common: the main thread then reads the chunk. */
export async function filterChunk(
  source: Pick<Transport, 'download'>,
  order: FilterOrder,
): Promise<FilteredChunk | undefined> {
  const read = new LogChunkRead(FileChunk.decode(order.chunk), { needle: asBuffer(order.needle) });
  try {
    const download = new ReplicaDownload(read, order.server, order.filer, order.readDeleted);
    await source.download(download);
    const pieces = await read.open(await download.finish());
    // A copy, because sending a view to another thread would send the whole buffer behind it.
    return read.isNeedleRare ? { records: new Uint8Array(Buffer.concat(pieces)), bytesRead: read.length } : undefined;
  } catch {
    return undefined;
  } finally {
    read.release();
  }
}
