// All names of a hard link share one record, whose counter decides when a filer frees the data.
// The source's counter may include names outside the job, so the target's names are counted anew.
import { type ChunkReader, ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { sameChunkIds } from '../../seaweed/chunks/layout.js';
import { flatten } from '../../seaweed/chunks/manifests.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { KeyedMutex } from '../../support/keyed-mutex.js';
import { ConflictError, type TargetTree } from '../tree/target-tree.js';

/** A failure lists only the name that was used, and that name may go before a retry. */
export const UNWRITTEN_LINK = 'a write to a hard link has failed, so its other names may differ too';

/** What a name finds when it is written. */
export interface Link {
  /** The data that the other names already have. */
  readonly chunks: readonly FileChunk[];
  readonly counter: number;
  /** What they share, if there are any. */
  readonly record: Entry | undefined;
}

export class HardLinks {
  readonly #mutex = new KeyedMutex();

  constructor(
    private readonly tree: TargetTree,
    /** Undefined in a dry run, whose chunks do not exist. */
    private readonly targetChunks: ChunkReader | undefined,
    /** Other processes count names too, and a count that is too low would free live data. */
    private readonly isShared: boolean,
  ) {}

  /** Locks are taken in one order, so that two tasks never wait for each other. */
  exclusively<T>(linkIds: readonly Uint8Array[], task: () => Promise<T>): Promise<T> {
    const keys = [...new Set(linkIds.map(toHex))].sort();
    return keys.reduce((inner, key) => () => this.#mutex.run(key, inner), task)();
  }

  async join(wanted: Entry, present: Entry | undefined): Promise<Link> {
    const record = await this.tree.linkRecord(wanted.hardLinkId);
    const least = this.isShared ? Math.max(1, wanted.hardLinkCounter) : 1;
    const isMember = present !== undefined && sameBytes(present.hardLinkId, wanted.hardLinkId);
    const counter = Math.max(least, (record?.hardLinkCounter ?? 0) + (isMember ? 0 : 1));
    return { chunks: record ? await this.#chunksOf(record, !isMember) : [], counter, record };
  }

  /** Copying takes a while, in which a `repair` or another shard may have added a name. */
  async checkUnchanged({ hardLinkId }: Entry, { record }: Link): Promise<void> {
    const now = await this.tree.linkRecord(hardLinkId);
    if (now?.hardLinkCounter === record?.hardLinkCounter && sameChunkIds(now?.chunks ?? [], record?.chunks ?? []))
      return;
    throw new ConflictError('another name of the hard link changed on the target meanwhile');
  }

  /** A record can outlive its data: dropping a bucket frees the one and leaves the other. */
  async #chunksOf(record: Entry, mustCheck: boolean): Promise<FileChunk[]> {
    if (!this.targetChunks) return record.chunks;
    try {
      const { chunks } = await flatten(record, this.targetChunks);
      if (mustCheck && chunks[0]) await this.targetChunks.readBytes(chunks[0]);
      return chunks;
    } catch (error) {
      if (error instanceof ChunkUnavailableError) return [];
      throw error;
    }
  }
}
