// A file's bytes, whatever chunks they lie in.
import type { Entry, FileChunk } from '../generated/filer.js';
import { MiB, sameBytes } from '../../support/bytes.js';
import { ahead } from '../../support/waiting.js';
import { NO_BYTES } from '../wire.js';
import { type Extent, extentsOf, sameLayout, sizeOf } from './layout.js';

export type ReadChunk = (chunk: FileChunk) => Promise<Buffer>;

/** A large chunk that small ones overlay is needed again after each of them. */
const KEPT_CHUNKS = 2;
const CHUNKS_AHEAD = 4;

/** Whether two entries without manifests have the same bytes. Only a few chunks are in memory at a time. */
export async function sameContent(a: Entry, readA: ReadChunk, b: Entry, readB: ReadChunk): Promise<boolean> {
  const size = sizeOf(a);
  if (size !== sizeOf(b)) return false;
  const cursors = [new ContentCursor(a, readA), new ContentCursor(b, readB)] as const;
  for (let position = 0; position < size;) {
    const [left, right] = await Promise.all([cursors[0].at(position), cursors[1].at(position)]);
    const length = Math.min(left.length, right.length, size - position);
    const [first, second] = [left.bytes?.subarray(0, length), right.bytes?.subarray(0, length)];
    const isSame =
      first && second ? sameBytes(first, second) : ((first ?? second)?.every((byte) => byte === 0) ?? true);
    if (!isSame) return false;
    position += length;
  }
  return true;
}

/** Like `sameContent`, but compares the stored bytes, for sealed chunks whose keys are not available. */
export async function sameBlobs(a: Entry, readA: ReadChunk, b: Entry, readB: ReadChunk): Promise<boolean> {
  if (!sameLayout(a.chunks, b.chunks)) return false;
  const asStored = (chunk: FileChunk): FileChunk => ({
    ...chunk,
    cipherKey: NO_BYTES,
    // A chunk that was gzipped and then sealed has no known length.
    size: chunk.isCompressed ? 1 : chunk.size,
  });
  for (const [index, chunk] of a.chunks.entries()) {
    const [left, right] = await Promise.all([readA(asStored(chunk)), readB(asStored(b.chunks[index] as FileChunk))]);
    if (!sameBytes(left, right)) return false;
  }
  return true;
}

/** Roughly the most memory that `sameContent` uses, with chunks of the usual size. */
export function comparisonBytesOf(entry: Entry): number {
  return Math.min(2 * sizeOf(entry), 16 * MiB);
}

/** A file's bytes in order. While one chunk is given out, the next few are read. */
export async function* streamContent(entry: Entry, read: ReadChunk): AsyncGenerator<Uint8Array> {
  const order = extentsOf(entry.chunks).map(({ chunk }) => chunk);
  const places = new Map(order.map((chunk, index) => [chunk, index]));
  const prefetched = new Map<FileChunk, Promise<Buffer>>();
  const cursor = new ContentCursor(entry, (chunk) => {
    const reading = prefetched.get(chunk) ?? read(chunk);
    prefetched.delete(chunk);
    const next = (places.get(chunk) as number) + 1;
    for (const later of order.slice(next, next + CHUNKS_AHEAD)) {
      if (later === chunk || prefetched.has(later) || prefetched.size >= CHUNKS_AHEAD) continue;
      prefetched.set(later, ahead(read(later)));
    }
    return reading;
  });
  for (let position = 0, size = sizeOf(entry); position < size;) {
    const run = await cursor.at(position);
    const bytes = run.bytes ?? Buffer.alloc(Math.min(run.length, size - position, MiB));
    if (bytes.length === 0) throw new RangeError('a chunk is shorter than its record says');
    yield bytes;
    position += bytes.length;
  }
}

/** For small files only. */
export async function readContent(entry: Entry, read: ReadChunk): Promise<Buffer> {
  const content = Buffer.alloc(sizeOf(entry));
  const cursor = new ContentCursor(entry, read);
  for (let position = 0; position < content.length;) {
    const { bytes, length } = await cursor.at(position);
    if (bytes) content.set(bytes, position);
    position += length;
  }
  return content;
}

/** The bytes from some position to the end of their extent. A hole has only a length. */
interface Run {
  readonly bytes: Uint8Array | undefined;
  readonly length: number;
}

class ContentCursor {
  readonly #extents: Extent[];
  readonly #kept = new Map<FileChunk, Buffer>();
  #next = 0;

  constructor(
    private readonly entry: Entry,
    private readonly read: ReadChunk,
  ) {
    this.#extents = extentsOf(entry.chunks);
  }

  /** Positions must not go back. */
  async at(position: number): Promise<Run> {
    const { content } = this.entry;
    if (position < content.length) return { bytes: content.subarray(position), length: content.length - position };
    while ((this.#extents[this.#next]?.end ?? Infinity) <= position) this.#next++;
    const extent = this.#extents[this.#next];
    if (!extent || extent.start > position) return { bytes: undefined, length: (extent?.start ?? Infinity) - position };
    const { chunk, end } = extent;
    const bytes = this.#kept.get(chunk) ?? (await this.read(chunk));
    this.#kept.delete(chunk);
    this.#kept.set(chunk, bytes);
    if (this.#kept.size > KEPT_CHUNKS) this.#kept.delete(this.#kept.keys().next().value as FileChunk);
    return { bytes: bytes.subarray(position - chunk.offset, end - chunk.offset), length: end - position };
  }
}
