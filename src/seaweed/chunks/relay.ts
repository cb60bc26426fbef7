// Copies a small chunk's stored bytes from one cluster to another. Runs on any thread, and does not retry.
import { ServerError } from '../../support/errors.js';
import type { ServerAddress } from '../endpoint.js';
import { FileChunk } from '../generated/filer.js';
import type { Download, DownloadHead, Transport } from '../transport.js';
import { checkLength } from './blob.js';
import { longestAnswerFor } from './chunk-read.js';

/** Plain values only, so that an order can be sent to a thread. */
export interface RelayOrder {
  readonly route: RelayRoute;
  readonly fileId: string;
  readonly from: string;
  readonly size: number;
  readonly isSealed: boolean;
  readonly isCompressed: boolean;
  readonly uploadId: string;
  readonly to: string;
  readonly token: string;
  readonly fsync: boolean;
  readonly provenAtMs: number | undefined;
}

/** The filers stand in for the volume servers where a side is reached by proxy. */
export interface RelayRoute {
  readonly sourceFiler: ServerAddress;
  readonly targetFiler: ServerAddress;
  readonly readDeleted: boolean;
}

export type RelayOutcome =
  /** Both servers give the same checksum, and the length is right. */
  | 'stored'
  /** The source failed to answer. Nothing was sent to the target. */
  | 'not reached'
  /** The source's answer cannot be relayed as it is. Nothing was sent to the target. */
  | 'not read'
  /** The upload failed, but the target may have stored something under the id. */
  | 'not stored';

export interface RelayEnds {
  readonly source: Pick<Transport, 'download'>;
  readonly target: Pick<Transport, 'upload'>;
}

const SOME_KEY = Buffer.alloc(32);

/** Never rejects. After any failure the chunk copier takes over, which retries and reports the cause. */
export async function relayChunk(ends: RelayEnds, order: RelayOrder): Promise<RelayOutcome> {
  const { route } = order;
  let outcome: RelayOutcome = 'not read';
  try {
    const blob = new RelayedBlob(order.fileId, order.from, route.sourceFiler, order.size, route.readDeleted);
    await ends.source.download(blob);
    if (blob.checksum === '') return outcome;
    const { size, isSealed, isCompressed, uploadId: fileId, to: server, token: assignedToken } = order;
    checkLength(blob, FileChunk.create({ size, isCompressed, cipherKey: isSealed ? SOME_KEY : undefined }));
    outcome = 'not stored';
    const { pieces, gzipped } = blob;
    const { fsync, provenAtMs } = order;
    const filer = route.targetFiler;
    const upload = { fileId, server, filer, pieces, gzipped, md5: '', fsync, assignedToken, provenAtMs };
    return (await ends.target.upload(upload)) === blob.checksum ? 'stored' : outcome;
  } catch (error) {
    return outcome === 'not read' && error instanceof ServerError && error.fault !== 'gone' ? 'not reached' : outcome;
  }
}

class RelayedBlob implements Download {
  readonly offset = 0;
  pieces: Buffer[] = [];
  length = 0;
  gzipped = false;
  /** '' for bytes that are not to be trusted. */
  checksum = '';

  constructor(
    readonly fileId: string,
    readonly server: string,
    readonly filer: ServerAddress,
    readonly expectedBytes: number,
    readonly readDeleted: boolean,
  ) {}

  onStart({ offset, gzipped, checksum }: DownloadHead): void {
    this.gzipped = gzipped;
    this.checksum = offset === 0 ? checksum : '';
  }

  onData(piece: Buffer): void {
    // The file may have been truncated, which the chunk copier finds out.
    if ((this.length += piece.length) > longestAnswerFor(this.expectedBytes)) throw new Error('it is too long');
    if (this.pieces.length === 0) this.pieces = [piece];
    else this.pieces.push(piece);
  }
}
