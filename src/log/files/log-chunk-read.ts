import { type Blob, checkCrc, checkedPieces } from '../../seaweed/chunks/blob.js';
import { ChunkRead } from '../../seaweed/chunks/chunk-read.js';
import { crc32c } from '../../seaweed/chunks/crc32c.js';
import type { FileChunk } from '../../seaweed/generated/filer.js';
import { MiB } from '../../support/bytes.js';
import type { Pieces } from './prefetcher.js';
import { type Criteria, RecordFilter } from './record-filter.js';

/**
 * A log chunk's download. Plain bytes are checksummed and filtered as they arrive, while they are still in the CPU's
 * cache, so most are never copied. No record is returned before the whole chunk has passed its check.
 */
export class LogChunkRead extends ChunkRead {
  #filter: RecordFilter | undefined;
  #crc = 0;
  /** Whether the bytes so far were checksummed and filtered on arrival. */
  #isStreamed = true;

  /** Without `criteria` every record is kept. With them, the chunk must start at a record boundary. */
  constructor(
    chunk: FileChunk,
    private readonly criteria: Criteria | undefined,
  ) {
    super(chunk, undefined, chunk.size >= MiB);
    this.restart();
  }

  get isNeedleRare(): boolean {
    return this.#filter?.isNeedleRare === true;
  }

  override append(piece: Buffer): void {
    this.#isStreamed = this.head !== undefined && !this.needsVerifying(this.head) && this.chunk.cipherKey.length === 0;
    if (!this.#isStreamed) return super.append(piece);
    this.#crc = crc32c([piece], this.#crc);
    if (this.#filter?.take(piece)) this.length += piece.length;
    else super.append(piece);
  }

  override restart(): void {
    super.restart();
    this.#filter = this.criteria && new RecordFilter(this.criteria);
    this.#crc = 0;
    this.#isStreamed = true;
  }

  /** The chunk's records, minus those that the filter dropped. The bytes are valid until `release`. */
  async open(blob: Blob): Promise<Pieces> {
    const filter = this.#filter;
    let rest = blob.pieces;
    if (this.#isStreamed) checkCrc(blob, this.#crc);
    else {
      rest = (await checkedPieces(blob, this.chunk)).filter((piece) => !filter?.take(piece));
      if (!rest.some((piece) => this.pieces.includes(piece))) this.release();
    }
    return filter ? [filter.result(), ...rest] : rest;
  }
}
